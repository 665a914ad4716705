use std::sync::Arc;

use fastrand::Rng;
use serde_json::json;

use super::{AcceptedCer, Action, ConnectionEvent, ConnectionId, Connections, Opened, Record};
use crate::peer::{Capabilities, Cause, LinkId, Security, Status};
use crate::relay::fixtures::*;
use crate::relay::outcome::AttemptEnd;
use crate::relay::snapshot::Snapshot;
use crate::traffic::Class;
use crate::wire::codes::{application, command};
use crate::wire::{Header, Name};

/// Worker 0 of two, which has accepted `CLIENT`'s connection in slot 0.
fn with_open_link(snapshot: &Arc<Snapshot>) -> (Connections, LinkId) {
    let mut connections = Connections::new(0, 2, snapshot.clone(), Rng::with_seed(1));
    let peer = profile(snapshot, CLIENT);
    connections.adopt(peer);
    let announced = Capabilities {
        host: peer.config.host.clone(),
        realm: Name::new(REALM).unwrap(),
        applications: vec![application::GX],
        offers_tls: false,
        state_id: None,
        product: Default::default(),
    };
    let cer = AcceptedCer {
        connection: ConnectionId { peer: peer.id, number: 0 },
        cer: Header::request(command::CAPABILITIES_EXCHANGE, 1),
        announced,
        origin: snapshot.identity.origin.clone(),
    };
    let opened = Opened { socket: 7, local_addresses: vec![[127, 0, 0, 1].into()], security: Security::Clear };
    connections.accepted(0, opened, cer);
    let Some(ConnectionEvent::Changed(_, state)) = connections.poll_event() else { panic!("it must open") };
    assert_eq!(state.status, Status::Open);
    assert_eq!(commands_sent(&mut connections), [command::CAPABILITIES_EXCHANGE]);
    (connections, state.link.unwrap().id)
}

/// The first of each buffer.
fn commands_sent(connections: &mut Connections) -> Vec<u32> {
    let mut commands = Vec::new();
    while let Some(Action::Send { slot, bytes }) = connections.poll_action() {
        commands.push(Header::read(&bytes).unwrap().command);
        connections.sent(slot, bytes);
    }
    commands
}

fn records_for_the_other_worker(connections: &mut Connections) -> Vec<Record> {
    let batches = connections.outbox().filled().map(|(_, batch)| std::mem::take(batch));
    batches.flat_map(|batch| batch.records().to_vec()).collect()
}

#[test]
fn the_dpr_waits_until_every_attempt_and_request_has_ended_however_it_does() {
    let (mut connections, link) = with_open_link(&snapshot(json!({})));
    connections.queue_request(link, Class::default(), at(60_000)).unwrap();
    connections.request_began(link);
    connections.reconnect(connections.peer_on(link).unwrap());
    let mut sends_dpr = |end: &dyn Fn(&mut Connections)| {
        end(&mut connections);
        connections.finish_drains();
        commands_sent(&mut connections) == [command::DISCONNECT_PEER]
    };
    assert!(!sends_dpr(&|_| {}));
    assert!(!sends_dpr(&|connections| assert!(connections.request_ended(link).is_some())));
    assert!(sends_dpr(&|connections| connections.attempt_ended(link, AttemptEnd::TimedOut)));
}

#[test]
fn another_workers_link_is_told_only_of_the_ends_that_it_cannot_see() {
    let (mut connections, _) = with_open_link(&snapshot(json!({})));
    records_for_the_other_worker(&mut connections);
    let remote = LinkId::new(1, 0, 1);
    let answer = answer_to(&ccr(1), SERVERS[0], 2001);
    connections.attempt_ended(remote, AttemptEnd::Answered(&scanned(&answer)));
    connections.attempt_ended(remote, AttemptEnd::Bounced { is_link_up: true });
    connections.attempt_ended(remote, AttemptEnd::TimedOut);
    connections.nothing_ended(remote);
    let records = records_for_the_other_worker(&mut connections);
    assert!(
        matches!(records[..], [Record::Unanswered { change: -1, .. }, Record::Unanswered { change: 1, .. }]),
        "{records:?}"
    );
}

#[test]
fn a_request_from_another_worker_is_bounced_once_the_link_is_closing() {
    let (mut connections, link) = with_open_link(&snapshot(json!({})));
    let request = ccr(1);
    connections.take_request(1, link, request.as_bytes(), Class::default(), at(5000));
    assert_eq!(commands_sent(&mut connections), [command::CREDIT_CONTROL]);
    connections.reconnect(connections.peer_on(link).unwrap());
    records_for_the_other_worker(&mut connections);
    connections.take_request(1, link, request.as_bytes(), Class::default(), at(5000));
    assert!(matches!(records_for_the_other_worker(&mut connections)[..], [Record::Bounced { .. }]));
}

#[test]
fn a_link_is_known_to_be_down_before_its_requests_fail_over() {
    let (mut connections, link) = with_open_link(&snapshot(json!({})));
    connections.queue_request(link, Class::default(), at(5000)).unwrap();
    connections.closed(0, Cause::Closed);
    let events: Vec<_> = std::iter::from_fn(|| connections.poll_event()).collect();
    assert!(
        matches!(
            events[..],
            [ConnectionEvent::Changed(..), ConnectionEvent::Closed { socket: 7, .. }, ConnectionEvent::Lost(_)]
        ),
        "{events:?}"
    );
    assert!(connections.source(link).is_none());
}
