//! What can be asked of a store, and what it replies.

use std::time::Duration;

use super::keys::{self, FormerKeys};
use super::record::{Record, Restart, Slot, State, Subject};
use super::search::Search;
use crate::time::Time;
use crate::wire::same_name;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Verb {
    /// Gives the subject's own record, or else the one that the search finds.
    #[default]
    Find,
    /// The same, and claims the host that the search finds for the subject.
    Join,
    /// Claims the host of another of the subscriber's records, unless that is avoided, or else `host`.
    Claim,
    /// Confirms the record with `host` and `peer`. A dependent session also renews its parent.
    Write(Writing),
    /// Gives a confirmed record, and its parent, a new `life`.
    Renew,
    /// Removes the record if it is only claimed. With a `host`, also the subscriber's other claims on that.
    Withdraw,
    /// Removes the record. One that is only claimed becomes `Ended`, as does any if the termination may be repeated.
    End { may_be_repeated: bool },
    /// `host` knows nothing of the session. Removes a confirmed record if that is its server or its gateway.
    Disown,
    /// Removes the one confirmed record that an operator means: by its own key, or else by the search.
    Delete,
    /// The subject's gateway runs under its `state_id`. If that is higher than any before, older records can be ended.
    NoteStart { ends_older: bool },
}

/// What a `Write` does if there is a record already, or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writing {
    /// It is a new session, and ends those that it replaces.
    Opens,
    /// The same, where its claim found the subscriber with no other record, so that there is none to replace.
    OpensFirst,
    /// It is merged into any record.
    Merges,
    /// The same, but nothing is written if the record has gone meanwhile.
    Updates,
    /// As `Updates`, but the subject's IPv4 address is one that the session gives up.
    ReleasesIpv4,
    /// The request went without its look-up, so a record that exists keeps its host.
    FillsIn,
}

#[derive(Clone, Copy, Debug)]
pub struct Operation<'a> {
    pub verb: Verb,
    pub subject: &'a Subject,
    pub search: Search<&'a [u64]>,
    /// Only for Redis.
    pub former_keys: Option<&'a FormerKeys>,
    pub host: &'a [u8],
    /// If it is empty, the record's stays.
    pub peer: &'a [u8],
    /// Names, with spaces between them.
    pub avoided: &'a [u8],
    /// Kept with the record.
    pub note: u32,
    pub life: Duration,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reply<Text> {
    Found(Found<Text>),
    Nothing,
    /// The embedded store is at its capacity.
    Full,
    #[default]
    Down,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Found<Text> {
    pub host: Text,
    pub peer: Text,
    pub note: u32,
    pub age: Duration,
    pub state: State,
    /// It is the subject's own record, and was there before.
    pub is_own: bool,
    /// It is a claim that has just been made, and its subscriber has no other record.
    pub is_first: bool,
}

impl Verb {
    /// Whether it is of no use once its request has stopped waiting.
    #[inline]
    pub fn is_question(self) -> bool {
        matches!(self, Verb::Find | Verb::Join | Verb::Claim)
    }
}

impl Writing {
    pub fn needs_record(self) -> bool {
        matches!(self, Writing::Updates | Writing::ReleasesIpv4)
    }

    #[inline]
    pub fn opens(self) -> bool {
        matches!(self, Writing::Opens | Writing::OpensFirst)
    }
}

impl<'a> Operation<'a> {
    #[inline]
    pub fn new(verb: Verb, subject: &'a Subject) -> Operation<'a> {
        Operation {
            verb,
            subject,
            search: Search::default(),
            former_keys: None,
            host: &[],
            peer: &[],
            avoided: &[],
            note: 0,
            life: Duration::ZERO,
        }
    }

    pub fn restart(&self) -> Restart {
        Restart { gateway: self.subject.gateway, state_id: self.subject.state_id }
    }

    /// Whether a `Claim` may follow the record.
    pub fn may_follow(&self, record: &Record<&[u8]>) -> bool {
        let is_its = |name: &[u8]| same_name(name, record.host) || same_name(name, record.peer);
        record.state != State::Ended && !self.avoided.split(|byte| *byte == b' ').any(is_its)
    }

    /// Whether a `Withdraw` removes this record of the same subscriber too.
    pub fn withdraws(&self, record: &Record<&[u8]>) -> bool {
        record.state == State::Claimed && same_name(record.host, self.host)
    }

    /// Whether no other shared key of the subject says better which session is meant.
    pub fn is_surest(&self, slot: Slot) -> bool {
        slot.is_address() || !self.subject.keys().any(|(given, _)| given.is_address())
    }

    /// Whether an `End` applies to the record. No peer outside can end a session that was opened inside.
    pub fn ends<Host>(&self, record: &Record<Host>) -> bool {
        let opener = record.subject.gateway;
        !keys::is_outside(self.subject.gateway) || opener == 0 || keys::is_outside(opener)
    }

    /// Whether a `Disown` removes the record.
    pub fn disowns(&self, record: &Record<&[u8]>) -> bool {
        let is_gateway = |is_outside| keys::gateway(self.host, is_outside) == record.subject.gateway;
        let is_server = same_name(record.host, self.host) || same_name(record.peer, self.host);
        record.state == State::Confirmed && (is_server || is_gateway(false) || is_gateway(true))
    }

    /// The record that a `Write` leaves in place of `old`. `None` if it changes nothing.
    #[inline]
    pub fn written_over<'b>(&self, old: Option<&Record<&'b [u8]>>, now: Time) -> Option<Record<&'b [u8]>>
    where
        'a: 'b,
    {
        let Verb::Write(writing) = self.verb else { return None };
        let subject = self.subject.as_recorded(State::Confirmed);
        let peer = if self.peer.is_empty() { self.host } else { self.peer };
        let new = Record {
            subject,
            state: State::Confirmed,
            parent: 0,
            host: self.host,
            peer,
            note: self.note,
            written: now,
        };
        let Some(old) = old else { return (!writing.needs_record()).then_some(new) };
        let mut subject = if writing.opens() { subject } else { old.subject.updated_by(&subject) };
        if writing == Writing::ReleasesIpv4 {
            let held = old.subject.key(Slot::Ipv4);
            subject.shared[Slot::Ipv4 as usize] = if subject.key(Slot::Ipv4) == held { 0 } else { held };
        }
        let merged = Record { subject, parent: old.parent, ..new };
        match old.state {
            State::Ended => None,
            State::Confirmed if writing == Writing::FillsIn => {
                Some(Record { host: old.host, peer: old.peer, ..merged })
            }
            _ if self.peer.is_empty() && same_name(old.host, self.host) => Some(Record { peer: old.peer, ..merged }),
            _ => Some(merged),
        }
    }
}

impl<'a> Reply<&'a [u8]> {
    #[inline]
    pub fn found(record: &Record<&'a [u8]>, is_own: bool, now: Time) -> Reply<&'a [u8]> {
        let Record { host, peer, note, state, written, .. } = *record;
        Reply::Found(Found { host, peer, note, age: now - written, state, is_own, is_first: false })
    }
}

impl<Text> Reply<Text> {
    /// For an operation that has changed a record. Nobody reads a host from that reply.
    #[inline]
    pub fn done() -> Reply<Text>
    where
        Text: Default,
    {
        Reply::Found(Found::default())
    }

    #[inline]
    pub fn map_text<'a, Other>(&'a self, mut change: impl FnMut(&'a Text) -> Other) -> Reply<Other> {
        match *self {
            Reply::Found(Found { ref host, ref peer, note, age, state, is_own, is_first }) => {
                Reply::Found(Found { host: change(host), peer: change(peer), note, age, state, is_own, is_first })
            }
            Reply::Nothing => Reply::Nothing,
            Reply::Full => Reply::Full,
            Reply::Down => Reply::Down,
        }
    }
}
