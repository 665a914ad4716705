//! An operation that has left its batch, to wait and run on its own.

use crate::control::store::mailbox::Requester;
use crate::store::{FormerKeys, Key, Operation, Search, Subject, Terms, Verb};
use crate::time::Time;

pub struct Task {
    /// With the ticket. `None` once it has had its reply.
    pub requester: Option<(Requester, u64)>,
    /// It has failed before, and is being tried again.
    pub is_kept: bool,
    pub terms: Terms,
    /// When it came, as a Unix time that no other task has.
    pub stamp: Time,
    pub verb: Verb,
    subject: Subject,
    search: Search<Box<[u64]>>,
    former_keys: Option<FormerKeys>,
    host: Box<[u8]>,
    peer: Box<[u8]>,
    avoided: Box<[u8]>,
    note: u32,
    life: std::time::Duration,
}

impl Task {
    pub fn new(operation: Operation, terms: Terms, stamp: Time) -> Box<Task> {
        let Operation { verb, subject, search, former_keys, host, peer, avoided, note, life } = operation;
        Box::new(Task {
            requester: None,
            is_kept: false,
            terms,
            stamp,
            verb,
            subject: *subject,
            search: search.with_gateways(search.gateways.into()),
            former_keys: former_keys.copied(),
            host: host.into(),
            peer: peer.into(),
            avoided: avoided.into(),
            note,
            life,
        })
    }

    pub fn operation(&self) -> Operation<'_> {
        Operation {
            verb: self.verb,
            subject: &self.subject,
            search: self.search.with_gateways(&self.search.gateways),
            former_keys: self.former_keys.as_ref(),
            host: &self.host,
            peer: &self.peer,
            avoided: &self.avoided,
            note: self.note,
            life: self.life,
        }
    }

    /// The key of its session, or its gateway. The tasks of one sequence run one after another, in their order.
    pub fn sequence(&self) -> Key {
        if matches!(self.verb, Verb::NoteStart { .. }) { self.subject.gateway.into() } else { self.subject.own }
    }

    /// A claim expires by itself, and an operator is told that a deletion has failed.
    pub fn is_worth_keeping(&self) -> bool {
        !self.verb.is_question() && !matches!(self.verb, Verb::Withdraw | Verb::Delete)
    }

    /// Whether what it would write has expired by `now`, which is by the workers' clock.
    pub fn has_expired(&self, now: Time) -> bool {
        matches!(self.verb, Verb::Write(_) | Verb::Renew) && self.terms.asked + self.life <= now
    }
}
