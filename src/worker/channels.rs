//! The bounded lock-free channels between the workers, and between them and the control core or the store.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

use super::records::{self, RecordSender, RecorderEnd};
use crate::relay::{AcceptedCer, Batch, Command, Dial, Opened, Relay, Report};
use crate::store;
use crate::transport::{Doorbell, Socket};

/// How many batches one worker may have on their way to another.
const BATCHES_IN_FLIGHT: usize = 4;
const ORDERS: usize = 256;
/// For each worker, in each direction. While the store has this many, a worker adds to its next one.
const STORE_BATCHES: usize = 256;

type StoreBatch = Box<store::Batch>;

/// What the control core sends a worker.
#[derive(Debug)]
pub enum Order {
    Command(Command),
    Accepted(Socket, Opened, Box<AcceptedCer>),
    Connected(Socket, Opened, Dial),
    /// End the thread once the last socket has closed.
    Exit,
}

/// What one worker sends another.
#[derive(Debug)]
enum Transfer {
    Filled {
        from: usize,
        batch: Batch,
    },
    /// One of our batches, which the worker `by` has emptied.
    Returned {
        by: usize,
        batch: Batch,
    },
}

/// A thread's channel, and the means to wake that thread.
struct Recipient<T> {
    sender: Sender<T>,
    doorbell: Arc<Doorbell>,
}

pub struct ControlEnd {
    workers: Vec<Recipient<Order>>,
    pub reports: Receiver<(usize, Report)>,
    pub doorbell: Arc<Doorbell>,
}

/// One of the store's threads, which serves some of the workers.
pub struct StoreEnd {
    /// With the worker that each is from.
    pub batches: Receiver<(usize, StoreBatch)>,
    pub doorbell: Arc<Doorbell>,
    workers: Arc<[Recipient<StoreBatch>]>,
}

pub struct Ends {
    pub control: ControlEnd,
    pub workers: Vec<WorkerEnd>,
    pub stores: Vec<StoreEnd>,
    pub recorder: RecorderEnd,
}

pub struct WorkerEnd {
    pub(super) number: usize,
    pub(super) orders: Receiver<Order>,
    transfers: Receiver<Transfer>,
    workers: Arc<[Recipient<Transfer>]>,
    /// Empty batches for each worker. Their number bounds what is in flight, so a transfer always fits.
    empty_batches: Vec<Vec<Batch>>,
    control: Recipient<(usize, Report)>,
    store: Recipient<(usize, StoreBatch)>,
    store_replies: Receiver<StoreBatch>,
    recorder: RecordSender,
}

/// `reports` is how many may be on their way to the control core. The workers are dealt out among the `stores`.
pub fn connect(workers: usize, stores: usize, reports: usize) -> io::Result<Ends> {
    let mut recipients = Vec::new();
    let mut receivers = Vec::new();
    for _ in 0..workers {
        let (sender, receiver) = bounded(2 * BATCHES_IN_FLIGHT * workers);
        recipients.push(Recipient { sender, doorbell: Arc::new(Doorbell::new()?) });
        receivers.push(receiver);
    }
    let recipients: Arc<[_]> = recipients.into();
    let (report_sender, reports) = bounded(reports);
    let mut control = ControlEnd { workers: Vec::new(), reports, doorbell: Arc::new(Doorbell::new()?) };
    let (store_ends, store_senders, reply_receivers) = connect_stores(stores, &recipients)?;
    let empty_batches = || std::iter::repeat_with(Batch::default).take(BATCHES_IN_FLIGHT).collect();
    let (recorder_end, record_senders) = records::connect(workers);
    let mut ends = Vec::new();
    let own_channels = receivers.into_iter().zip(reply_receivers).zip(record_senders);
    for (number, ((transfers, store_replies), recorder)) in own_channels.enumerate() {
        let store = number % stores;
        let (order_sender, orders) = bounded(ORDERS);
        control.workers.push(Recipient { sender: order_sender, doorbell: recipients[number].doorbell.clone() });
        ends.push(WorkerEnd {
            number,
            orders,
            transfers,
            workers: recipients.clone(),
            empty_batches: std::iter::repeat_with(empty_batches).take(workers).collect(),
            control: Recipient { sender: report_sender.clone(), doorbell: control.doorbell.clone() },
            store: Recipient { sender: store_senders[store].clone(), doorbell: store_ends[store].doorbell.clone() },
            store_replies,
            recorder,
        });
    }
    Ok(Ends { control, workers: ends, stores: store_ends, recorder: recorder_end })
}

/// The stores' ends, the sender to each store, and each worker's receiver.
type StoreChannels = (Vec<StoreEnd>, Vec<Sender<(usize, StoreBatch)>>, Vec<Receiver<StoreBatch>>);

fn connect_stores(stores: usize, workers: &[Recipient<Transfer>]) -> io::Result<StoreChannels> {
    let mut recipients = Vec::new();
    let mut receivers = Vec::new();
    for worker in workers {
        let (sender, receiver) = bounded(STORE_BATCHES);
        recipients.push(Recipient { sender, doorbell: worker.doorbell.clone() });
        receivers.push(receiver);
    }
    let recipients: Arc<[_]> = recipients.into();
    let mut ends = Vec::new();
    let mut senders = Vec::new();
    for _ in 0..stores {
        let (sender, batches) = bounded(STORE_BATCHES * workers.len().div_ceil(stores));
        ends.push(StoreEnd { batches, doorbell: Arc::new(Doorbell::new()?), workers: recipients.clone() });
        senders.push(sender);
    }
    Ok((ends, senders, receivers))
}

impl StoreEnd {
    /// Hands the batch back if the worker's channel is full. One without replies is only for reuse, and wakes nobody.
    pub fn try_reply(&self, worker: usize, batch: StoreBatch) -> Option<StoreBatch> {
        let Recipient { sender, doorbell } = &self.workers[worker];
        let has_replies = batch.replies().len() > 0;
        let outcome = sender.try_send(batch);
        if has_replies {
            doorbell.ring();
        }
        if let Err(TrySendError::Full(batch)) = outcome { Some(batch) } else { None }
    }
}

impl ControlEnd {
    pub fn workers(&self) -> usize {
        self.workers.len()
    }

    /// Hands the order back if the worker's channel is full.
    pub fn try_send(&self, worker: usize, order: Order) -> Option<Order> {
        let Recipient { sender, doorbell } = &self.workers[worker];
        let outcome = sender.try_send(order);
        doorbell.ring();
        if let Err(TrySendError::Full(order)) = outcome { Some(order) } else { None }
    }
}

impl WorkerEnd {
    pub(super) fn workers(&self) -> usize {
        self.workers.len()
    }

    pub(super) fn doorbell(&self) -> Arc<Doorbell> {
        self.workers[self.number].doorbell.clone()
    }

    pub fn waiting_transfers(&self) -> usize {
        self.transfers.len()
    }

    pub fn receive_transfers(&mut self, count: usize, relay: &mut Relay) {
        for transfer in self.transfers.try_iter().take(count) {
            match transfer {
                Transfer::Filled { from, mut batch } => {
                    relay.take_over(from, &mut batch);
                    // No doorbell: a worker that is short of batches does not sleep for long.
                    let _ = self.workers[from].sender.try_send(Transfer::Returned { by: self.number, batch });
                }
                Transfer::Returned { by, batch } => self.empty_batches[by].push(batch),
            }
        }
    }

    pub fn has_store_replies(&self) -> bool {
        !self.store_replies.is_empty()
    }

    pub fn receive_store_replies(&self, relay: &mut Relay) {
        for batch in self.store_replies.try_iter().take(STORE_BATCHES) {
            relay.command(Command::StoreReplies(batch));
        }
    }

    /// Sends the relay's batches and reports. Returns false if some have to wait.
    pub fn send_all(&mut self, relay: &mut Relay) -> bool {
        let mut all_sent = true;
        for (worker, filled) in relay.outbox().filled() {
            let Some(empty) = self.empty_batches[worker].pop() else {
                all_sent = false;
                continue;
            };
            let Recipient { sender, doorbell } = &self.workers[worker];
            let batch = std::mem::replace(filled, empty);
            let _ = sender.try_send(Transfer::Filled { from: self.number, batch });
            doorbell.ring();
        }
        // Before the reports, so that the records have arrived by the time a collection is complete.
        self.recorder.exchange(relay.records());
        let mut reported = false;
        relay.poll_reports(|report| {
            if let Report::Store(batch) = report {
                let outcome = self.store.sender.try_send((self.number, batch));
                self.store.doorbell.ring();
                let Err(TrySendError::Full((_, batch))) = outcome else { return Ok(()) };
                all_sent = false;
                return Err(Report::Store(batch));
            }
            reported = true;
            let outcome = self.control.sender.try_send((self.number, report));
            let Err(TrySendError::Full((_, report))) = outcome else { return Ok(()) };
            all_sent = false;
            Err(report)
        });
        if reported {
            self.control.doorbell.ring();
        }
        all_sent
    }
}
