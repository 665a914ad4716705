//! Operations on their way to a store, and replies on their way back. A batch is used again and again.

use std::ops::Range;
use std::time::Duration;

use super::keys::FormerKeys;
use super::operation::{Operation, Reply, Verb};
use super::record::Subject;
use super::search::Search;
use crate::config::{Bindings, WhenDown};
use crate::time::Time;

/// What the configuration says of the operations in one batch.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Terms {
    /// When the first was queued, by the workers' clock.
    pub asked: Time,
    /// How long a request waits for its reply.
    pub timeout: Duration,
    /// Of the embedded store.
    pub capacity: usize,
    /// A request is to be refused rather than sent to what may be the wrong host.
    pub refuses: bool,
}

type Span = Range<u32>;

#[derive(Clone, Debug)]
struct Entry {
    ticket: u64,
    verb: Verb,
    subject: Subject,
    search: Search<Span>,
    former_keys: Span,
    host: Span,
    peer: Span,
    avoided: Span,
    note: u32,
    life: Duration,
}

/// The replies in a batch need not be those to its own operations, as Redis gives each when it is ready.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    terms: Option<Terms>,
    entries: Vec<Entry>,
    gateways: Vec<u64>,
    former_keys: Vec<FormerKeys>,
    text: Vec<u8>,
    replies: Replies,
}

#[derive(Clone, Debug, Default)]
pub struct Replies {
    replies: Vec<(u64, Reply<Span>)>,
    text: Vec<u8>,
}

impl Terms {
    pub fn new(settings: &Bindings, asked: Time) -> Terms {
        let refuses = settings.when_down == WhenDown::Refuse;
        Terms { asked, timeout: settings.timeout.0, capacity: settings.capacity, refuses }
    }

    pub fn deadline(&self) -> Time {
        self.asked + self.timeout
    }
}

impl Replies {
    #[inline]
    pub fn push(&mut self, ticket: u64, reply: Reply<&[u8]>) {
        let stored = reply.map_text(|text| append(&mut self.text, text));
        self.replies.push((ticket, stored));
    }
}

impl Batch {
    /// How many operations it has.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn clear(&mut self) {
        self.terms = None;
        self.entries.clear();
        self.gateways.clear();
        self.former_keys.clear();
        self.text.clear();
        self.replies.replies.clear();
        self.replies.text.clear();
    }

    /// A batch that has had to wait for room keeps its first terms.
    pub fn seal(&mut self, terms: Terms) {
        self.terms.get_or_insert(terms);
    }

    pub fn terms(&self) -> Terms {
        self.terms.unwrap_or_default()
    }

    /// `ticket` comes back with the reply.
    #[inline]
    pub fn push(&mut self, ticket: u64, operation: Operation) {
        let Operation { verb, subject, search, former_keys, host, peer, avoided, note, life } = operation;
        self.entries.push(Entry {
            ticket,
            verb,
            subject: *subject,
            search: search.with_gateways(append(&mut self.gateways, search.gateways)),
            former_keys: append(&mut self.former_keys, former_keys.map_or(&[], std::slice::from_ref)),
            host: append(&mut self.text, host),
            peer: append(&mut self.text, peer),
            avoided: append(&mut self.text, avoided),
            note,
            life,
        });
    }

    #[inline]
    pub fn subjects(&self) -> impl Iterator<Item = &Subject> {
        self.entries.iter().map(|entry| &entry.subject)
    }

    /// The operations with their tickets, and where replies go.
    #[inline]
    pub fn open(&mut self) -> (impl Iterator<Item = (u64, Operation<'_>)>, &mut Replies) {
        let operations = self.entries.iter().map(|entry| {
            let operation = Operation {
                verb: entry.verb,
                subject: &entry.subject,
                search: entry.search.with_gateways(part(&self.gateways, &entry.search.gateways)),
                former_keys: part(&self.former_keys, &entry.former_keys).first(),
                host: part(&self.text, &entry.host),
                peer: part(&self.text, &entry.peer),
                avoided: part(&self.text, &entry.avoided),
                note: entry.note,
                life: entry.life,
            };
            (entry.ticket, operation)
        });
        (operations, &mut self.replies)
    }

    /// Replies to each operation that the store is down.
    #[cfg(any(test, fuzzing))]
    pub fn refuse(&mut self) {
        let (operations, replies) = self.open();
        for (ticket, _) in operations {
            replies.push(ticket, Reply::Down);
        }
    }

    #[inline]
    pub fn replies(&self) -> impl ExactSizeIterator<Item = (u64, Reply<&[u8]>)> {
        let Replies { replies, text } = &self.replies;
        replies.iter().map(|(ticket, reply)| (*ticket, reply.map_text(|span| part(text, span))))
    }
}

#[inline(always)]
fn append<T: Copy>(all: &mut Vec<T>, more: &[T]) -> Span {
    let start = all.len() as u32;
    if !more.is_empty() {
        all.extend_from_slice(more);
    }
    start..all.len() as u32
}

#[inline(always)]
fn part<'a, T>(all: &'a [T], span: &Span) -> &'a [T] {
    &all[span.start as usize..span.end as usize]
}
