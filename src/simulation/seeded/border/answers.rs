//! How peers answer at the border. Those inside succeed, and those outside also fail, redirect and lie.

use fastrand::Rng;

use super::hosts::{HSSS, INNER_HOSTS};
use super::lies::{any_link, any_realm};
use crate::simulation::messages;
use crate::simulation::model::border::config::Config;
use crate::simulation::model::config::Host;
use crate::simulation::model::message::avp::{ANSWER_SERIAL, SERIAL};
use crate::simulation::seeded::world::{one_of, percent};
use crate::wire::codes::{application, avp, command, result};
use crate::wire::{Avps, Builder, Frame, Header, flags};

/// The last Redirect-Host-Usage (RFC 6733 §6.13).
const ALL_USER: u32 = 6;

#[derive(Clone, Copy)]
enum Lie {
    NoOriginHost,
    NoOriginRealm,
    MalformedOrigin,
    OriginHost,
    /// The host and the realm together.
    Origin,
    HomeOrigin,
    Command,
    Application,
}

const LIES: [Lie; 10] = {
    use Lie::{Application, Command, HomeOrigin, MalformedOrigin, NoOriginHost, NoOriginRealm, Origin, OriginHost};
    [
        NoOriginHost,
        NoOriginRealm,
        MalformedOrigin,
        OriginHost,
        Origin,
        Origin,
        HomeOrigin,
        HomeOrigin,
        Command,
        Application,
    ]
};

pub struct Answer {
    header: Header,
    result: u32,
    origin_host: Option<String>,
    origin_realm: Option<String>,
}

impl Answer {
    pub fn of_inner_host(host: Host, request: Frame) -> Answer {
        let mut answer = Answer {
            header: request.header().answer(),
            result: result::SUCCESS,
            origin_host: None,
            origin_realm: None,
        };
        answer.sign(host);
        answer
    }

    /// The link speaks for the realm that is asked. `lie_percent` of its answers are false in some field.
    pub fn of_link(link: Host, request: Frame, config: &Config, lie_percent: u32, rng: &mut Rng) -> Answer {
        let mut answer = Answer::of_inner_host(link, request);
        let asked = Avps::of(request.bytes()).first(avp::DESTINATION_REALM).and_then(|realm| realm.as_text());
        // A cached redirect for our own realm would do the most harm.
        if asked == Some(config.realm) && rng.bool() {
            answer.result = one_of(rng, &[3006, 3006, 3011]);
        } else if percent(rng, 25) {
            answer.result = one_of(rng, &[3002, 3004, 3005, 3005, 5012, 3006, 3006, 3006, 3011, 3011]);
        } else if let Some(partner) = config.partner_of(asked.and_then(|realm| config.owner_of_realm(realm))) {
            answer.origin_host = Some(format!("hss0.{}", partner.realms[0]));
            answer.origin_realm = Some(one_of(rng, partner.realms).into());
        }
        if percent(rng, lie_percent) {
            answer.falsify(config, rng);
        }
        answer
    }

    fn sign(&mut self, host: &str) {
        self.origin_host = Some(host.into());
        self.origin_realm = Some(messages::origin(host).realm.to_string());
    }

    fn falsify(&mut self, config: &Config, rng: &mut Rng) {
        let other_host = format!("hss0.{}", any_realm(config, rng));
        match one_of(rng, &LIES) {
            Lie::NoOriginHost => self.origin_host = None,
            Lie::NoOriginRealm => self.origin_realm = None,
            Lie::MalformedOrigin => self.origin_host = self.origin_host.take().map(|host| format!("no name.{host}")),
            Lie::OriginHost => self.origin_host = Some(other_host),
            Lie::Origin => self.sign(&other_host),
            Lie::HomeOrigin => self.sign(HSSS[0]),
            Lie::Command => self.header.command = command::SESSION_TERMINATION,
            Lie::Application => self.header.application = application::RX,
        }
    }

    /// `serial` numbers it among all answers.
    pub fn encode(&self, request: Frame, serial: u32, config: &Config, rng: &mut Rng) -> Vec<u8> {
        let error_flag = if self.result == result::SUCCESS { 0 } else { flags::ERROR };
        let mut out = Vec::new();
        let mut answer = Builder::new(&mut out, Header { flags: self.header.flags | error_flag, ..self.header });
        for echoed in Avps::of(request.bytes()).flatten() {
            if [avp::SESSION_ID, SERIAL, avp::PROXY_INFO].contains(&echoed.code) {
                answer.encoded(echoed.bytes);
            }
        }
        answer.u32(ANSWER_SERIAL, serial);
        answer.u32(avp::RESULT_CODE, self.result);
        if let Some(realm) = &self.origin_realm {
            answer.avp(avp::ORIGIN_REALM, realm);
        }
        if let Some(host) = &self.origin_host {
            answer.avp(avp::ORIGIN_HOST, host);
            answer.optional(avp::ERROR_REPORTING_HOST, host);
            answer.optional(avp::ERROR_MESSAGE, format!("handled by {host}"));
        }
        write_redirect(&mut answer, self.result, config, rng);
        drop(answer);
        out
    }
}

fn write_redirect(answer: &mut Builder, code: u32, config: &Config, rng: &mut Rng) {
    if code == result::REDIRECT_INDICATION {
        let hosts =
            [one_of(rng, &INNER_HOSTS), one_of(rng, config.nodes), any_link(config, rng), any_link(config, rng)];
        answer.avp(avp::REDIRECT_HOST, format!("aaa://{}", one_of(rng, &hosts)));
    } else if code == result::REALM_REDIRECT_INDICATION {
        answer.avp(avp::REDIRECT_REALM, any_realm(config, rng));
    } else {
        return;
    }
    answer.u32(avp::REDIRECT_HOST_USAGE, rng.u32(..=ALL_USER));
    answer.u32(avp::REDIRECT_MAX_CACHE_TIME, 86_400);
}
