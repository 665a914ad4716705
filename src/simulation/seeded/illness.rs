//! How the servers fare from the start of a run, before any fault is drawn.

use std::time::Duration;

use fastrand::Rng;

use super::faults::FAILURES;
use super::peer::Peer;
use super::scenario::hosts::HUNG_POOL;
use super::scenario::setup::{Focus, Setup};
use super::server::Anomaly;
use super::world::{World, one_of, percent};
use crate::wire::codes::result;

/// What befalls some of the servers for a part of a run.
#[derive(Clone, Copy)]
pub enum Illness {
    /// It answers watchdogs, and nothing else.
    Hung,
    Frozen,
    /// Every answer comes after its deadline.
    Slow,
    Lossy,
    Busy,
}

impl Illness {
    /// The illness, and how many servers have it. Successive runs take these in turn, so that few seeds cover all.
    pub fn of(setup: &Setup) -> (Illness, usize) {
        use Illness::{Busy, Frozen, Hung, Lossy, Slow};
        let all = setup.servers.len();
        let kinds = [
            (Hung, 1),
            (Busy, all),
            (Lossy, 1),
            (Busy, all - 1),
            (Hung, all),
            (Hung, 1),
            (Slow, 1),
            (Lossy, 1),
            (Frozen, 1),
        ];
        kinds[setup.round % kinds.len()]
    }

    pub fn befall(self, server: &mut Peer, world: &mut World) {
        match self {
            Illness::Hung => server.set_failure(Some(Anomaly::Silence)),
            Illness::Frozen => server.freeze(world.within(3000)),
            Illness::Slow => server.set_latency(400..=600),
            Illness::Lossy => server.set_failure_of_some(Anomaly::Silence, 40),
            Illness::Busy => server.set_failure(Some(Anomaly::Error(result::TOO_BUSY))),
        }
    }
}

pub fn prepare_servers(servers: &mut [Peer], setup: &Setup, rng: &mut Rng) {
    let chosen = rng.usize(..servers.len());
    match setup.focus {
        Focus::SickServers => {}
        // Claims then last long enough to race, and some end badly without taking a server out of rotation.
        Focus::NewSessions if percent(rng, 90) => {
            for server in servers.iter_mut() {
                server.set_latency(35..=50);
                server.set_failure_of_some(Anomaly::Silence, 4);
            }
            servers[chosen].set_failure_of_some(Anomaly::Error(result::UNABLE_TO_COMPLY), 50);
        }
        Focus::LongSessions | Focus::Caps => {
            for server in servers {
                server.set_latency(0..=one_of(rng, &[20, 50]));
            }
        }
        Focus::HungPool => {
            for server in servers.iter_mut().filter(|server| HUNG_POOL.contains(&server.host())) {
                server.set_failure(Some(Anomaly::Silence));
            }
        }
        Focus::Overload => {
            for server in servers {
                server.set_failure(Some(Anomaly::AsksForNone));
            }
        }
        // A redirect may then lead to a server that fails.
        Focus::Authentication if percent(rng, 70) => {
            for server in servers.iter_mut() {
                server.set_failure_of_some(Anomaly::Error(result::TOO_BUSY), 30);
            }
            servers[0].set_failure_of_some(Anomaly::Redirect, 50);
        }
        Focus::Everything | Focus::Sessions | Focus::Roaming if chosen > 0 && rng.bool() => {
            servers[chosen].start_late(Duration::from_secs(1));
        }
        _ if servers.len() > 1 && percent(rng, 70) => servers[chosen].set_failure(Some(one_of(rng, &FAILURES))),
        _ => {}
    }
}
