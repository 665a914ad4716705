//! The node or the pair, with its store, and the scheduling of its threads.

use std::time::Duration;

use super::bounds::Bounds;
use super::recorder::{Place, Recorder};
use super::scenario::setup::Setup;
use super::scenario::{document, policy};
use super::world::{World, one_of};
use crate::relay::{Census, Command};
use crate::simulation::model::config::Host;
use crate::simulation::node::Node;
use crate::store::Memory;
use crate::time::Time;

/// After a stall a node has a backlog, and sheds requests until its utilisation has fallen.
const RECOVERY: Duration = Duration::from_millis(300);

/// A worker or a control core, as a scheduler sees it.
#[derive(Clone, Default)]
struct Thread {
    stalled_until: Time,
    /// It has had nothing to do since then.
    idle_since: Time,
    /// It misses one step at most, so that `SLACK` bounds a node's delay.
    has_missed_step: bool,
    /// It lost a link, and has not yet been able to tell the other workers.
    has_untold_loss: bool,
    has_unread_loss: bool,
}

impl Thread {
    fn is_scheduled(&mut self, world: &mut World) -> bool {
        if world.now < self.stalled_until {
            self.idle_since = self.stalled_until;
            return false;
        }
        self.has_missed_step = !self.has_missed_step && world.rng.bool();
        !self.has_missed_step
    }
}

struct Member {
    node: Node,
    workers: Vec<Thread>,
    control: Thread,
    bounds: Bounds,
}

pub struct Cluster {
    members: Vec<Member>,
    store: Memory,
    store_down_until: Time,
    recorder: Recorder,
    full_channels: u64,
}

impl Cluster {
    pub fn new(setup: &Setup, world: &mut World) -> Cluster {
        let mut recorder = Recorder::new(setup);
        if setup.is_congested {
            recorder.disturbed(Time::START, Time::NEVER);
        }
        let mut cluster = Cluster::without_nodes(recorder);
        for (number, &host) in setup.nodes.iter().enumerate() {
            let rng = &mut world.rng;
            let config = policy::draw(setup, host, rng);
            let workers = rng.usize(1..=4);
            let report_capacity = if setup.is_congested { one_of(rng, &[4, 64]) } else { 1024 };
            let node = Node::new(host, document::write(&config, setup, rng), workers, report_capacity, rng);
            cluster.add(node, document::store_queue(setup));
            cluster.recorder.configured(number, config, world.now);
            world.network.listen(host);
        }
        cluster
    }

    pub fn without_nodes(recorder: Recorder) -> Cluster {
        let store = Memory::default();
        Cluster { members: Vec::new(), store, store_down_until: Time::START, recorder, full_channels: 0 }
    }

    /// `store_queue` is its `bindings.queue`.
    pub fn add(&mut self, mut node: Node, store_queue: usize) {
        let workers = vec![Thread::default(); node.workers().len()];
        self.members.push(Member { node, workers, control: Thread::default(), bounds: Bounds::new(store_queue) });
    }

    pub fn recorder(&self) -> &Recorder {
        &self.recorder
    }

    /// How many turns ended with a channel full.
    pub fn full_channels(&self) -> u64 {
        self.full_channels
    }

    pub fn step(&mut self, world: &mut World) {
        for node in 0..self.members.len() {
            for worker in 0..self.members[node].workers.len() {
                let member = &mut self.members[node];
                let is_scheduled = member.workers[worker].is_scheduled(world);
                if is_scheduled && member.node.workers()[worker].is_woken(world.now, &world.network) {
                    self.turn(Place { node, worker, now: world.now }, world);
                }
            }
            let member = &mut self.members[node];
            let is_scheduled = member.control.is_scheduled(world);
            if is_scheduled {
                let store = if world.now < self.store_down_until { None } else { Some(&mut self.store) };
                member.node.control(world.now, &mut world.network, store);
            }
        }
    }

    fn turn(&mut self, place: Place, world: &mut World) {
        let member = &mut self.members[place.node];
        let worker = &mut member.node.workers()[place.worker];
        let thread = &mut member.workers[place.worker];
        let turn = worker.turn(world.now, world.now - thread.idle_since, &mut world.network, &mut world.rng);
        thread.idle_since = world.now;
        member.bounds.check(worker.relay());
        self.recorder.record(&turn, place, world);
        if worker.has_full_channel() {
            self.full_channels += 1;
            self.recorder.disturbed(world.now, world.now + RECOVERY);
        }

        let has_lost_link = !turn.closed.is_empty() || !turn.now_unusable.is_empty();
        if has_lost_link || thread.has_unread_loss {
            self.recorder.failed_over(place.node, world.now);
        }
        let has_loss_to_tell = has_lost_link || thread.has_untold_loss;
        thread.has_unread_loss = false;
        thread.has_untold_loss = has_loss_to_tell && worker.has_full_channel();
        for other in &mut member.workers {
            other.has_unread_loss |= has_loss_to_tell;
        }
    }

    pub fn stall_a_thread(&mut self, world: &mut World) {
        let until = world.within(300);
        let member = world.rng.choice(&mut self.members).unwrap();
        let number = world.rng.usize(..=member.workers.len());
        member.workers.get_mut(number).unwrap_or(&mut member.control).stalled_until = until;
        self.recorder.disturbed(world.now, until + RECOVERY);
    }

    /// One node's store operations wait meanwhile, while its mate's do not.
    pub fn stall_a_control_core(&mut self, milliseconds: u64, world: &mut World) {
        let until = world.within(milliseconds);
        world.rng.choice(&mut self.members).unwrap().control.stalled_until = until;
        self.recorder.disturbed(world.now, until);
    }

    pub fn take_store_down(&mut self, world: &mut World) {
        self.store_down_until = world.within(200);
        self.recorder.disturbed(world.now, self.store_down_until);
    }

    pub fn reload_a_node(&mut self, setup: &Setup, world: &mut World) {
        let number = world.rng.usize(..self.members.len());
        let config = policy::draw(setup, setup.nodes[number], &mut world.rng);
        self.members[number].node.reload(document::write(&config, setup, &mut world.rng));
        self.recorder.configured(number, config, world.now);
        self.recorder.disturbed(world.now, world.now);
    }

    /// The drain lasts until `end_drains`.
    pub fn drain(&mut self, peer: Host, world: &mut World) {
        let over = world.within(800) - world.now;
        let number = world.rng.usize(..self.members.len());
        let node = &mut self.members[number].node;
        if let Some(entry) = node.registry().named(peer.as_bytes()) {
            node.broadcast(Command::Drain(entry.profile.id, Some(over)));
            self.recorder.drained(number, peer, world.now);
        }
    }

    pub fn end_drains(&mut self) {
        for Member { node, .. } in &mut self.members {
            for id in Vec::from_iter(node.registry().entries().map(|entry| entry.profile.id)) {
                node.broadcast(Command::Drain(id, None));
            }
        }
    }

    pub fn stop(&mut self, now: Time) {
        self.recorder.stopped(now);
        for member in &mut self.members {
            member.node.stop();
        }
    }

    pub fn assert_tables_are_empty(&mut self) {
        for worker in self.members.iter_mut().flat_map(|member| member.node.workers()) {
            assert_eq!(worker.relay().census(), Census::default(), "something is left in a table");
        }
    }

    pub fn assert_nothing_is_remembered(&mut self) {
        for Member { node, .. } in &mut self.members {
            let registry = node.registry();
            let configured = registry.config.document.peers.len();
            assert!(!registry.has_sockets(), "a socket outlives the shutdown");
            assert_eq!(registry.entries().count(), configured, "the control core remembers a peer that is gone");
            for worker in node.workers() {
                let known = worker.relay().links_and_peers();
                assert_eq!(known, (0, configured), "a worker remembers a link or peer that is gone");
            }
        }
        self.store.sweep(Time::NEVER);
        assert_eq!(self.store.len(), 0, "a binding outlives its lifetime");
    }
}
