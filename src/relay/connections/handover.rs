//! Messages and news that one worker passes to another, a batch at a time.

use std::ops::Range;

use super::stop_agreement::StopStage;
use super::types::{ConnectionId, ConnectionState};
use crate::peer::{LinkId, PeerId};
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::{Frame, Header};

/// Records in the order in which they were made. Those with a `start` have a message in `bytes`.
#[derive(Debug, Default)]
pub struct Batch {
    records: Vec<Record>,
    bytes: Vec<u8>,
}

#[derive(Clone, Debug)]
pub enum Record {
    /// Ready to be written to the receiver's link.
    Request {
        link: LinkId,
        start: usize,
        class: Class,
        deadline: Time,
    },
    /// As it was read from the sender's link. One that was too long is cut short.
    Answer {
        link: LinkId,
        start: usize,
        end: usize,
    },
    /// The link could not take the request with this Hop-by-Hop id.
    Bounced {
        link: LinkId,
        id: u32,
    },
    /// Corrects the link's count of attempts that have not ended.
    Unanswered {
        link: LinkId,
        change: i32,
    },
    Changed(ConnectionId, ConnectionState),
    /// Requests pending on this link are to fail over. It follows the link's last answers.
    Lost(LinkId),
    Wanted(ConnectionId),
    /// A new link of this peer has announced this Origin-State-Id.
    StateId(PeerId, u32),
    Stopping(StopStage),
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn records(&self) -> &[Record] {
        &self.records
    }

    #[inline]
    pub fn request_at(&self, start: usize) -> &[u8] {
        let rest = &self.bytes[start..];
        let length = Header::read(rest).unwrap_or_default().length as usize;
        rest.get(..length).unwrap_or_default()
    }

    #[inline]
    pub fn answer_at(&self, range: Range<usize>) -> Option<Frame<'_>> {
        Frame::new(&self.bytes[range])
    }

    pub fn clear(&mut self) {
        self.records.clear();
        self.bytes.clear();
    }

    #[cfg(any(test, fuzzing))]
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }
}

/// The batch being filled for each other worker.
pub struct Outbox {
    worker: usize,
    batches: Vec<Batch>,
}

impl Outbox {
    pub(super) fn new(worker: usize, workers: usize) -> Outbox {
        Outbox { worker, batches: std::iter::repeat_with(Batch::default).take(workers).collect() }
    }

    /// The batches that hold something, each with its worker. The driver swaps an empty one in.
    pub fn filled(&mut self) -> impl Iterator<Item = (usize, &mut Batch)> {
        self.batches.iter_mut().enumerate().filter(|(_, batch)| !batch.is_empty())
    }

    pub(super) fn worker(&self) -> usize {
        self.worker
    }

    pub(super) fn workers(&self) -> usize {
        self.batches.len()
    }

    /// False for a worker that does not exist, too.
    #[inline]
    pub(super) fn has_room(&self, worker: usize, limit: usize) -> bool {
        self.batches.get(worker).is_some_and(|batch| batch.bytes.len() < limit)
    }

    /// Where to write the request.
    #[inline]
    pub(super) fn queue_request(&mut self, link: LinkId, class: Class, deadline: Time) -> &mut Vec<u8> {
        let batch = &mut self.batches[link.worker()];
        batch.records.push(Record::Request { link, class, deadline, start: batch.bytes.len() });
        &mut batch.bytes
    }

    #[inline]
    pub(super) fn queue_answer(&mut self, worker: usize, link: LinkId, answer: Frame) {
        let batch = &mut self.batches[worker];
        let start = batch.bytes.len();
        batch.bytes.extend_from_slice(answer.bytes());
        batch.records.push(Record::Answer { link, start, end: batch.bytes.len() });
    }

    pub(super) fn tell(&mut self, worker: usize, record: Record) {
        self.batches[worker].records.push(record);
    }

    pub(super) fn tell_others(&mut self, record: &Record) {
        for worker in 0..self.workers() {
            if worker != self.worker {
                self.tell(worker, record.clone());
            }
        }
    }
}
