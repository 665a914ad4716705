//! Messages and news that one worker passes to another, a batch at a time.

use super::failover::Failure;
use super::incident::Incident;
use super::{ConnectionId, ConnectionState, Relay};
use crate::peer::{Event, LinkId};
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::Frame;

/// Records in the order in which they were made. Those with a `start` have a message in `bytes`.
#[derive(Debug, Default)]
pub struct Batch {
    records: Vec<Record>,
    pub(super) bytes: Vec<u8>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }
}

#[derive(Clone, Debug)]
pub(super) enum Record {
    /// Ready to be written to the receiver's link.
    Request {
        link: LinkId,
        start: usize,
        class: Class,
        deadline: Time,
    },
    /// As it was read from the sender's link.
    Answer {
        link: LinkId,
        start: usize,
    },
    /// The link could not take the request with this Hop-by-Hop id.
    Bounced {
        link: LinkId,
        id: u32,
    },
    Connection(ConnectionId, ConnectionState),
    /// Requests pending on this link are to fail over. It follows the link's last answers.
    Lost(LinkId),
    Wanted(ConnectionId),
}

impl Record {
    fn start(&self) -> Option<usize> {
        if let Record::Request { start, .. } | Record::Answer { start, .. } = self { Some(*start) } else { None }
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

    /// Where to write a request.
    #[inline]
    pub(super) fn request(&mut self, link: LinkId, class: Class, deadline: Time) -> &mut Vec<u8> {
        let batch = &mut self.batches[link.worker()];
        batch.records.push(Record::Request { link, class, deadline, start: batch.bytes.len() });
        &mut batch.bytes
    }

    #[inline]
    pub(super) fn answer(&mut self, worker: usize, link: LinkId, frame: Frame) {
        let batch = &mut self.batches[worker];
        batch.records.push(Record::Answer { link, start: batch.bytes.len() });
        batch.bytes.extend_from_slice(frame.bytes());
    }

    pub(super) fn tell(&mut self, worker: usize, record: Record) {
        self.batches[worker].records.push(record);
    }

    pub(super) fn tell_others(&mut self, record: &Record) {
        let own = self.worker;
        (0..self.workers()).filter(|worker| *worker != own).for_each(|worker| self.tell(worker, record.clone()));
    }
}

impl Relay {
    /// Takes in a batch from worker `from`, leaving it empty for reuse.
    pub fn take_over(&mut self, from: usize, batch: &mut Batch) {
        self.note_activity();
        self.counts.batches += 1;
        // The messages lie end to end, so each ends where the next starts.
        let mut messages = 0;
        let mut records = batch.records.drain(..);
        let mut message = |start: usize, later: &[Record]| {
            messages += 1;
            Frame::new(&batch.bytes[start..later.iter().find_map(Record::start).unwrap_or(batch.bytes.len())])
        };
        while let Some(record) = records.next() {
            match record {
                Record::Request { link, start, class, deadline } => {
                    let Some(request) = message(start, records.as_slice()) else { continue };
                    if self.links.takes_request(link, class.part_of(self.snapshot.limits.send_queue_bytes)) {
                        self.links
                            .ask(link, deadline)
                            .into_iter()
                            .for_each(|out| out.extend_from_slice(request.bytes()));
                    } else {
                        self.outbox.tell(from, Record::Bounced { link, id: request.header().hop_by_hop });
                    }
                }
                Record::Answer { link, start } => {
                    let Some(answer) = message(start, records.as_slice()) else { continue };
                    self.settle(link, answer);
                }
                Record::Bounced { link, id } => {
                    if let Some(transaction) = self.withdraw(id, |transaction| transaction.link == link) {
                        self.retry_or_refuse(transaction, Failure::NotSent);
                    }
                }
                Record::Connection(connection, state) => {
                    self.directory.update(connection, &state, self.now);
                    self.waiting.stir();
                }
                Record::Lost(link) => self.fail_over(link),
                Record::Wanted(connection) => self.drive(connection, Event::Wanted),
            }
        }
        self.counts.handed_over += messages;
        batch.bytes.clear();
    }

    /// Passes an answer to the worker that holds its request.
    #[inline]
    pub(super) fn hand_back(&mut self, owner: usize, link: LinkId, frame: Frame) {
        if self.outbox.has_room(owner, self.snapshot.limits.unread_bytes) {
            self.outbox.answer(owner, link, frame);
        } else {
            self.note(Incident::StrayAnswer, link, frame);
        }
    }
}
