use std::time::Duration;

use super::*;
use crate::store::{Kind, Operation, Subject, Terms, Verb, Writing};

const VERBS: [Verb; 16] = [
    Verb::Find,
    Verb::Join,
    Verb::Claim,
    Verb::Claim,
    Verb::Write(Writing::Opens),
    Verb::Write(Writing::Merges),
    Verb::Write(Writing::Updates),
    Verb::Write(Writing::FillsIn),
    Verb::Write(Writing::ReleasesIpv4),
    Verb::Renew,
    Verb::Withdraw,
    Verb::End { may_be_repeated: false },
    Verb::End { may_be_repeated: true },
    Verb::Disown,
    Verb::Delete,
    Verb::NoteStart { ends_older: true },
];

/// From ranges so small that records share them. About half of its shared keys are missing.
fn random_subject(rng: &mut fastrand::Rng, second: u64) -> Subject {
    let own = rng.u128(1..300);
    let mut key = |slot: u128, bound| if rng.bool() { slot << 70 | rng.u128(1..bound) } else { 0 };
    Subject {
        kind: Kind::ALL[own as usize % Kind::ALL.len()],
        own,
        shared: [key(1, 9), key(2, 9), key(3, 3), key(4, 9)],
        apn: rng.u32(..3),
        ip_domain: 0,
        gateway: rng.u64(1..3),
        state_id: second as u32 / 100,
    }
}

fn run_random_batch(store: &mut Memory, rng: &mut fastrand::Rng, second: u64) {
    let mut batch = Batch::default();
    for _ in 0..20 {
        let subject = random_subject(rng, second);
        let (host, peer) = ([b'a' + rng.u8(..5)], [b'a' + rng.u8(..5)]);
        let life = Duration::from_secs(rng.u64(..50));
        let verb = rng.choice(VERBS).unwrap();
        batch.push(0, Operation { host: &host, peer: &peer, avoided: b"a b", life, ..Operation::new(verb, &subject) });
    }
    batch.seal(Terms { capacity: 100, ..Terms::default() });
    store.run(&mut batch, false, at(second));
    assert_eq!(batch.replies().len(), batch.len());
}

fn at(seconds: u64) -> Time {
    Time::START + Duration::from_secs(seconds)
}

/// Each confirmed record as bytes, in order.
fn contents(store: &Memory) -> Vec<Vec<u8>> {
    let copy = |at| {
        let mut bytes = Vec::new();
        store.copy(at..at + 1, &mut bytes);
        bytes
    };
    let mut all = Vec::from_iter((0..store.table.positions()).map(copy).filter(|bytes| !bytes.is_empty()));
    all.sort();
    all
}

#[test]
fn nothing_is_left_once_every_record_has_ended_or_expired() {
    let mut store = Memory::default();
    let mut rng = fastrand::Rng::with_seed(8);
    for second in 0..2000 {
        run_random_batch(&mut store, &mut rng, second);
        store.sweep(at(second));
        store.table.assert_consistent();
        assert!(store.len() <= 100 && store.table.ended() <= 100);
    }
    store.sweep(at(9999));
    assert_eq!(store.len() + store.table.ended(), 0);
    store.table.assert_consistent();
}

#[test]
fn the_journal_gives_back_every_confirmed_record_and_no_other() {
    let (mut store, mut copy) = (Memory::default(), Memory::default());
    let mut rng = fastrand::Rng::with_seed(9);
    store.begin_journal();
    for second in 0..1000 {
        run_random_batch(&mut store, &mut rng, second);
        store.sweep(at(second));
        let journal = std::mem::take(store.journal().unwrap());
        let mut rest = &journal[..];
        while !rest.is_empty() {
            copy.restore(Change::read(&mut rest).unwrap(), at(second));
        }
        copy.sweep(at(second));
        assert_eq!(contents(&copy), contents(&store), "after {second} s");
    }
    assert!(contents(&store).len() > 10);
}

#[test]
fn a_late_batch_has_its_writes_made_and_its_questions_passed_over() {
    let subject = Subject::registration(1);
    let mut batch = Batch::default();
    let write = Operation::new(Verb::Write(Writing::Merges), &subject);
    batch.push(0, Operation { host: b"a", life: Duration::MAX, ..write });
    batch.push(1, Operation::new(Verb::Find, &subject));
    batch.seal(Terms { capacity: 1, ..Terms::default() });
    let mut store = Memory::default();
    store.run(&mut batch, true, at(0));
    assert_eq!((store.len(), batch.replies().last()), (1, Some((1, Reply::Down))));
}
