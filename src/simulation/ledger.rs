//! Judges every message that the router sends, by what the peers have sent.

use std::collections::{BTreeMap, BTreeSet};

use super::messages::Asked;
use super::network::SocketId;
use super::scenario::LEAST_PATIENCE;
use crate::time::Time;
use crate::wire::codes::{application, avp};
use crate::wire::{Answer, Avps, Frame, Framer, flags};

/// The Result-Code of an answer that belongs to no request.
pub const FORGED: u32 = 5999;

struct Entry {
    asked: Asked,
    at: Time,
    /// How often it has been relayed without the T bit.
    unmarked: u32,
    /// How often a server has answered that it did not act on it.
    declined: u32,
    result: Option<u32>,
}

#[derive(Default)]
pub struct Ledger {
    /// By serial.
    entries: Vec<Entry>,
    /// The serial for each connection and Hop-by-Hop id.
    unanswered: BTreeMap<(SocketId, u32), usize>,
    closed: BTreeSet<SocketId>,
    /// The last time that a worker may have acted on the loss of a link.
    pub last_loss: Option<Time>,
    /// How often each Result-Code was given, and each kind of thing happened.
    pub seen: BTreeMap<String, u64>,
    /// Of every byte that was sent.
    pub digest: u64,
}

impl Ledger {
    pub fn next_serial(&self) -> usize {
        self.entries.len()
    }

    pub fn note(&mut self, what: impl Into<String>) {
        *self.seen.entry(what.into()).or_default() += 1;
    }

    pub fn asked(&mut self, asked: Asked, at: Time) {
        if !self.closed.contains(&asked.connection) {
            self.unanswered.insert((asked.connection, asked.header.hop_by_hop), asked.serial);
        }
        self.entries.push(Entry { asked, at, unmarked: 0, declined: 0, result: None });
    }

    pub fn declined(&mut self, request: Frame) {
        self.entries[serial_of(request)].declined += 1;
    }

    pub fn closed(&mut self, connection: SocketId) {
        self.closed.insert(connection);
        self.unanswered.retain(|(on, _), _| *on != connection);
    }

    pub fn result(&self, serial: usize) -> Option<u32> {
        self.entries[serial].result
    }

    pub fn unanswered(&self) -> impl Iterator<Item = Asked> {
        self.unanswered.values().map(|serial| self.entries[*serial].asked)
    }

    pub fn sent(&mut self, connection: SocketId, mut bytes: &[u8], now: Time) {
        self.digest = xxhash_rust::xxh3::xxh3_64_with_seed(bytes, self.digest);
        let mut framer = Framer::default();
        while !bytes.is_empty() {
            let frame = framer.next(&mut bytes, usize::MAX).unwrap().expect("a send holds whole messages");
            match frame.header() {
                header if header.application == application::COMMON => {}
                header if header.has(flags::REQUEST) => self.relayed(frame, now),
                _ => self.answered(connection, frame),
            }
        }
    }

    /// The T bit says that a server may have acted on the request already (RFC 6733 §3).
    fn relayed(&mut self, request: Frame, now: Time) {
        let (header, entry) = (request.header(), &mut self.entries[serial_of(request)]);
        let asked = entry.asked;
        assert_eq!(header.end_to_end, asked.header.end_to_end, "the End-to-End id of {asked:?} changed");
        if !header.has(flags::RETRANSMITTED) {
            entry.unmarked += 1;
            assert!(!asked.header.has(flags::RETRANSMITTED), "{asked:?} lost its T bit");
            assert!(entry.unmarked <= entry.declined + 1, "{asked:?} was sent again without the T bit");
        } else if !asked.header.has(flags::RETRANSMITTED) {
            let has_cause = now - entry.at >= LEAST_PATIENCE || self.last_loss.is_some_and(|loss| loss >= entry.at);
            assert!(has_cause, "{asked:?} has the T bit, though no link failed and no time ran out");
            self.note("failover");
        }
    }

    fn answered(&mut self, connection: SocketId, answer: Frame) {
        let (header, result) = (answer.header(), Answer::scan(answer).unwrap().outcome().code());
        let serial = self.unanswered.remove(&(connection, header.hop_by_hop));
        let entry = &mut self.entries[serial.unwrap_or_else(|| panic!("{header:?} answers no open request"))];
        let asked = entry.asked;
        assert_eq!(serial_of(answer), asked.serial, "{asked:?} got another's answer");
        assert_eq!(header.end_to_end, asked.header.end_to_end, "the answer to {asked:?} has another End-to-End id");
        assert!(result != Some(FORGED), "{asked:?} got a forged answer");
        assert!(!header.has(flags::RETRANSMITTED), "the answer to {asked:?} has the T bit");
        entry.result = result;
        self.note(result.unwrap().to_string());
    }
}

fn serial_of(message: Frame) -> usize {
    let session = Avps::of(message.bytes()).first(avp::SESSION_ID).and_then(|id| id.as_text()).unwrap();
    session.rsplit(';').next().unwrap().parse().unwrap()
}
