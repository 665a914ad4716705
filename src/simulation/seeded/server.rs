//! How a peer answers, which now and then is as real ones do wrong.

use super::scenario::hosts::{AGENT, CLIENT_REALM, NODES, SERVERS};
use super::scenario::policy::TAG_AVP;
use super::scenario::setup::Setup;
use super::world::{World, one_of};
use crate::simulation::messages::{self, REALM};
use crate::simulation::model::config::Host;
use crate::simulation::model::message::avp::SERIAL;
use crate::simulation::network::SocketId;
use crate::traffic::Abatement;
use crate::wire::codes::{avp, result};
use crate::wire::{Avps, Frame, Header, Origin, write_answer};

/// The Result-Code of an answer that belongs to no request.
const FORGED: u32 = 5999;

/// What a peer does with one request, instead of answering it with success.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Anomaly {
    Error(u32),
    Redirect,
    RealmRedirect,
    OverloadReport,
    /// It reports an overload of 100%.
    AsksForNone,
    BadAvpLength,
    Silence,
    AnswerTwice,
    ForgeEndToEnd,
    ForgeOnAnotherLink,
}

pub const ANOMALIES: [Anomaly; 12] = [
    Anomaly::Error(result::UNABLE_TO_DELIVER),
    Anomaly::Error(result::TOO_BUSY),
    Anomaly::Error(result::UNABLE_TO_COMPLY),
    Anomaly::Redirect,
    Anomaly::Redirect,
    Anomaly::RealmRedirect,
    Anomaly::OverloadReport,
    Anomaly::BadAvpLength,
    Anomaly::Silence,
    Anomaly::AnswerTwice,
    Anomaly::ForgeEndToEnd,
    Anomaly::ForgeOnAnotherLink,
];

/// What `host` sends for the request, once its delay is over.
pub fn answer(host: Host, request: Frame, anomaly: Option<Anomaly>, setup: &Setup, world: &mut World) -> Vec<u8> {
    let code = match anomaly {
        Some(Anomaly::Silence) => return Vec::new(),
        Some(Anomaly::Error(code)) => code,
        Some(Anomaly::Redirect) => result::REDIRECT_INDICATION,
        Some(Anomaly::RealmRedirect) => result::REALM_REDIRECT_INDICATION,
        _ => result::SUCCESS,
    };
    let own = origin_of_answer(host, request);
    let rng = &mut world.rng;
    let mut out = Vec::new();
    let mut answer = write_answer(&mut out, request, &own, code, "");
    answer.avp(SERIAL, Avps::of(request.bytes()).first(SERIAL).unwrap().data);
    answer.u32(TAG_AVP, 0);
    messages::report_load(&mut answer, &own, rng.u16(..));
    match anomaly {
        Some(Anomaly::Redirect) => {
            let usage = if setup.caches_redirects { rng.u32(..7) } else { 0 };
            messages::redirect_to(&mut answer, one_of(rng, &SERVERS), usage);
        }
        Some(Anomaly::RealmRedirect) => _ = answer.avp(avp::REDIRECT_REALM, one_of(rng, &[REALM, REALM, CLIENT_REALM])),
        Some(Anomaly::OverloadReport) if setup.is_congested => {
            let abatement = one_of(rng, &[Abatement::Loss(60), Abatement::Rate(50)]);
            messages::report_overload(&mut answer, &own, world.now.wrapping_micros().into(), abatement);
        }
        Some(Anomaly::AsksForNone) => {
            messages::report_overload(&mut answer, &own, world.now.wrapping_micros().into(), Abatement::Loss(100));
        }
        Some(Anomaly::BadAvpLength) => _ = answer.encoded(&[0xff; 8]),
        _ => {}
    }
    drop(answer);
    if anomaly == Some(Anomaly::AnswerTwice) {
        out.extend_from_within(..);
    }
    out
}

/// The agent answers as if it had reached the server that the request names.
fn origin_of_answer(host: Host, request: Frame) -> Origin {
    let named = Avps::of(request.bytes()).first(avp::DESTINATION_HOST).and_then(|avp| avp.as_text());
    messages::origin(named.filter(|named| host == AGENT && SERVERS.contains(named)).unwrap_or(host))
}

/// Sends at once, if the anomaly calls for it, an answer that is wrong only in its End-to-End id or its link.
pub fn forge(request: Frame, anomaly: Anomaly, socket: SocketId, world: &mut World) {
    let network = &mut world.network;
    let mut forged = Vec::new();
    write_answer(&mut forged, request, &messages::origin(network.owner(socket)), FORGED, "");
    match anomaly {
        Anomaly::ForgeEndToEnd => {
            Header::set_ids(&mut forged, request.header().hop_by_hop, !request.header().end_to_end);
            network.write(socket, &forged);
        }
        Anomaly::ForgeOnAnotherLink => {
            let mut others = network.open_sockets();
            others.retain(|other| *other != socket && !NODES.contains(&network.owner(*other)));
            if let Some(other) = world.rng.choice(others) {
                network.write(other, &forged);
            }
        }
        _ => {}
    }
}
