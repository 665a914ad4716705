//! One seed's run: traffic with faults, a time without them in which all must recover, and a shutdown.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::cluster::Cluster;
use super::faults::Fault;
use super::illness::{self, Illness};
use super::peer::Peer;
use super::scenario::setup::{Focus, Setup};
use super::traffic::{Request, Traffic};
use super::world::{World, one_of, percent};
use crate::simulation::model::history::Transaction;
use crate::simulation::model::message::avp;
use crate::simulation::network::Network;
use crate::time::Time;

const TRAFFIC_STEPS: usize = 1500;
/// The most that the clock moves in a step while requests are in progress. The model's `SLACK` rests on it.
const STEP_MILLISECONDS: u64 = 2;
const IDLE_STEP_MILLISECONDS: u64 = 12;

pub struct Run {
    setup: Setup,
    world: World,
    cluster: Cluster,
    /// The servers come first.
    peers: Vec<Peer>,
    traffic: Traffic,
}

impl Run {
    pub fn new(seed: u64) -> Run {
        let mut rng = Rng::with_seed(seed);
        let setup = Setup::new(seed, &mut rng);
        // A server that dials too brings on elections.
        let dials = |host, rng: &mut Rng| setup.clients.contains(&host) || rng.bool();
        let peers = setup.peers().into_iter().map(|host| Peer::new(host, dials(host, &mut rng), &setup)).collect();
        let traffic = Traffic::new(&setup, &mut rng);
        let window = if setup.is_congested { Some(one_of(&mut rng, &[500, 5000, 1 << 20])) } else { None };
        let is_orderly = setup.focus.is_narrow() || (setup.focus == Focus::NewSessions && percent(&mut rng, 80));
        let anomaly_rate = if is_orderly { 0 } else { one_of(&mut rng, &[0, 50, 300]) };
        let mut world = World {
            now: Time::START,
            rng,
            network: Network::new(window),
            anomaly_rate,
            announcements: BTreeMap::new(),
        };
        let cluster = Cluster::new(&setup, &mut world);
        Run { setup, world, cluster, peers, traffic }
    }

    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// Plays the traffic and the faults, and lets every request end.
    pub fn play(&mut self) {
        let rng = &mut self.world.rng;
        let faults = Fault::draw_kinds(&self.setup, rng);
        let fault_rate = Fault::draw_rate(&self.setup, rng);
        illness::prepare_servers(&mut self.peers[..self.setup.servers.len()], &self.setup, rng);
        match self.setup.focus {
            Focus::SickServers => self.play_illness(&faults, fault_rate),
            Focus::LongSessions | Focus::Caps => self.play_steps(2 * TRAFFIC_STEPS, &faults, fault_rate),
            _ => self.play_steps(TRAFFIC_STEPS, &faults, fault_rate),
        }
        self.end_faults();
    }

    /// It lasts for two trials, and the servers are well again in time for the second in most runs.
    fn play_illness(&mut self, faults: &[Fault], fault_rate: u32) {
        self.play_steps(200, faults, fault_rate);
        let (illness, count) = Illness::of(&self.setup);
        for server in &mut self.peers[..count] {
            illness.befall(server, &mut self.world);
        }
        let sick_steps = one_of(&mut self.world.rng, &[1200, 2200, 2200, 2200, 4000]);
        self.play_steps(sick_steps, faults, fault_rate);
        self.heal_peers();
        self.play_steps(2400, faults, fault_rate);
    }

    fn play_steps(&mut self, steps: usize, faults: &[Fault], fault_rate: u32) {
        let is_about_servers = self.setup.focus.is_narrow() || self.setup.focus == Focus::Sessions;
        let targets = if is_about_servers { self.setup.servers.len() } else { self.peers.len() };
        for _ in 0..steps {
            // A server that dies now leaves more requests than the others have room for.
            let is_full = self.setup.focus == Focus::Caps && self.cluster.recorder().pending().len() > 30;
            if self.world.rng.u32(..1000) < if is_full { 100 } else { fault_rate } {
                let fault = one_of(&mut self.world.rng, faults);
                let peer = self.world.rng.choice(&mut self.peers[..targets]).unwrap();
                fault.inject(peer, &mut self.cluster, &self.setup, &mut self.world);
            }
            self.send_traffic();
            self.step(STEP_MILLISECONDS);
        }
    }

    fn send_traffic(&mut self) {
        let count = Traffic::draw_count(&self.setup, &mut self.world.rng);
        let sender = Traffic::draw_sender(&self.setup, &mut self.world.rng);
        for _ in 0..count {
            let request = self.traffic.draw(sender, &self.setup, self.cluster.recorder().history(), &mut self.world);
            self.send(&request);
        }
    }

    fn send(&mut self, request: &Request) {
        let sender = self.peers.iter_mut().find(|peer| peer.host() == request.sender).unwrap();
        sender.send(&mut self.world, |id, node, rng| request.encode(id, node, rng));
    }

    fn heal_peers(&mut self) {
        for peer in &mut self.peers {
            peer.set_latency(0..=0);
            peer.set_failure(None);
        }
    }

    fn end_faults(&mut self) {
        self.world.anomaly_rate = 0;
        self.heal_peers();
        self.cluster.end_drains();
        self.pass(Duration::from_secs(4));
        // A narrow window takes this long to pass what has piled up.
        for _ in 0..10_000 {
            if self.cluster.recorder().has_unanswered() {
                self.step(1);
            }
        }
    }

    /// Panics unless the nodes hold nothing, and serve every client.
    pub fn assert_recovery(&mut self) {
        // Over long steps, a few partial reads in a row outlast a watchdog.
        self.world.network.remove_delays();
        self.pass(Duration::from_secs(1));
        self.cluster.assert_tables_are_empty();
        for &client in self.setup.clients {
            let probe = self.traffic.probe(client);
            self.send(&probe);
            self.pass(Duration::from_millis(200));
            let is_probe = |it: &&Transaction| it.request.message.number(avp::SERIAL) == Some(probe.serial);
            let transaction = self.cluster.recorder().history().transactions.iter().rfind(is_probe);
            let transaction = transaction.unwrap_or_else(|| panic!("{client} is not back"));
            let is_served = transaction.answer.as_ref().is_some_and(|answer| answer.message.is_success());
            assert!(is_served, "the node has not recovered:\n{transaction}");
        }
    }

    /// Stops the nodes amid requests that are slow to be answered. Panics unless they shut down cleanly.
    pub fn stop(&mut self) {
        self.peers[0].set_latency(0..=60);
        for step in 0..80 {
            if step == 10 {
                self.cluster.stop(self.world.now);
            }
            if percent(&mut self.world.rng, 40) {
                let probe = self.traffic.probe(one_of(&mut self.world.rng, self.setup.clients));
                self.send(&probe);
            }
            self.step(STEP_MILLISECONDS);
        }
        self.pass(Duration::from_secs(1));
        self.cluster.assert_nothing_is_remembered();
    }

    fn pass(&mut self, span: Duration) {
        let until = self.world.now + span;
        while self.world.now < until {
            let is_busy = self.cluster.recorder().has_unanswered();
            self.step(if is_busy { STEP_MILLISECONDS } else { IDLE_STEP_MILLISECONDS });
        }
    }

    /// Moves the clock by up to `milliseconds`, and gives everybody a chance of a turn. No peer misses a long step.
    fn step(&mut self, milliseconds: u64) {
        self.world.now = self.world.within(milliseconds);
        self.cluster.step(&mut self.world);
        for peer in &mut self.peers {
            if milliseconds == IDLE_STEP_MILLISECONDS || percent(&mut self.world.rng, 70) {
                peer.turn(&self.setup, &mut self.world);
            }
        }
    }
}
