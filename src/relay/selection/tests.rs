use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value, json};

use super::{Attempt, DnsResult, Selection, Sent, Space, Tried};
use crate::peer::{Capabilities, LinkId, Status};
use crate::relay::connections::{ConnectionId, ConnectionState, Established};
use crate::relay::decision::{Decision, Hop, Wait};
use crate::relay::fixtures::*;
use crate::relay::outcome::AttemptEnd;
use crate::relay::refusal::Incident;
use crate::relay::snapshot::Snapshot;
use crate::relay::source::Doic;
use crate::traffic::Class;
use crate::wire::codes::{application, avp};
use crate::wire::{Message, Name, Request};

const A: &str = SERVERS[0];
const B: &str = SERVERS[1];
const C: &str = SERVERS[2];

struct Network {
    snapshot: Arc<Snapshot>,
    selection: Selection,
}

impl Network {
    /// Every server is open, and serves Gx.
    fn new(changes: Value) -> Network {
        let snapshot = snapshot(changes);
        let mut selection = Selection::new(0, 1, snapshot.clone(), Rng::with_seed(1));
        for profile in &snapshot.peers {
            selection.adopt(profile);
        }
        let mut network = Network { snapshot, selection };
        for host in SERVERS {
            network.open(host, application::GX);
        }
        network
    }

    fn open(&mut self, host: &str, application: u32) {
        let peer = profile(&self.snapshot, host);
        let realm = Name::new(REALM).unwrap();
        let announced = Capabilities {
            host: peer.config.host.clone(),
            realm,
            applications: vec![application],
            offers_tls: false,
            state_id: None,
            product: Default::default(),
        };
        let link = Established {
            id: LinkId::new(0, peer.id.index as usize, 1),
            socket: 0,
            announced: Arc::new(announced),
            own_name: self.snapshot.identity.origin.host.clone(),
        };
        self.change(host, ConnectionState { status: Status::Open, link: Some(link) });
    }

    fn change(&mut self, host: &str, state: ConnectionState) {
        let peer = profile(&self.snapshot, host).id;
        self.selection.connection_changed(ConnectionId { peer, number: 0 }, &state);
    }

    fn decide(&mut self, request: &Message, tried: &Tried) -> Decision {
        self.decide_within(request, tried, &Space::AMPLE)
    }

    fn decide_within(&mut self, request: &Message, tried: &Tried, space: &Space) -> Decision {
        let source = client(&self.snapshot);
        let request = Request::read(request.as_bytes()).unwrap();
        match self.selection.route(&self.snapshot, &source, &request, false) {
            Ok(plan) => {
                let attempt = Attempt::new(&source, &request, Class::default(), Doic::Absent, tried, space);
                match self.selection.wait_before_another_link(&plan, &attempt, false) {
                    Ok(()) => self.selection.next_hop(&plan, &attempt),
                    Err(wait) => wait.into(),
                }
            }
            Err(refusal) => Decision::Refuse(refusal),
        }
    }

    /// The peer that the request goes to, where it then fails in this way.
    fn attempt(&mut self, request: &Message, tried: &mut Tried, end: AttemptEnd) -> Option<String> {
        let Decision::Send(hop) = self.decide(request, tried) else { return None };
        self.selection.prepare_retry(tried, &hop, &Sent::default(), end);
        Some(self.selection.profile(hop.peer).unwrap().config.host.to_string())
    }

    /// The peers of a request whose every attempt times out.
    fn attempts(&mut self, request: &Message) -> Vec<String> {
        let mut tried = Tried::default();
        std::iter::from_fn(|| self.attempt(request, &mut tried, AttemptEnd::TimedOut)).collect()
    }
}

fn naming(host: &str) -> Message {
    let mut request = ccr(2);
    request.push(avp::DESTINATION_HOST, host);
    request
}

#[test]
fn a_balancer_turns_once_for_a_request_however_often_it_is_retried() {
    let mut network = Network::new(json!({}));
    for first in [A, B, C, A] {
        let mut peers = network.attempts(&ccr(1));
        assert_eq!(peers[0], first);
        peers.sort();
        assert_eq!(peers, SERVERS);
    }
}

#[test]
fn only_an_agent_stands_in_for_a_named_member() {
    let mut network = Network::new(json!({}));
    assert_eq!(network.attempts(&naming(B)), [B]);
    network.open(C, application::RELAY);
    assert_eq!(network.attempts(&naming(B)), [B, C]);
    assert_eq!(network.attempts(&ccr(1))[0], A, "neither moved the rotation");
}

#[test]
fn an_agent_stands_in_for_a_peer_outside_the_pool_only_while_that_is_down() {
    let mut network = Network::new(json!({"pools": [{"id": "pool", "peers": [B, C]}]}));
    network.open(C, application::RELAY);
    assert_eq!(network.attempts(&naming(A)), [A]);
    network.change(A, ConnectionState::default());
    assert_eq!(network.attempts(&naming(A)), [C]);
}

#[test]
fn a_route_lends_its_policy_to_its_members_alone() {
    let network = Network::new(json!({
        "pools": [{"id": "pool", "peers": [B]}],
        "routes": [{"pool": "pool", "deadline": "2s", "servers": [C]}],
    }));
    let deadline = |host| {
        let request = naming(host);
        let request = Request::read(request.as_bytes()).unwrap();
        network.selection.route(&network.snapshot, &client(&network.snapshot), &request, false).unwrap().policy.deadline
    };
    assert_eq!(SERVERS.map(deadline), [None, Some(Duration::from_secs(2)), Some(Duration::from_secs(2))]);
}

#[test]
fn the_peer_whose_link_failed_is_a_named_requests_first_resort_and_a_pools_last() {
    let mut network = Network::new(json!({"pools": [{"id": "pool", "peers": [A, B]}]}));
    network.open(B, application::RELAY);
    network.selection.begin_turn(at(50), false);
    let mut peers_of = |request: &Message| {
        let mut tried = Tried::default();
        [(); 3].map(|()| {
            // Any wait for the server's other links is over.
            tried.wait_for_room(at(0));
            network.attempt(request, &mut tried, AttemptEnd::LinkLost).unwrap()
        })
    };
    assert_eq!(peers_of(&naming(A)), [A, A, A]);
    assert_eq!(peers_of(&ccr(1)), [A, B, B]);
}

#[test]
fn the_route_says_which_failures_are_retried_and_how_often() {
    let snapshot = snapshot(json!({"routes": [{"pool": "pool", "attempts": 2, "retry_codes": [5012]}]}));
    let allows_after = |ends: &[AttemptEnd]| {
        let mut tried = Tried::default();
        for end in ends {
            tried.note(&Hop::default(), at(0), *end);
        }
        tried.allows_another(snapshot.table.policy(0))
    };
    let answers = [5012, 3004, 3006].map(|code| answer_to(&ccr(1), A, code));
    let answers = answers.each_ref().map(scanned);
    let [listed, unlisted, redirect] = answers.each_ref().map(AttemptEnd::Answered);
    let bounced = AttemptEnd::Bounced { is_link_up: true };
    assert!(allows_after(&[listed]));
    assert!(allows_after(&[redirect, bounced, AttemptEnd::LinkLost]));
    assert!(!allows_after(&[unlisted]));
    assert!(!allows_after(&[AttemptEnd::TimedOut]));
    assert!(!allows_after(&[listed, AttemptEnd::LinkLost]));
    assert!(!allows_after(&[bounced; 16]), "bounces use up no attempt, but they end");
}

#[test]
fn requests_wait_for_one_look_up_and_share_its_failure() {
    let routes = json!([{"match": {"destination_realm": REALM}, "discover": true}]);
    let mut network = Network::new(json!({"routes": routes, "discovery": {"networks": "127.0.0.1"}}));
    for _ in 0..2 {
        assert!(matches!(network.decide(&ccr(1), &Tried::default()), Decision::Park(Wait::Discovery)));
    }
    let query = network.selection.poll_dns_query().unwrap();
    assert_eq!(network.selection.poll_dns_query(), None);
    network.selection.take_dns_result(&query, DnsResult::Nothing(Duration::from_secs(1)));
    let Decision::Refuse(refusal) = network.decide(&ccr(1), &Tried::default()) else { panic!("it must be refused") };
    assert_eq!(refusal.incident(), Incident::NotDiscovered);
}

#[test]
fn a_request_for_a_server_that_is_down_is_refused_when_all_the_routes_servers_are() {
    let routes = json!([{"pool": "pool", "servers": [A, B], "when_host_down": "pool"}]);
    let mut network = Network::new(json!({"routes": routes}));
    network.change(A, ConnectionState::default());
    assert_eq!(network.attempts(&naming(A)), [B]);
    network.change(B, ConnectionState::default());
    assert_eq!(network.attempts(&naming(A)), [""; 0]);
}

#[test]
fn a_hashed_request_takes_its_servers_second_link_at_once_and_waits_before_a_third() {
    let mut network = Network::new(json!({"routes": [{"pool": "pool", "balance": "session_hash", "attempts": 5}]}));
    let mut tried = Tried::default();
    let peers = [(); 2].map(|()| network.attempt(&ccr(2), &mut tried, AttemptEnd::LinkLost).unwrap());
    assert_eq!(peers[1], peers[0]);
    assert!(matches!(network.decide(&ccr(2), &tried), Decision::Park(Wait::Room(_))));
}

#[test]
fn a_failover_waits_briefly_for_a_full_member_before_it_takes_its_servers_other_link() {
    let mut network = Network::new(json!({"pools": [{"id": "pool", "peers": [A, B]}]}));
    let mut tried = Tried::default();
    assert_eq!(network.attempt(&ccr(1), &mut tried, AttemptEnd::LinkLost).unwrap(), A);
    let full = profile(&network.snapshot, B).id.index as usize;
    let space = Space { link_has_room: &|link| link.slot() != full, ..Space::AMPLE };
    assert!(matches!(network.decide_within(&ccr(1), &tried, &space), Decision::Park(Wait::Room(_))));
    tried.wait_for_room(at(0));
    network.selection.begin_turn(at(50), false);
    let Decision::Send(hop) = network.decide_within(&ccr(1), &tried, &space) else { panic!("it must be sent") };
    assert_eq!(hop.peer, profile(&network.snapshot, A).id);
}

#[test]
fn a_hashed_requests_last_attempt_waits_to_see_whether_its_server_is_going_down() {
    for (deadline, wait) in [("1s", 50), ("40ms", 20)] {
        let route = json!({"pool": "pool", "balance": "session_hash", "attempts": 2, "deadline": deadline});
        let mut network = Network::new(json!({"routes": [route]}));
        let mut tried = Tried::default();
        let server = network.attempt(&ccr(1), &mut tried, AttemptEnd::LinkLost).unwrap();
        tried.wait_for_room(at(0));
        network.selection.begin_turn(at(wait - 1), false);
        assert!(matches!(network.decide(&ccr(1), &tried), Decision::Park(Wait::Room(_))));
        network.selection.begin_turn(at(wait), false);
        let Decision::Send(hop) = network.decide(&ccr(1), &tried) else { panic!("it must be sent") };
        assert_eq!(hop.peer, profile(&network.snapshot, &server).id);

        network.selection.begin_turn(at(1), false);
        network.change(&server, ConnectionState::default());
        assert_ne!(network.attempt(&ccr(1), &mut tried, AttemptEnd::TimedOut).unwrap(), server);
    }
}

#[test]
fn a_bounce_by_a_closed_link_counts_as_its_loss_and_a_full_links_server_has_one_more_chance() {
    for (is_link_up, stays) in [(false, true), (true, false)] {
        let mut network = Network::new(json!({"routes": [{"pool": "pool", "balance": "session_hash"}]}));
        let mut tried = Tried::default();
        let [server, _] = [(); 2].map(|()| network.attempt(&ccr(2), &mut tried, AttemptEnd::Bounced { is_link_up }));
        assert_eq!(matches!(network.decide(&ccr(2), &tried), Decision::Park(Wait::Room(_))), stays);
        tried.wait_for_room(at(0));
        network.selection.begin_turn(at(50), false);
        assert_eq!(network.attempt(&ccr(2), &mut tried, AttemptEnd::TimedOut) == server, stays);
    }
}
