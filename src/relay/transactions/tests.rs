use std::rc::Rc;

use serde_json::json;

use super::{Parked, Transaction, Transactions};
use crate::peer::LinkId;
use crate::relay::decision::{Hop, Queue, Room, StoreRequest, Wait};
use crate::relay::fixtures::*;
use crate::relay::outcome::AttemptEnd;
use crate::relay::refusal::Incident;
use crate::relay::source::Source;
use crate::time::Time;
use crate::traffic::Class;

const FOR_STORE: Wait = Wait::Store(StoreRequest::Binding);

fn source() -> Rc<Source> {
    client(&snapshot(json!({})))
}

fn add(table: &mut Transactions, source: &Rc<Source>, deadline: Time) -> u32 {
    let transaction = table.begin(source, frame(&ccr(1)), Time::START);
    let id = table.next_id();
    table.insert(id, deadline, transaction);
    id
}

fn transaction(source: &Rc<Source>) -> Box<Transaction> {
    Transactions::new(0, 1, 0).begin(source, frame(&ccr(1)), Time::START)
}

#[test]
fn ids_name_their_worker_and_survive_growth_and_wrapping() {
    let source = source();
    let mut table = Transactions::new(2, 3, u32::MAX - 100);
    let ids: Vec<_> = (0..5000).map(|_| add(&mut table, &source, at(1000))).collect();
    let other_worker = Transactions::new(0, 3, 0);
    assert_eq!(table.sent_on(LinkId::default()), ids);
    for id in ids {
        assert_eq!(other_worker.foreign_owner(id), Some(2));
        assert_eq!(id >> 31, 0, "the top bit is for the base protocol's requests");
        assert!(table.take(id).is_some());
        assert!(table.take(id).is_none());
    }
}

#[test]
fn a_slow_request_keeps_its_place_while_many_others_pass() {
    let source = source();
    let mut table = Transactions::new(0, 1, 0);
    let slow = add(&mut table, &source, at(9000));
    for _ in 0..5000 {
        let id = add(&mut table, &source, at(1000));
        assert!(table.take(id.wrapping_sub(1 << 13)).is_none(), "an old id in the same slot");
        assert!(table.take(id).is_some());
    }
    assert_eq!(table.overdue(at(8000)), [0; 0]);
    assert_eq!(table.overdue(table.next_sweep()), [slow]);
}

#[test]
fn a_recycled_transaction_keeps_nothing_of_its_last_request() {
    let source = source();
    let mut table = Transactions::new(0, 1, 0);
    let mut used = table.begin(&source, frame(&ccr(1)), Time::START);
    used.progress.attempt_began(Hop::default());
    used.progress.tried.wait_for_room(at(1));
    used.progress.setback.keep(Hop::default(), AttemptEnd::TimedOut, false);
    table.recycle(used);

    let request = ccr(2);
    let mut fresh = table.begin(&source, frame(&request), Time::START);
    assert_eq!(fresh.request, request.as_bytes());
    assert_eq!(fresh.progress.last_hop(), None);
    assert!(!fresh.progress.tried.has_history());
    assert!(fresh.progress.setback.take().is_none());
}

#[test]
fn a_large_request_that_is_turned_away_takes_no_room_from_the_next() {
    let source = source();
    let mut table = Transactions::new(0, 1, 0);
    let mut large = ccr(1);
    large.push(9000, vec![0; 100_000]);
    let refused = table.begin(&source, frame(&large), Time::START);
    table.recycle(refused);
    add(&mut table, &source, at(1000));
    assert!(table.held().bytes <= 2048);
}

#[test]
fn a_late_reply_does_not_take_the_request_that_now_has_its_place() {
    let snapshot = snapshot(json!({}));
    let mut parked = Parked::default();
    let late = parked.reserve(FOR_STORE, Class::default(), &snapshot).unwrap();
    parked.insert(transaction(&source()), FOR_STORE, at(100));
    assert_eq!(parked.take_due(at(99)).len(), 0);
    assert_eq!(parked.take_due(at(100)).len(), 1);

    let current = parked.reserve(FOR_STORE, Class::default(), &snapshot).unwrap();
    parked.insert(transaction(&source()), FOR_STORE, at(200));
    assert!(parked.take(late).is_none());
    assert!(parked.take(current).is_some());
    assert_eq!(parked.bytes(), 0);
    assert_eq!(parked.deadline(), Time::NEVER);
}

#[test]
fn each_wait_has_its_own_bound_and_only_discovery_is_woken() {
    let snapshot = snapshot(json!({"bindings": {"queue": 1}}));
    let mut parked = Parked::default();
    parked.insert(transaction(&source()), FOR_STORE, at(100));
    assert_eq!(parked.reserve(Wait::Record, Class::default(), &snapshot), None);
    assert!(parked.reserve(Wait::Discovery, Class::default(), &snapshot).is_some());

    for deadline in [at(3000), at(2000)] {
        parked.insert(transaction(&source()), Wait::Discovery, deadline);
    }
    parked.wake_discovery();
    let woken: Vec<_> = parked.take_due(at(1)).iter().map(|entry| entry.deadline).collect();
    assert_eq!(woken, [at(3000), at(2000)]);
    assert_eq!(parked.deadline(), at(100));
}

#[test]
fn a_queue_gives_the_oldest_request_first_whenever_it_joined() {
    let source = source();
    let mut table = Transactions::new(0, 1, 0);
    let requests = [(); 3].map(|()| table.begin(&source, frame(&ccr(1)), Time::START));
    let room = Room { queue: Queue::Peer(source.profile.id), cause: Incident::NoPeer };
    let mut parked = Parked::default();
    let [first, second, third] = requests;
    for request in [second, third, first] {
        parked.enqueue(request, room, at(100));
    }
    let served = Vec::from_iter(std::iter::from_fn(|| parked.dequeue(room.queue)).map(|request| request.arrival));
    assert_eq!(served, [1, 2, 3]);
}
