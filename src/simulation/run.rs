//! One seed's story: a storm of faults, a calm in which all must heal, and a shutdown.

use std::time::Duration;

use fastrand::Rng;

use super::ledger::Ledger;
use super::network::Network;
use super::node::Node;
use super::peer::{Peer, World};
use super::scenario::{self, LONGEST_MESSAGE, STORE_QUEUE, one_of};
use crate::relay::{Census, Command};
use crate::time::Time;
use crate::wire::codes::{application, result};

const STORM_STEPS: usize = 800;

/// A worker or the control core, as a scheduler sees it.
#[derive(Clone, Default)]
struct Thread {
    stalled_until: Time,
    /// It has had nothing to do since then.
    idle_since: Time,
    /// It lost a link, and has not yet been able to tell the others.
    has_untold_loss: bool,
    has_unread_loss: bool,
}

struct Run {
    world: World,
    node: Node,
    /// The workers, and then the control core.
    threads: Vec<Thread>,
    /// The servers, and then the clients.
    peers: Vec<Peer>,
    servers: usize,
    /// The highest limits that have been configured, on pending requests, their bytes and unread bytes.
    ceilings: [usize; 3],
}

/// Panics if the router does anything wrong.
pub fn run(seed: u64) -> Ledger {
    let mut run = Run::new(Rng::with_seed(seed));
    run.storm();
    run.calm();
    run.shut_down();
    run.world.ledger
}

impl Run {
    fn new(mut rng: Rng) -> Run {
        let (workers, servers, clients) = (rng.usize(1..=4), rng.usize(1..=4), rng.usize(1..=4));
        let (config, reports) = (scenario::configuration(&mut rng, servers), one_of(&mut rng, [4, 64]));
        let node = Node::new(config, workers, reports, &mut rng);
        // A server that dials us too brings on elections.
        let mut peers: Vec<_> = (0..servers).map(|n| Peer::new(&scenario::server(n), rng.usize(..2))).collect();
        // An election is won by the later name, and ours lies between these two.
        peers.extend((0..clients).map(|n| Peer::new(&format!("{}{n}.example.org", ["af", "mme"][n % 2]), 1)));
        let network = Network { window: one_of(&mut rng, [500, 5000, 1 << 20]), ..Network::default() };
        let mischief = one_of(&mut rng, [0, 30, 300]);
        let world = World { now: Time::START, rng, network, ledger: Ledger::default(), mischief };
        Run { world, node, threads: vec![Thread::default(); workers + 1], peers, servers, ceilings: [0; 3] }
    }

    fn storm(&mut self) {
        let faults = one_of(&mut self.world.rng, [0, 5, 20, 60]);
        for _ in 0..STORM_STEPS {
            if self.world.rng.u32(..1000) < faults {
                self.strike();
            }
            let (rng, peers) = (&mut self.world.rng, self.peers.len());
            let (count, from) =
                (if rng.u8(..100) == 0 { rng.usize(..150) } else { rng.usize(..2) }, rng.usize(..peers));
            let is_addressed = from < self.servers || rng.u8(..8) == 0;
            let to = is_addressed.then(|| self.peers[rng.usize(..peers)].origin.host.clone());
            let application = one_of(rng, [application::S6A, application::S6A, application::GX]);
            for _ in 0..count {
                self.peers[from].ask(application, to.as_ref().map(|host| host.as_str()), &mut self.world);
            }
            self.step(3, 0.6);
        }
    }

    fn strike(&mut self) {
        let world = &mut self.world;
        let peer = world.rng.choice(&mut self.peers).unwrap();
        let fault = one_of(&mut world.rng, FAULTS);
        world.ledger.note(format!("{fault:?}"));
        match fault {
            Fault::Crash => peer.crash(world),
            Fault::Freeze => peer.frozen_until = world.up_to(800),
            Fault::Slow => peer.slowness = one_of(&mut world.rng, [2, 40, 600]),
            Fault::Leave => peer.leave(true, world),
            Fault::Garbage => peer.leave(false, world),
            Fault::DialAgain => peer.dial(world),
            Fault::Reset => {
                world.rng.choice(&mut world.network.connections).into_iter().for_each(|it| it.is_reset = true)
            }
            Fault::Stall => world.rng.choice(&mut self.threads).unwrap().stalled_until = world.up_to(300),
            Fault::Reload => self.node.configure(scenario::configuration(&mut world.rng, self.servers)),
            Fault::Drain => {
                let (id, over) = (self.node.registry.named(peer.origin.host.as_ref()), world.up_to(200) - world.now);
                id.map(|entry| entry.profile.id)
                    .into_iter()
                    .for_each(|id| self.node.broadcast(Command::Drain(id, Some(over))));
            }
        }
    }

    fn calm(&mut self) {
        self.world.mischief = 0;
        self.peers.iter_mut().for_each(|peer| peer.slowness = 0);
        let known = Vec::from_iter(self.node.registry.entries().map(|entry| entry.profile.id));
        known.into_iter().for_each(|id| self.node.broadcast(Command::Drain(id, None)));
        self.pass(Duration::from_secs(4));
        // A narrow window takes this long to pass what has piled up.
        for _ in 0..5000 {
            if self.world.ledger.unanswered().next().is_some() {
                self.step(1, 1.0);
            }
        }
        assert_eq!(self.world.ledger.unanswered().next().map(|asked| format!("{asked:?}")), None, "it has no answer");
        self.pass(Duration::from_secs(1));
        for worker in &mut self.node.workers {
            assert_eq!(worker.relay.census(), Census::default(), "something is left in a table");
        }
        for client in self.servers..self.peers.len() {
            let serial = self.peers[client].ask(application::S6A, None, &mut self.world).expect("the client is back");
            self.pass(Duration::from_millis(100));
            assert_eq!(self.world.ledger.result(serial), Some(result::SUCCESS), "the router has not recovered");
        }
    }

    fn shut_down(&mut self) {
        self.node.stop();
        self.pass(Duration::from_secs(1));
        assert!(!self.node.registry.has_sockets(), "a socket outlives the shutdown");
        let configured = self.node.registry.config.document.peers.len();
        assert_eq!(self.node.registry.entries().count(), configured, "the control core remembers a peer that is gone");
        for worker in &mut self.node.workers {
            assert_eq!(worker.relay.acquaintance(), (0, configured), "a worker remembers a link or peer that is gone");
        }
        self.node.store.sweep(Time::NEVER);
        assert_eq!(self.node.store.len(), 0, "a binding outlives its lifetime");
    }

    fn pass(&mut self, span: Duration) {
        let until = self.world.now + span;
        while self.world.now < until {
            self.step(if span < Duration::from_secs(1) { 2 } else { 10 }, 1.0);
        }
    }

    /// Moves the clock by up to `milliseconds`, and gives everybody this `chance` of a turn.
    fn step(&mut self, milliseconds: u64, chance: f32) {
        self.world.now = self.world.up_to(milliseconds);
        for number in 0..self.threads.len() {
            if self.world.now < self.threads[number].stalled_until {
                self.threads[number].idle_since = self.threads[number].stalled_until;
            } else if self.world.rng.f32() >= chance {
            } else if number == self.node.workers.len() {
                self.node.control(self.world.now, &mut self.world.network);
            } else if self.node.workers[number].is_woken(self.world.now, &self.world.network) {
                self.turn(number);
                self.check_bounds(number);
            }
        }
        for peer in &mut self.peers {
            if self.world.rng.f32() < chance {
                peer.turn(&mut self.world);
            }
        }
    }

    fn turn(&mut self, number: usize) {
        let World { now, rng, network, ledger, .. } = &mut self.world;
        let (worker, thread) = (&mut self.node.workers[number], &mut self.threads[number]);
        let turn = worker.turn(*now, *now - std::mem::replace(&mut thread.idle_since, *now), network, rng);
        if std::mem::take(&mut thread.has_unread_loss) || turn.lost_a_link {
            ledger.last_loss = Some(*now);
        }
        let has_loss_to_tell = thread.has_untold_loss || turn.lost_a_link;
        thread.has_untold_loss = has_loss_to_tell && !worker.has_posted_all;
        self.threads.iter_mut().for_each(|thread| thread.has_unread_loss |= has_loss_to_tell);
        if !worker.has_posted_all {
            ledger.note("full channel");
        }
        turn.sent.iter().for_each(|(connection, bytes)| ledger.sent(*connection, bytes, *now));
        turn.closed.iter().for_each(|connection| ledger.closed(*connection));
    }

    /// A message that is begun is finished, so a bound in bytes can be passed by one.
    fn check_bounds(&mut self, number: usize) {
        let relay = &mut self.node.workers[number].relay;
        let (census, limits) = (relay.census(), relay.limits());
        let current = [limits.pending, limits.pending_bytes, limits.unread_bytes];
        self.ceilings = std::array::from_fn(|at| self.ceilings[at].max(current[at]));
        let [pending, pending_bytes, unread_bytes] = self.ceilings;
        let is_within_bounds = census.pending <= pending + STORE_QUEUE
            && census.pending_bytes <= pending_bytes + (STORE_QUEUE + 1) * LONGEST_MESSAGE
            && census.waiting <= STORE_QUEUE
            && census.store_operations <= 4 * STORE_QUEUE
            && census.longest_batch <= unread_bytes + LONGEST_MESSAGE
            && relay.longest_backlog() <= unread_bytes;
        assert!(is_within_bounds, "{census:?} or a backlog passes {limits:?}");
        assert_eq!(
            [census.outstanding, census.owed].map(|count| count <= census.pending + census.waiting),
            [true; 2],
            "{census:?}"
        );
    }
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Crash,
    Freeze,
    Slow,
    Leave,
    Garbage,
    DialAgain,
    Reset,
    Stall,
    Reload,
    Drain,
}

const FAULTS: [Fault; 10] = {
    use Fault::*;
    [Crash, Freeze, Slow, Leave, Garbage, DialAgain, Reset, Stall, Reload, Drain]
};

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// `RINGROAD_SEEDS` chooses others, as in `7..8`.
    #[test]
    fn the_router_keeps_its_promises_whatever_the_seed() {
        let chosen = std::env::var("RINGROAD_SEEDS").unwrap_or("0..300".into());
        let (first, end) = chosen.split_once("..").expect("a range, such as 0..1000");
        let (seeds, mut seen) = (first.parse::<u64>().unwrap()..end.parse().unwrap(), BTreeMap::<String, u64>::new());
        for seed in seeds.clone() {
            let ledger = std::panic::catch_unwind(|| run(seed));
            let ledger = ledger
                .unwrap_or_else(|_| panic!("seed {seed} fails; replay it with RINGROAD_SEEDS={seed}..{}", seed + 1));
            ledger.seen.into_iter().for_each(|(what, count)| *seen.entry(what).or_default() += count);
        }
        println!("{seen:?}");
        let expected = ["2001", "3002", "3004", "3005", "5012", "5014", "5015", "failover", "full channel"];
        assert!(seeds.count() < 100 || expected.iter().all(|what| seen.contains_key(*what)), "the storms are too mild");
    }

    #[test]
    fn a_seed_always_tells_the_same_story() {
        let digests = || Vec::from_iter((0..20).map(|seed| run(seed).digest));
        assert_eq!(digests(), digests());
    }
}
