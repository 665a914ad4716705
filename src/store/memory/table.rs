//! The records and their index. Every change goes through here, and so into the journal.

use slab::Slab;

use super::hosts::{HostId, Hosts};
use super::index::Index;
use crate::store::journal::Change;
use crate::store::{Key, Record, Slot, State};
use crate::time::Time;

#[derive(Clone, Copy)]
pub struct Row {
    pub record: Record<HostId>,
    pub expires: Time,
}

#[derive(Default)]
pub struct Table {
    rows: Slab<Row>,
    index: Index,
    hosts: Hosts,
    ended: usize,
    /// The changes of confirmed records that have not been taken, if they are wanted.
    journal: Option<Vec<u8>>,
}

impl Table {
    /// Without those that are `Ended`.
    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len() - self.ended
    }

    pub fn ended(&self) -> usize {
        self.ended
    }

    /// Every position is below this.
    pub fn positions(&self) -> usize {
        self.rows.capacity()
    }

    pub fn get(&self, at: usize) -> Option<&Row> {
        self.rows.get(at)
    }

    #[inline]
    pub fn row(&self, at: usize) -> &Row {
        &self.rows[at]
    }

    #[inline]
    pub fn with_names(&self, at: usize) -> Record<&[u8]> {
        self.rows[at].record.map_hosts(|id| self.hosts.name(*id))
    }

    /// `None` if one is no name.
    #[inline]
    pub fn host_ids(&mut self, host: &[u8], peer: &[u8]) -> Option<(HostId, HostId)> {
        let id = self.hosts.id(host)?;
        Some((id, if peer.is_empty() || peer == host { id } else { self.hosts.id(peer)? }))
    }

    #[inline]
    pub fn touch(&self, key: Key) -> u64 {
        self.index.touch(key)
    }

    /// It may have expired.
    #[inline]
    pub fn own(&self, key: Key) -> Option<usize> {
        self.index.candidates(key).find(|at| self.rows[*at].record.subject.own == key)
    }

    /// Some may have expired.
    #[inline]
    pub fn sharers(&self, slot: Slot, key: Key) -> impl Iterator<Item = usize> {
        self.index.candidates(key).filter(move |at| self.rows[*at].record.subject.key(slot) == key)
    }

    /// Writes over the row at `at`, which has the same own key, or else adds one. Returns its position.
    #[inline]
    pub fn put(&mut self, at: Option<usize>, row: Row) -> usize {
        let record = &row.record;
        self.hosts.hold(record.host);
        self.hosts.hold(record.peer);
        self.ended += usize::from(record.state == State::Ended);
        let (at, old_keys, was_confirmed) = match at {
            Some(at) => {
                let old = &self.rows[at].record;
                let before = (at, old.subject.shared, old.state == State::Confirmed);
                self.release(at);
                self.rows[at] = row;
                before
            }
            None => {
                let at = self.rows.insert(row);
                self.index.insert(record.subject.own, at);
                (at, [0; 4], false)
            }
        };
        for (old, new) in old_keys.into_iter().zip(record.subject.shared).filter(|(old, new)| old != new) {
            if old != 0 {
                self.index.remove(old, at);
            }
            if new != 0 {
                self.index.insert(new, at);
            }
        }
        if record.state == State::Confirmed {
            self.journal_row(at);
        } else if was_confirmed {
            self.journal_removal(record.subject.own);
        }
        at
    }

    pub fn remove(&mut self, at: usize) {
        let record = &self.rows[at].record;
        if record.state == State::Confirmed {
            self.journal_removal(record.subject.own);
        }
        self.remove_expired(at);
    }

    /// The journal has the time at which it expired, so it needs no more.
    pub fn remove_expired(&mut self, at: usize) {
        self.release(at);
        let subject = self.rows.remove(at).record.subject;
        self.index.remove(subject.own, at);
        for (_, key) in subject.keys() {
            self.index.remove(key, at);
        }
    }

    pub fn free_unused_names(&mut self) {
        self.hosts.free_unused();
    }

    pub fn begin_journal(&mut self) {
        self.journal = Some(Vec::new());
    }

    pub fn journal(&mut self) -> Option<&mut Vec<u8>> {
        self.journal.as_mut()
    }

    /// Adds the row to `out` as a change, if it is a confirmed one.
    pub fn copy_row(&self, at: usize, out: &mut Vec<u8>) {
        if let Some(row) = self.rows.get(at).filter(|row| row.record.state == State::Confirmed) {
            Change::Written { record: self.with_names(at), expires: row.expires }.write(out);
        }
    }

    #[inline]
    fn release(&mut self, at: usize) {
        let record = &self.rows[at].record;
        self.hosts.release(record.host);
        self.hosts.release(record.peer);
        self.ended -= usize::from(record.state == State::Ended);
    }

    #[inline]
    fn journal_row(&mut self, at: usize) {
        if let Some(mut journal) = self.journal.take() {
            self.copy_row(at, &mut journal);
            self.journal = Some(journal);
        }
    }

    fn journal_removal(&mut self, own: Key) {
        if let Some(journal) = &mut self.journal {
            Change::Removed(own).write(journal);
        }
    }

    #[cfg(test)]
    pub fn assert_consistent(&self) {
        let keys: usize = self.rows.iter().map(|(_, row)| 1 + row.record.subject.keys().count()).sum();
        assert_eq!(keys, self.index.len());
        assert_eq!(self.ended, self.rows.iter().filter(|(_, row)| row.record.state == State::Ended).count());
        assert!(!self.rows.is_empty() || self.hosts.is_empty());
    }
}
