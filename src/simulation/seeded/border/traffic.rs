//! The requests of our own nodes, and those of the partners before any lie.

use fastrand::Rng;

use super::heard::Heard;
use super::hosts::{EXPORTED_RANGE, HOSTED_RANGE, HSSS, LAB_RANGE, MMES, MVNO_RANGE, OCS};
use super::request::Request;
use crate::simulation::model::border::config::{Config, Partner};
use crate::simulation::model::config::Host;
use crate::simulation::model::message::application::{GY, S6A, S13, SWX};
use crate::simulation::model::message::command::{AIR, CLR, DSR, ECR, IDR, MAR, NOR, PUR, RAR, RSR, RTR, ULR};
use crate::simulation::seeded::world::{one_of, percent};

/// So few that most requests concern a subscriber with a past.
const SUBSCRIBERS_PER_RANGE: u32 = 3;

pub fn imsi(prefix: &str, rng: &mut Rng) -> String {
    format!("{prefix:0<14}{}", rng.u32(..SUBSCRIBERS_PER_RANGE))
}

pub fn any_partner<'a>(config: &'a Config, rng: &mut Rng) -> &'a Partner {
    &config.partners[rng.usize(..config.partners.len())]
}

pub fn subscriber_of(partner: &Partner, rng: &mut Rng) -> String {
    imsi(&rng.choice(partner.prefixes()).unwrap(), rng)
}

fn home_subscriber(config: &Config, rng: &mut Rng) -> String {
    let ordinary = config.plmn.digits();
    let prefix = if percent(rng, 70) { &ordinary } else { one_of(rng, &[HOSTED_RANGE, EXPORTED_RANGE]) };
    imsi(prefix, rng)
}

#[derive(Default)]
pub struct Traffic {
    next_serial: u32,
}

impl Traffic {
    pub fn of_inside(&mut self, config: &Config, rng: &mut Rng) -> Request {
        match rng.u8(..10) {
            0..7 => self.of_our_mme(config, rng),
            7..9 => self.of_our_hss(config, rng),
            _ => self.of_our_ocs(config, rng),
        }
    }

    pub fn of_outside(&mut self, config: &Config, heard: &Heard, rng: &mut Rng) -> Request {
        let partner = any_partner(config, rng);
        if !partner.plmns.is_empty() && percent(rng, 65) {
            return self.of_serving_network(config, partner, rng);
        }
        let command = one_of(rng, &[CLR, CLR, CLR, IDR, IDR, DSR, RSR, RTR]);
        let mut request = self.of_home_network(config, partner, command, heard, rng);
        if let Some(id) = rng.choice(&partner.transit).filter(|_| percent(rng, 25)) {
            address_to_mme(&mut request, config.partner(id), rng);
        }
        request
    }

    /// What an HSS sends at once, if it takes a ULR for a move.
    pub fn cancellation(&mut self, config: &Config, imsi: &str, heard: &Heard, rng: &mut Rng) -> Option<Request> {
        let owner = config.partner_of(config.owner_of_imsi(imsi))?;
        Some(Request { imsi: imsi.into(), ..self.of_home_network(config, owner, CLR, heard, rng) })
    }

    fn of_our_mme(&mut self, config: &Config, rng: &mut Rng) -> Request {
        let command = one_of(rng, &[ULR, ULR, AIR]);
        let mut request = self.of_inner_host(config, one_of(rng, &MMES), command, rng);
        request.visited = Some(config.plmn);
        if percent(rng, 70) {
            let owner = any_partner(config, rng);
            request.imsi = subscriber_of(owner, rng);
            if !owner.has_pool || percent(rng, 30) {
                request.destination_realm = one_of(rng, owner.realms);
            }
        } else if percent(rng, 20) {
            request.imsi = imsi(LAB_RANGE, rng);
        }
        request
    }

    fn of_our_hss(&mut self, config: &Config, rng: &mut Rng) -> Request {
        let command = one_of(rng, &[CLR, IDR, RSR]);
        let mut request = self.of_inner_host(config, one_of(rng, &HSSS), command, rng);
        address_to_mme(&mut request, any_partner(config, rng), rng);
        request
    }

    /// In a session that a partner's gateway began.
    fn of_our_ocs(&mut self, config: &Config, rng: &mut Rng) -> Request {
        let mut request = self.of_inner_host(config, OCS, RAR, rng);
        request.application = GY;
        request.session_id = format!("pgw01;{}", request.serial);
        request.destination_realm = any_partner(config, rng).realms[0];
        request
    }

    fn of_serving_network(&mut self, config: &Config, partner: &Partner, rng: &mut Rng) -> Request {
        let label = one_of(rng, &["mme0", "mme0", "sgsn0"]);
        let command = one_of(rng, &[ULR, ULR, ULR, ULR, AIR, AIR, NOR, NOR, NOR, PUR, PUR, ECR, MAR]);
        let mut request = self.of_partner(config, partner, label, command, rng);
        // Most of our subscribers stay in one network, where an MME and an SGSN both register them.
        if percent(rng, 60) {
            request.imsi = format!("{:0<15}", config.plmn.digits() + "0" + &partner.plmns[0].digits());
        }
        if matches!(command, ULR | AIR) {
            request.visited = Some(one_of(rng, partner.plmns));
        }
        if let Some(id) = rng.choice(&partner.transit).filter(|_| percent(rng, 35)) {
            let owner = config.partner(id);
            request.imsi = subscriber_of(owner, rng);
            // The realm that is derived from an MVNO's IMSI is ours.
            if !request.imsi.starts_with(MVNO_RANGE) || percent(rng, 30) {
                request.destination_realm = one_of(rng, owner.realms);
            }
        }
        request
    }

    fn of_home_network(
        &mut self,
        config: &Config,
        partner: &Partner,
        command: u32,
        heard: &Heard,
        rng: &mut Rng,
    ) -> Request {
        let label = one_of(rng, &["hss0", "hss0", "hss0", "hss1"]);
        let mut request = self.of_partner(config, partner, label, command, rng);
        request.imsi = subscriber_of(partner, rng);
        request.destination_host = heard.any_host(rng);
        request
    }

    fn of_inner_host(&mut self, config: &Config, host: Host, command: u32, rng: &mut Rng) -> Request {
        let mut request = self.plain(config, host, host.into(), command, rng);
        if percent(rng, 10) {
            request.route_records.push(host);
        }
        request
    }

    /// Its hosts are named under its first realm, whichever it signs with.
    fn of_partner(&mut self, config: &Config, partner: &Partner, label: &str, command: u32, rng: &mut Rng) -> Request {
        let host = format!("{label}.{}", partner.realms[0]);
        let request = self.plain(config, one_of(rng, &partner.via), host, command, rng);
        Request { origin_realm: one_of(rng, partner.realms), ..request }
    }

    /// From our realm to our realm, about a subscriber of ours.
    fn plain(&mut self, config: &Config, peer: Host, origin_host: String, command: u32, rng: &mut Rng) -> Request {
        let serial = self.next_serial;
        self.next_serial += 1;
        Request {
            peer,
            serial,
            application: match command {
                ECR => S13,
                MAR | RTR => SWX,
                _ => S6A,
            },
            command,
            session_id: format!("{origin_host};{serial}"),
            origin_host,
            origin_realm: config.realm,
            destination_host: None,
            destination_realm: config.realm,
            imsi: home_subscriber(config, rng),
            visited: None,
            route_records: Vec::new(),
            has_proxy_info: percent(rng, 15),
        }
    }
}

fn address_to_mme(request: &mut Request, partner: &Partner, rng: &mut Rng) {
    request.destination_host = Some(format!("mme0.{}", partner.realms[0]));
    request.destination_realm = one_of(rng, partner.realms);
}
