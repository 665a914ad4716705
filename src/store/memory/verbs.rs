//! What each verb does to the table.

use std::time::Duration;

use super::Memory;
use super::hosts::HostId;
use super::table::Row;
use crate::store::{CLAIM_LIFE, Key, Kind, Operation, Record, Reply, Slot, State, Subject, Verb, Writing};
use crate::time::Time;
use crate::wire::same_name;

/// What an operation came to.
enum Outcome {
    /// The subject's record, which was there before.
    Own(usize),
    Other(usize),
    Written,
    Nothing,
    Full,
}

impl Memory {
    #[inline]
    pub fn perform(&mut self, operation: &Operation, capacity: usize, now: Time) -> Reply<&[u8]> {
        let own = self.live_record(operation.subject.own, now);
        let has_room = own.is_some_and(|at| self.state(at) != State::Ended) || self.table.len() < capacity;
        let outcome = match operation.verb {
            Verb::Find => self.find(operation, own, now),
            Verb::Join => self.join(operation, own, has_room, now),
            Verb::Claim => self.claim(operation, own, has_room, now),
            Verb::Write(writing) => self.write(operation, writing, own, has_room, now),
            Verb::Renew => self.renew(own, operation.life, now),
            Verb::Withdraw => self.withdraw(operation, own),
            Verb::End { may_be_repeated } => {
                let ended = own.filter(|at| operation.ends(&self.table.row(*at).record));
                self.end(ended, may_be_repeated, capacity, now)
            }
            Verb::Disown => self.remove(own.filter(|at| operation.disowns(&self.table.with_names(*at)))),
            Verb::Delete => self.delete(operation, own, now),
            Verb::NoteStart { ends_older } => {
                self.restarts.note(operation.restart(), ends_older);
                Outcome::Nothing
            }
        };
        match outcome {
            Outcome::Own(at) => Reply::found(&self.table.with_names(at), true, now),
            Outcome::Other(at) => Reply::found(&self.table.with_names(at), false, now),
            Outcome::Written => Reply::done(),
            Outcome::Nothing => Reply::Nothing,
            Outcome::Full => Reply::Full,
        }
    }

    /// For a store that has only some of the records. Another store's may fit better than one that is found by less
    /// than the request's surest key, and a session that does not join another has its own.
    pub fn find_if_sure(&mut self, operation: &Operation, now: Time) -> Option<Reply<&[u8]>> {
        let own = self.live_record(operation.subject.own, now);
        let may_search = operation.verb == Verb::Join || operation.subject.own == 0;
        let found = own.or_else(|| self.search(operation, |slot| may_search && operation.is_surest(slot), now))?;
        Some(Reply::found(&self.table.with_names(found), own.is_some(), now))
    }

    /// What a claim would follow. Nothing is written.
    pub fn find_for_claim(&self, claim: &Operation, now: Time) -> Option<Reply<&[u8]>> {
        self.followed_by(claim, now).map(|at| Reply::found(&self.table.with_names(at), false, now))
    }

    fn find(&self, operation: &Operation, own: Option<usize>, now: Time) -> Outcome {
        match own {
            Some(at) => Outcome::Own(at),
            None => self.search(operation, |_| true, now).map_or(Outcome::Nothing, Outcome::Other),
        }
    }

    /// A full store still gives the host.
    fn join(&mut self, operation: &Operation, own: Option<usize>, has_room: bool, now: Time) -> Outcome {
        if let Some(at) = own.filter(|at| self.state(*at) != State::Ended) {
            return Outcome::Own(at);
        }
        let Some(found) = self.search(operation, |_| true, now) else { return Outcome::Nothing };
        if has_room {
            let parent = self.table.row(found).record;
            self.put_claim(operation, own, (parent.host, parent.peer), parent.subject.own, now);
        }
        Outcome::Other(found)
    }

    #[inline]
    fn claim(&mut self, operation: &Operation, own: Option<usize>, has_room: bool, now: Time) -> Outcome {
        if let Some(at) = own.filter(|at| operation.may_follow(&self.table.with_names(*at))) {
            return Outcome::Own(at);
        }
        if !has_room {
            return Outcome::Full;
        }
        let subscriber = operation.subject.subscriber();
        let followed = self.followed_by(operation, now).map(|at| &self.table.row(at).record);
        let followed = followed.map(|record| (record.host, record.peer));
        let Some(hosts) = followed.or_else(|| self.table.host_ids(operation.host, operation.host)) else {
            return Outcome::Nothing;
        };
        let at = self.put_claim(operation, own, hosts, 0, now);
        if let Some((slot, key)) = subscriber.filter(|_| followed.is_some() || !operation.avoided.is_empty()) {
            self.settle_sharers(at, slot, key);
        }
        Outcome::Other(at)
    }

    /// The record of the same subscriber whose host a claim is to take.
    #[inline]
    fn followed_by(&self, claim: &Operation, now: Time) -> Option<usize> {
        let (slot, key) = claim.subject.subscriber()?;
        let others = self.live_sharers(slot, key, now).filter(|at| claim.may_follow(&self.table.with_names(*at)));
        others.max_by_key(|at| {
            let other = &self.table.row(*at).record;
            other.rank_for_claim(claim.subject, other.written)
        })
    }

    #[inline]
    fn put_claim(
        &mut self,
        operation: &Operation,
        own: Option<usize>,
        (host, peer): (HostId, HostId),
        parent: Key,
        now: Time,
    ) -> usize {
        let subject = operation.subject.as_recorded(State::Claimed);
        let written = self.next_written(now);
        let record = Record { subject, state: State::Claimed, parent, host, peer, note: 0, written };
        self.table.put(own, Row { record, expires: now + CLAIM_LIFE })
    }

    #[inline]
    fn write(
        &mut self,
        operation: &Operation,
        writing: Writing,
        own: Option<usize>,
        has_room: bool,
        now: Time,
    ) -> Outcome {
        let Some(given) = self.table.host_ids(operation.host, operation.peer) else { return Outcome::Nothing };
        let written = self.next_written(now);
        let old = own.map(|at| self.table.with_names(at));
        let Some(new) = operation.written_over(old.as_ref(), written) else { return Outcome::Nothing };
        if !has_room {
            return Outcome::Full;
        }
        // Each of its names is the one that was given, or else the old record's.
        let kept = own.map_or(given, |at| (self.table.row(at).record.host, self.table.row(at).record.peer));
        let host = if new.host == operation.host { given.0 } else { kept.0 };
        let peer = match new.peer {
            name if name == new.host => host,
            name if name == operation.peer => given.1,
            _ => kept.1,
        };
        let mut record = Record { host, peer, ..new.map_hosts(|_| host) };
        if record.subject.kind == Kind::Dependent {
            record.parent = self.renew_parent(operation, record.parent, now);
        }
        let opened = own.map_or(written, |at| self.table.row(at).record.written);
        let at = self.table.put(own, Row { record, expires: now + operation.life });
        for (slot, key) in record.subject.keys().filter(|(slot, key)| operation.subject.key(*slot) == *key) {
            if self.table.sharers(slot, key).any(|other| other != at) {
                if writing.opens() && !slot.is_address() {
                    self.remove_sharers(slot, key, |other| other.is_replaced_by(&record.subject, opened));
                }
                self.settle_sharers(at, slot, key);
            }
        }
        Outcome::Written
    }

    /// Returns its key. A request that named its PCRF made no `Join`, so the parent may have to be sought.
    fn renew_parent(&mut self, operation: &Operation, known: Key, now: Time) -> Key {
        let parent = self.live_record(known, now).or_else(|| {
            let found = self.search(operation, |_| true, now);
            found.filter(|at| same_name(self.table.with_names(*at).host, operation.host))
        });
        self.renew(parent, operation.life, now);
        parent.map_or(0, |at| self.table.row(at).record.subject.own)
    }

    fn renew(&mut self, own: Option<usize>, life: Duration, now: Time) -> Outcome {
        let Some(at) = own.filter(|at| self.state(*at) == State::Confirmed) else { return Outcome::Nothing };
        let parent = self.live_record(self.table.row(at).record.parent, now);
        self.extend(at, now + life);
        if let Some(parent) = parent.filter(|at| self.state(*at) == State::Confirmed) {
            self.extend(parent, now + life);
        }
        Outcome::Written
    }

    fn extend(&mut self, at: usize, expires: Time) {
        self.table.put(Some(at), Row { expires, ..*self.table.row(at) });
    }

    fn withdraw(&mut self, operation: &Operation, own: Option<usize>) -> Outcome {
        self.remove(own.filter(|at| self.state(*at) == State::Claimed));
        if let Some((slot, key)) = operation.subject.subscriber().filter(|_| !operation.host.is_empty()) {
            self.remove_sharers(slot, key, |other| operation.withdraws(other));
        }
        Outcome::Nothing
    }

    fn end(&mut self, own: Option<usize>, may_be_repeated: bool, capacity: usize, now: Time) -> Outcome {
        let Some(at) = own else { return Outcome::Nothing };
        let old = self.table.row(at).record;
        if !old.state.outlasts_termination(may_be_repeated) || self.table.ended() >= capacity {
            return self.remove(own);
        }
        let record = Record { subject: old.subject.as_recorded(State::Ended), state: State::Ended, ..old };
        self.table.put(own, Row { record, expires: now + CLAIM_LIFE });
        Outcome::Nothing
    }

    fn delete(&mut self, operation: &Operation, own: Option<usize>, now: Time) -> Outcome {
        let found = match operation.subject.own {
            0 => self.search(operation, |slot| operation.is_surest(slot), now),
            _ => own.filter(|at| self.state(*at) == State::Confirmed),
        };
        self.remove(found);
        if found.is_some() { Outcome::Written } else { Outcome::Nothing }
    }

    fn remove(&mut self, record: Option<usize>) -> Outcome {
        if let Some(at) = record {
            self.table.remove(at);
        }
        Outcome::Nothing
    }

    fn remove_sharers(&mut self, slot: Slot, key: Key, is_removed: impl Fn(&Record<&[u8]>) -> bool) {
        loop {
            let next = self.table.sharers(slot, key).find(|at| is_removed(&self.table.with_names(*at)));
            let Some(at) = next else { return };
            self.table.remove(at);
        }
    }

    /// The record at `at` has the key. Takes it from those that lose it, and from the oldest if there are too many.
    fn settle_sharers(&mut self, at: usize, slot: Slot, key: Key) {
        let subject = self.table.row(at).record.subject;
        loop {
            let others = || self.table.sharers(slot, key).filter(|other| *other != at);
            let record = |other: &usize| &self.table.row(*other).record;
            let loser = others().find(|other| slot.is_address() && subject.takes_address_from(&record(other).subject));
            let is_crowded = others().count() >= slot.most_sharers();
            let oldest = || others().min_by_key(|other| record(other).written).filter(|_| is_crowded);
            let Some(other) = loser.or_else(oldest) else { return };
            let mut row = *self.table.row(other);
            row.record.subject.shared[slot as usize] = 0;
            self.table.put(Some(other), row);
        }
    }

    fn search(&self, operation: &Operation, may_use: impl Fn(Slot) -> bool, now: Time) -> Option<usize> {
        let asked: &Subject = operation.subject;
        operation.search.keys(asked).filter(|(slot, _)| may_use(*slot)).find_map(|(slot, key)| {
            let rank = |at: usize| Some((operation.search.rank(asked, &self.table.row(at).record)?, at));
            self.live_sharers(slot, key, now).filter_map(rank).max().map(|(_, at)| at)
        })
    }

    /// One that is no longer live is removed on the way, so that its key is free.
    #[inline]
    fn live_record(&mut self, own: Key, now: Time) -> Option<usize> {
        let at = self.table.own(own)?;
        if self.is_live(at, now) {
            return Some(at);
        }
        self.table.remove(at);
        None
    }

    #[inline]
    fn live_sharers(&self, slot: Slot, key: Key, now: Time) -> impl Iterator<Item = usize> {
        self.table.sharers(slot, key).filter(move |at| self.is_live(*at, now))
    }

    #[inline]
    fn is_live(&self, at: usize, now: Time) -> bool {
        let row = self.table.row(at);
        now < row.expires && !self.restarts.has_ended(&row.record)
    }

    fn state(&self, at: usize) -> State {
        self.table.row(at).record.state
    }

    /// No two records are written at the same time, so that one is always the newer.
    #[inline]
    fn next_written(&mut self, now: Time) -> Time {
        self.last_written = now.max(self.last_written + Duration::from_nanos(1));
        self.last_written
    }
}
