//! What goes wrong in a run.

use fastrand::Rng;

use super::cluster::Cluster;
use super::peer::{Farewell, Peer};
use super::scenario::setup::{Focus, Setup};
use super::server::Anomaly;
use super::world::{World, one_of, percent};
use crate::wire::codes::result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Restart,
    Freeze,
    Slow,
    /// A peer begins or ceases to fail every request.
    Fail,
    Disconnect,
    Garbage,
    DialAgain,
    Reset,
    /// Of a link on which a request is pending.
    ResetNextHop,
    /// Of a link whose request is pending.
    ResetSender,
    Stall,
    StoreDown,
    Reload,
    Drain,
}

/// Ways for a server to fail that the watchdog does not see.
pub const FAILURES: [Anomaly; 5] = [
    Anomaly::Silence,
    Anomaly::Silence,
    Anomaly::Error(result::TOO_BUSY),
    Anomaly::Error(result::UNABLE_TO_COMPLY),
    Anomaly::Redirect,
];

impl Fault {
    /// The kinds that one run has. Those of the nodes themselves are rarer, as they leave the model less to judge.
    pub fn draw_kinds(setup: &Setup, rng: &mut Rng) -> Vec<Fault> {
        use Fault::*;
        let mut kinds = vec![ResetNextHop, ResetNextHop, ResetSender];
        match setup.focus {
            Focus::SickServers | Focus::HungPool => return vec![Restart, ResetNextHop],
            Focus::LongSessions => return vec![Restart, Restart, Restart, ResetNextHop, ResetNextHop, Drain],
            Focus::Caps | Focus::Overload => return vec![Restart],
            Focus::Authentication if percent(rng, 70) => return kinds,
            Focus::NewSessions if percent(rng, 80) => return vec![ResetSender],
            Focus::Sessions if rng.bool() => return vec![Restart, Restart, ResetNextHop],
            Focus::Sessions => kinds.extend([Restart; 4]),
            _ => {}
        }
        for kind in [Restart, Freeze, Slow, Fail, Disconnect, Garbage, DialAgain, Reset] {
            if percent(rng, 60) {
                kinds.push(kind);
            }
        }
        for kind in [Stall, StoreDown, Reload, Drain] {
            if percent(rng, if setup.is_congested { 80 } else { 20 }) {
                kinds.push(kind);
            }
        }
        kinds
    }

    /// How many in a thousand steps have a fault.
    pub fn draw_rate(setup: &Setup, rng: &mut Rng) -> u32 {
        match setup.focus {
            Focus::SickServers | Focus::HungPool => one_of(rng, &[0, 0, 0, 1]),
            Focus::Caps => one_of(rng, &[0, 1, 2]),
            Focus::Sessions if !setup.is_congested => one_of(rng, &[2, 4, 8]),
            Focus::LongSessions | Focus::NewSessions | Focus::Overload => one_of(rng, &[2, 4]),
            _ if setup.is_congested => one_of(rng, &[0, 5, 20, 60]),
            _ => one_of(rng, &[1, 5, 8, 12]),
        }
    }

    /// `peer` is the one that it befalls, if it is a peer's fault.
    pub fn inject(self, peer: &mut Peer, cluster: &mut Cluster, setup: &Setup, world: &mut World) {
        match self {
            Fault::Restart => {
                let farewell = one_of(&mut world.rng, &[Farewell::Reset, Farewell::Fin, Farewell::Nothing]);
                peer.restart(farewell, world);
            }
            Fault::Freeze => peer.freeze(world.within(800)),
            Fault::Slow => peer.set_latency(0..=one_of(&mut world.rng, &[2, 40, 600])),
            Fault::Fail if world.rng.bool() => peer.set_failure(None),
            Fault::Fail => peer.set_failure(Some(one_of(&mut world.rng, &FAILURES))),
            Fault::Disconnect => peer.send_dpr(world),
            Fault::Garbage => peer.send_garbage(world),
            Fault::DialAgain => peer.dial(one_of(&mut world.rng, setup.nodes), world),
            Fault::Reset => {
                if let Some(socket) = world.rng.choice(world.network.open_sockets()) {
                    world.network.reset(socket);
                }
            }
            Fault::ResetNextHop | Fault::ResetSender => {
                if let Some((sender, next_hop)) = world.rng.choice(cluster.recorder().pending()) {
                    world.network.reset(if self == Fault::ResetSender { sender } else { next_hop });
                }
            }
            Fault::Stall => cluster.stall_a_thread(world),
            Fault::StoreDown => cluster.take_store_down(world),
            Fault::Reload => cluster.reload_a_node(setup, world),
            Fault::Drain => cluster.drain(peer.host(), world),
        }
    }
}
