//! What lasts from one pass over a tree to the next, and how a mismatch becomes a fault.

use std::cell::{Cell, RefCell};
use std::ptr;

use super::mismatch::{Mismatch, describe, one_of};
use crate::config::faults::Findings;
use crate::config::places::{Edits, Trail, child};
use crate::config::tree::{Entry, Node, Verdict};
use crate::dictionary::nearest;

/// The memory that the entries of lists may take: this much, and `ROOM_PER_BYTE` for each byte of the document.
/// A route takes about 900 bytes, and `{}` is written in three.
const LEAST_ROOM: usize = 256 << 20;
const ROOM_PER_BYTE: usize = 24;

#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    Whole,
    /// It only looks for the next fault, and its result is thrown away.
    Unread,
}

pub struct Reading<'a> {
    findings: RefCell<&'a mut Findings>,
    edits: RefCell<Edits>,
    /// The values of misspelt keys, with the keys that were meant.
    corrections: RefCell<Vec<(*const Node, &'static str)>>,
    pass: Cell<Pass>,
    whole_room: usize,
    room: Cell<usize>,
}

impl<'a> Reading<'a> {
    pub fn new(document_bytes: usize, findings: &'a mut Findings) -> Reading<'a> {
        Reading {
            findings: RefCell::new(findings),
            edits: RefCell::default(),
            corrections: RefCell::default(),
            pass: Cell::new(Pass::Whole),
            whole_room: LEAST_ROOM + ROOM_PER_BYTE * document_bytes,
            room: Cell::new(0),
        }
    }

    pub fn begin(&self, pass: Pass) {
        self.pass.set(pass);
        self.room.set(self.whole_room);
    }

    pub fn pass(&self) -> Pass {
        self.pass.get()
    }

    pub fn is_full(&self) -> bool {
        self.findings.borrow().is_full()
    }

    pub fn finish(self) {
        self.findings.into_inner().note_edits(self.edits.into_inner());
    }

    /// Sets memory aside for a list's entries. One that does not fit is reported, and shortened for the next pass.
    pub fn reserve(&self, bytes: usize, list: &Node, trail: &Trail) -> Result<(), Mismatch> {
        if let Some(left) = self.room.get().checked_sub(bytes) {
            self.room.set(left);
        } else if !list.is_shortened() {
            let count = list.items().len().max(1);
            let mut findings = self.findings.borrow_mut();
            let fault = findings.fault(trail, format_args!("{count} entries are too many for a document of this size"));
            fault.suggest("remove those that are empty or repeated");
            findings.note_cut(trail);
            list.shorten();
            return Err(Mismatch::Reported);
        }
        Ok(())
    }

    /// An entry's key, or the one that it is a misspelling of.
    pub fn key_of<'e>(&self, entry: &'e Entry) -> &'e str {
        let corrections = self.corrections.borrow();
        let correction = corrections.iter().find(|(value, _)| ptr::eq(*value, &entry.value));
        correction.map_or(&entry.key, |(_, meant)| meant)
    }

    pub fn warn_of_null(&self, trail: &Trail) {
        let mut findings = self.findings.borrow_mut();
        findings.warning(trail, "the key has no value, so it has no effect").suggest("give it one, or remove the key");
    }

    /// Takes a misspelt key for the one that was meant, so that one misspelling is one fault.
    pub fn report_unknown_key(&self, entry: &Entry, object: &Node, parent: &Trail, known: &[&'static str]) {
        let trail = Trail::Key(parent, &entry.key);
        let mut findings = self.findings.borrow_mut();
        let expected = format!("expected {}", one_of(known));
        findings.fault(trail, "unknown key").suggest_nearest(&entry.key, known.iter().copied(), &expected);
        drop(findings);
        let is_free = |meant: &&str| object.entries().iter().all(|other| self.key_of(other) != *meant);
        match nearest(&entry.key, known.iter().copied()).filter(is_free) {
            Some(meant) => {
                self.corrections.borrow_mut().push((&entry.value, meant));
                self.edits.borrow_mut().note_moved(trail.to_string(), Trail::Key(parent, meant).to_string());
            }
            None => self.leave_out(&entry.value, &trail),
        }
    }

    /// Reports why `node` does not fit, unless that only follows from a fault inside it.
    pub fn report(&self, mismatch: Mismatch, node: &Node, trail: &Trail) {
        let mut findings = self.findings.borrow_mut();
        match mismatch {
            Mismatch::Reported => return,
            Mismatch::MissingKey(key) => {
                let place = child(&trail.to_string(), key);
                if !findings.is_damaged(self.edits.borrow().origin(&place).unwrap_or(&place)) {
                    findings.fault(trail, format_args!("the key `{key}` is missing")).suggest("add it");
                }
            }
            Mismatch::UnknownKey(_) => findings.fault(trail, "unknown key").suggest("remove it"),
            Mismatch::UnknownWord { word, known } => {
                let expected = format!("expected {}", one_of(known));
                let fault = findings.fault(trail, format_args!("unknown value `{word}`"));
                fault.suggest_nearest(&word, known.iter().copied(), &expected);
            }
            Mismatch::Expected(_) | Mismatch::Other(_) if findings.is_damaged(trail) => {}
            Mismatch::Expected(what) => {
                findings.fault(trail, format_args!("expected {what}, found {}", describe(node)));
            }
            Mismatch::Other(message) => findings.fault_with_suggestion(trail, &message),
        }
        drop(findings);
        self.leave_out(node, trail);
    }

    fn leave_out(&self, node: &Node, trail: &Trail) {
        node.set_verdict(Verdict::Faulty);
        self.findings.borrow_mut().note_cut(trail);
        if let Trail::Item(list, index) = trail {
            self.edits.borrow_mut().note_removed(list.to_string(), *index);
        }
    }
}
