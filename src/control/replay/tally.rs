//! Counts what a replay finds.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use serde::Serialize;

use super::example::Example;
use super::outcome::{Described, Outcome};
use super::sender::Basis;
use crate::wire::Name;

const MAX_GROUPS: usize = 1000;
/// Of those, so that harmless differences cannot crowd out the others.
const GROUPS_KEPT_FOR_FAILURES: usize = 200;
const MAX_STRANGERS: usize = 5;

#[derive(Default)]
pub struct Tally {
    messages: u64,
    replayed: u64,
    different: u64,
    newly_failing: u64,
    /// By a hash of the two outcomes, which may each list thousands of peers.
    groups: HashMap<u64, Group>,
    hasher: RandomState,
    senders: BTreeMap<Basis, u64>,
    skipped: BTreeMap<Skip, u64>,
    caveats: BTreeMap<Caveat, u64>,
    strangers: Vec<Name>,
}

/// Why a message is not replayed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Skip {
    Answer,
    BaseProtocol,
    OwnCopy,
    Retry,
    Truncated,
    NotAdmitted,
}

/// Why a request may fare otherwise than the replay says.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Caveat {
    Shortened,
    UnknownSender,
    Binding,
    StatefulCheck,
    Dns,
}

/// What a replay has found.
#[derive(Serialize)]
pub struct Replayed {
    messages: u64,
    /// Those that were replayed.
    requests: u64,
    different: u64,
    /// Those that were relayed, and no longer would be.
    newly_failing: u64,
    /// Those that newly fail first, and then the largest.
    groups: Vec<Group>,
    /// Different requests for whose group there was no room.
    ungrouped: u64,
    senders: Vec<Count>,
    skipped: Vec<Count>,
    uncertain: Vec<Count>,
    /// The first few senders that neither configuration admits.
    unknown_senders: Vec<Name>,
}

#[derive(Serialize)]
struct Group {
    requests: u64,
    newly_failing: bool,
    before: Described,
    after: Described,
    example: Example,
}

#[derive(Serialize)]
struct Count {
    reason: &'static str,
    text: &'static str,
    count: u64,
}

impl Tally {
    pub fn count_message(&mut self) {
        self.messages += 1;
    }

    pub fn messages(&self) -> u64 {
        self.messages
    }

    pub fn count_skipped(&mut self, skip: Skip) {
        *self.skipped.entry(skip).or_default() += 1;
    }

    pub fn count_caveat(&mut self, caveat: Caveat) {
        *self.caveats.entry(caveat).or_default() += 1;
    }

    pub fn note_stranger(&mut self, host: &Name) {
        if self.strangers.len() < MAX_STRANGERS && !self.strangers.contains(host) {
            self.strangers.push(host.clone());
        }
    }

    pub fn count_replayed(&mut self, basis: Basis, outcomes: &[Outcome; 2]) {
        self.replayed += 1;
        *self.senders.entry(basis).or_default() += 1;
        if outcomes.iter().any(Outcome::may_be_bound) {
            self.count_caveat(Caveat::Binding);
        }
        if outcomes.iter().any(Outcome::has_stateful_check) {
            self.count_caveat(Caveat::StatefulCheck);
        }
        if outcomes.iter().any(Outcome::needs_dns) {
            self.count_caveat(Caveat::Dns);
        }
    }

    /// `example` is called for the first of each group.
    pub fn count_different(&mut self, [before, after]: &[Outcome; 2], example: impl FnOnce() -> Example) {
        self.different += 1;
        let newly_failing = before.is_relayed() && !after.is_relayed();
        self.newly_failing += u64::from(newly_failing);
        let room = if newly_failing { MAX_GROUPS } else { MAX_GROUPS - GROUPS_KEPT_FOR_FAILURES };
        let key = self.hasher.hash_one((before.group(), after.group()));
        if let Some(group) = self.groups.get_mut(&key) {
            group.requests += 1;
        } else if self.groups.len() < room {
            let group = Group {
                requests: 1,
                newly_failing,
                before: before.describe(after),
                after: after.describe(before),
                example: example(),
            };
            self.groups.insert(key, group);
        }
    }

    pub fn finish(self) -> Replayed {
        let mut groups = Vec::from_iter(self.groups.into_values());
        groups.sort_by_key(|group| (!group.newly_failing, Reverse(group.requests), group.example.message()));
        Replayed {
            messages: self.messages,
            requests: self.replayed,
            different: self.different,
            newly_failing: self.newly_failing,
            ungrouped: self.different - groups.iter().map(|group| group.requests).sum::<u64>(),
            groups,
            senders: counts(self.senders, Basis::label_and_text),
            skipped: counts(self.skipped, Skip::label_and_text),
            uncertain: counts(self.caveats, Caveat::label_and_text),
            unknown_senders: self.strangers,
        }
    }
}

fn counts<T>(counted: BTreeMap<T, u64>, describe: fn(T) -> (&'static str, &'static str)) -> Vec<Count> {
    let count = |(reason, count)| {
        let (reason, text) = describe(reason);
        Count { reason, text, count }
    };
    counted.into_iter().map(count).collect()
}

impl Skip {
    fn label_and_text(self) -> (&'static str, &'static str) {
        match self {
            Skip::Answer => ("answer", "answers"),
            Skip::BaseProtocol => ("base_protocol", "CERs, DWRs, DPRs and their answers"),
            Skip::OwnCopy => ("forwarded", "copies that the router sent on"),
            Skip::Retry => ("retry", "further attempts at a traced request"),
            Skip::Truncated => ("truncated", "messages that are cut short, or have the wrong length"),
            Skip::NotAdmitted => ("not_admitted", "requests of senders that neither configuration admits"),
        }
    }
}

impl Caveat {
    fn label_and_text(self) -> (&'static str, &'static str) {
        match self {
            Caveat::Shortened => {
                ("shortened", "shortened or concealed by the history, so the real requests may fare otherwise")
            }
            Caveat::UnknownSender => {
                ("unknown_sender", "from no known peer, so taken as from a trusted one, unscreened")
            }
            Caveat::Binding => ("binding", "on a route that binds, so a binding may choose another peer"),
            Caveat::StatefulCheck => ("stateful_check", "still to pass a check of the subscriber's registration"),
            Caveat::Dns => ("dns", "for peers that DNS would have to give"),
        }
    }
}
