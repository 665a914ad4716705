//! One seed's run: traffic with faults, a time without them in which all must recover, and a shutdown.

use std::time::Duration;

use fastrand::Rng;

use super::cluster::Cluster;
use super::faults::{FAILURES, Fault};
use super::peer::Peer;
use super::scenario::setup::{Focus, Setup};
use super::server::Anomaly;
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
        let peers = setup.peers().into_iter().map(|host| Peer::new(host, dials(host, &mut rng))).collect();
        let traffic = Traffic::new(&setup, &mut rng);
        let window = if setup.is_congested { Some(one_of(&mut rng, &[500, 5000, 1 << 20])) } else { None };
        let anomaly_rate = one_of(&mut rng, &[0, 50, 300]);
        let mut world = World { now: Time::START, rng, network: Network::new(window), anomaly_rate };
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
        let fault_rates: &[u32] = if self.setup.is_congested { &[0, 5, 20, 60] } else { &[1, 5, 8, 12] };
        let fault_rate = one_of(rng, fault_rates);
        let server = &mut self.peers[rng.usize(..self.setup.servers.len())];
        if self.setup.focus == Focus::NewSessions && rng.bool() {
            server.set_failure(Some(Anomaly::Silence));
        } else if self.setup.servers.len() > 1 && percent(rng, 70) {
            server.set_failure(Some(one_of(rng, &FAILURES)));
        }
        for _ in 0..TRAFFIC_STEPS {
            if self.world.rng.u32(..1000) < fault_rate {
                let fault = one_of(&mut self.world.rng, &faults);
                let peer = self.world.rng.choice(&mut self.peers).unwrap();
                fault.inject(peer, &mut self.cluster, &self.setup, &mut self.world);
            }
            self.send_traffic();
            self.step(STEP_MILLISECONDS);
        }
        self.end_faults();
    }

    fn send_traffic(&mut self) {
        let rng = &mut self.world.rng;
        let is_burst = self.setup.is_congested && rng.u32(..200) == 0;
        let count = if is_burst { rng.usize(..150) } else { percent(rng, 25).into() };
        let sender = Traffic::draw_sender(&self.setup, rng);
        for _ in 0..count {
            let request = self.traffic.draw(sender, &self.setup, self.cluster.recorder().history(), &mut self.world);
            self.send(&request);
        }
    }

    fn send(&mut self, request: &Request) {
        let sender = self.peers.iter_mut().find(|peer| peer.host() == request.sender).unwrap();
        sender.send(request, &mut self.world);
    }

    fn end_faults(&mut self) {
        self.world.anomaly_rate = 0;
        for peer in &mut self.peers {
            peer.set_latency(0);
            peer.set_failure(None);
        }
        self.cluster.end_drains();
        self.pass(Duration::from_secs(4));
        // A narrow window takes this long to pass what has piled up.
        for _ in 0..10_000 {
            if self.cluster.recorder().has_unanswered() {
                self.step(1);
            }
        }
    }

    /// Panics unless the nodes hold nothing, serve every client, and shut down cleanly.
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
        self.cluster.stop();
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
