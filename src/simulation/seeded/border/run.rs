//! One seed's run at the border: every peer connects, traffic flows, and every request ends.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::answers::Answer;
use super::document::{self, STORE_QUEUE};
use super::heard::Heard;
use super::hosts::{HSSS, IMPOSTOR};
use super::request::Request;
use super::traffic::Traffic;
use super::{lies, policy};
use crate::simulation::messages;
use crate::simulation::model::border::config::Config;
use crate::simulation::model::config::Host;
use crate::simulation::model::message::application::{GX, GY, RELAY, S6A, S13, SWX};
use crate::simulation::model::message::{avp, command};
use crate::simulation::network::Network;
use crate::simulation::node::Node;
use crate::simulation::seeded::cluster::Cluster;
use crate::simulation::seeded::peer::Peer;
use crate::simulation::seeded::recorder::{self, Recorder};
use crate::simulation::seeded::world::{World, one_of, percent};
use crate::time::Time;
use crate::wire::{Frame, Name};

const TRAFFIC_STEPS: usize = 1200;
const STEP_MILLISECONDS: u64 = 2;
/// Far less than `bindings.timeout`, so no request goes without the store.
const STALL_MILLISECONDS: u64 = 40;
const APPLICATIONS: &[u32] = &[S6A, S13, SWX, GX, GY];

pub struct Run {
    world: World,
    cluster: Cluster,
    /// Each with the nodes that it dials.
    peers: Vec<(Peer, &'static [Host])>,
    behaviour: Behaviour,
}

/// What the peers send.
struct Behaviour {
    config: Config,
    /// Of the outside's requests and answers.
    lie_percent: u32,
    traffic: Traffic,
    heard: Heard,
    answers: u32,
    /// They are sent in the next step.
    due: Vec<Request>,
}

impl Run {
    pub fn new(seed: u64) -> Run {
        let mut rng = Rng::with_seed(seed);
        let config = policy::draw(seed, &mut rng);
        let mut network = Network::new(None);
        let mut cluster = Cluster::without_nodes(Recorder::for_nodes(config.nodes.len()));
        for &host in config.nodes {
            let workers = rng.usize(1..=3);
            cluster.add(Node::new(host, document::write(&config, host), workers, 1024, &mut rng), STORE_QUEUE);
            network.listen(host);
        }
        let peers = draw_peers(&config, &mut rng);
        let behaviour = Behaviour {
            config,
            lie_percent: one_of(&mut rng, &[20, 35, 50]),
            traffic: Traffic::default(),
            heard: Heard::default(),
            answers: 0,
            due: Vec::new(),
        };
        let world = World { now: Time::START, rng, network, anomaly_rate: 0, announcements: BTreeMap::new() };
        Run { world, cluster, peers, behaviour }
    }

    pub fn config(&self) -> &Config {
        &self.behaviour.config
    }

    pub fn recorder(&self) -> &Recorder {
        self.cluster.recorder()
    }

    pub fn play(&mut self) {
        self.pass(Duration::from_millis(200));
        for _ in 0..TRAFFIC_STEPS {
            // With the embedded store an answer does not wait for its record, so the model could not tell its time.
            if self.config().nodes.len() > 1 && percent(&mut self.world.rng, 4) {
                self.cluster.stall_a_control_core(STALL_MILLISECONDS, &mut self.world);
            }
            if percent(&mut self.world.rng, 40) {
                self.behaviour.draw_request(&mut self.world.rng);
            }
            self.step();
        }
        self.pass(Duration::from_millis(400));
    }

    pub fn assert_tables_are_empty(&mut self) {
        self.cluster.assert_tables_are_empty();
    }

    fn pass(&mut self, span: Duration) {
        let until = self.world.now + span;
        while self.world.now < until {
            self.step();
        }
    }

    fn step(&mut self) {
        let Run { world, cluster, peers, behaviour } = self;
        for request in behaviour.due.drain(..) {
            let (peer, _) = peers.iter_mut().find(|(peer, _)| peer.host() == request.peer).unwrap();
            peer.send(world, |id, node, rng| request.encode(id, node, rng));
        }
        world.now = world.within(STEP_MILLISECONDS);
        cluster.step(world);
        for (peer, nodes) in peers {
            peer.turn_with(nodes, world, &mut |peer, request, _, world| behaviour.answer(peer.host(), request, world));
        }
    }
}

impl Behaviour {
    fn draw_request(&mut self, rng: &mut Rng) {
        if percent(rng, 35) {
            return self.due.push(self.traffic.of_inside(&self.config, rng));
        }
        let mut request = self.traffic.of_outside(&self.config, &self.heard, rng);
        while percent(rng, self.lie_percent) {
            lies::falsify(&mut request, &self.config, &self.heard, rng);
        }
        self.due.push(request);
    }

    fn answer(&mut self, host: Host, request: Frame, world: &mut World) -> Vec<u8> {
        let answer = if self.config.is_inside(host) {
            Answer::of_inner_host(host, request)
        } else {
            self.hear(request, world);
            Answer::of_link(host, request, &self.config, self.lie_percent, &mut world.rng)
        };
        self.answers += 1;
        answer.encode(request, self.answers, &self.config, &mut world.rng)
    }

    fn hear(&mut self, request: Frame, world: &mut World) {
        let request = recorder::decode(request, world.now).message;
        self.heard.note(&request, &self.config);
        if request.command == command::ULR && percent(&mut world.rng, 70) {
            let imsi = request.text(avp::USER_NAME).unwrap_or_default();
            self.due.extend(self.traffic.cancellation(&self.config, imsi, &self.heard, &mut world.rng));
        }
    }
}

/// On a pair a peer may dial one node only, so that the mate is on the way.
fn draw_peers(config: &Config, rng: &mut Rng) -> Vec<(Peer, &'static [Host])> {
    let all = config.nodes;
    let draw_nodes = |rng: &mut Rng| one_of(rng, &[all, all, &all[..1], &all[all.len() - 1..]]);
    // The first HSS is then the one to choose, at whichever node.
    let nodes_of_hsss = draw_nodes(rng);
    let mut peers = Vec::new();
    for &host in config.inner_hosts {
        let nodes = match config.home_servers {
            // No route leads to the mate.
            None => all,
            Some(_) if HSSS.contains(&host) => nodes_of_hsss,
            Some(_) => draw_nodes(rng),
        };
        peers.push((Peer::announcing(host, messages::origin(host), vec![APPLICATIONS], true), nodes));
    }
    for host in document::links(config).into_iter().chain([IMPOSTOR]) {
        let mut origin = messages::origin(host);
        if rng.bool() {
            origin.realm = Name::new(if rng.bool() { config.realm } else { lies::any_realm(config, rng) }).unwrap();
        }
        let applications = one_of(rng, &[APPLICATIONS, &[RELAY]]);
        peers.push((Peer::announcing(host, origin, vec![applications], true), draw_nodes(rng)));
    }
    peers
}
