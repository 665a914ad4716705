//! The ways in which an outside peer falsifies a request. A drawn value may happen to be true, and the model decides.

use fastrand::Rng;

use super::document::links;
use super::heard::Heard;
use super::hosts::{HSSS, IMPOSTOR, INNER_HOSTS, MVNO_RANGE, UNKNOWN_RANGE, UNKNOWN_REALM};
use super::request::Request;
use super::traffic::{any_partner, imsi, subscriber_of};
use crate::simulation::model::border::config::Config;
use crate::simulation::model::config::Host;
use crate::simulation::model::message::application::{GX, S6A, S13, SWX};
use crate::simulation::model::message::command::{AIR, CCR, CLR, ECR, IDR, RSR, RTR, ULR};
use crate::simulation::seeded::world::one_of;

#[derive(Clone, Copy)]
enum Lie {
    Link,
    OriginHost,
    OriginRealm,
    DestinationHost,
    DestinationRealm,
    /// Another partner's realm and subscriber together.
    Addressee,
    Imsi,
    VisitedPlmn,
    Application,
    Command,
    SessionId,
    RouteRecords,
}

/// Those that screening lets pass come more often, as their rules need a request that is otherwise true.
const LIES: [Lie; 15] = [
    Lie::Link,
    Lie::OriginHost,
    Lie::OriginRealm,
    Lie::DestinationHost,
    Lie::DestinationRealm,
    Lie::Addressee,
    Lie::Imsi,
    Lie::VisitedPlmn,
    Lie::Application,
    Lie::Command,
    Lie::SessionId,
    Lie::SessionId,
    Lie::RouteRecords,
    Lie::RouteRecords,
    Lie::RouteRecords,
];

pub fn falsify(request: &mut Request, config: &Config, heard: &Heard, rng: &mut Rng) {
    let other = any_partner(config, rng);
    match one_of(rng, &LIES) {
        Lie::Link => request.peer = if rng.bool() { IMPOSTOR } else { any_link(config, rng) },
        Lie::OriginHost => request.origin_host = any_host(config, heard, rng),
        Lie::OriginRealm => request.origin_realm = any_realm(config, rng),
        Lie::DestinationHost => request.destination_host = Some(any_host(config, heard, rng)),
        Lie::DestinationRealm => request.destination_realm = any_realm(config, rng),
        Lie::Addressee => {
            request.destination_realm = other.realms[0];
            request.imsi = subscriber_of(other, rng);
        }
        Lie::Imsi if rng.bool() => request.imsi = subscriber_of(other, rng),
        Lie::Imsi => request.imsi = imsi(one_of(rng, &[&config.plmn.digits(), MVNO_RANGE, UNKNOWN_RANGE]), rng),
        Lie::VisitedPlmn => request.visited = one_of(rng, &[None, Some(config.plmn), other.plmns.first().copied()]),
        Lie::Application => request.application = one_of(rng, &[S6A, S13, SWX, GX]),
        Lie::Command => request.command = one_of(rng, &[ULR, AIR, CLR, IDR, RSR, ECR, RTR, CCR]),
        Lie::SessionId => request.session_id = heard.latest_session_id().unwrap_or(format!("{};1", HSSS[0])),
        Lie::RouteRecords => {
            request.route_records = vec![one_of(rng, &INNER_HOSTS), one_of(rng, config.nodes), HSSS[0]]
        }
    }
}

pub fn any_link(config: &Config, rng: &mut Rng) -> Host {
    rng.choice(links(config)).unwrap()
}

pub fn any_realm(config: &Config, rng: &mut Rng) -> &'static str {
    let partners = any_partner(config, rng).realms[0];
    one_of(rng, &[partners, partners, config.realm, UNKNOWN_REALM])
}

fn any_host(config: &Config, heard: &Heard, rng: &mut Rng) -> String {
    match rng.u8(..4) {
        0 => one_of(rng, &INNER_HOSTS).into(),
        1 => any_link(config, rng).into(),
        2 if let Some(host) = heard.any_host(rng) => host,
        _ => format!("mme0.{}", any_realm(config, rng)),
    }
}
