//! The bounded lock-free channels between the workers, and between them and the control core.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

use crate::relay::{AcceptedCer, Batch, Command, Dial, Opened, Relay, Report};
use crate::transport::{Doorbell, Socket};

/// How many batches one worker may have on their way to another.
const BATCHES_IN_FLIGHT: usize = 4;
const ORDERS: usize = 256;

#[derive(Debug)]
pub enum Order {
    Command(Command),
    Accepted(Socket, Opened, Box<AcceptedCer>),
    Connected(Socket, Opened, Dial),
    /// End the thread once the last socket has closed.
    Exit,
}

#[derive(Debug)]
enum Mail {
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

struct Address<T> {
    sender: Sender<T>,
    doorbell: Arc<Doorbell>,
}

pub struct ControlEnd {
    workers: Vec<Address<Order>>,
    pub reports: Receiver<(usize, Report)>,
    pub doorbell: Arc<Doorbell>,
}

pub struct WorkerEnd {
    pub(super) number: usize,
    pub(super) orders: Receiver<Order>,
    mail: Receiver<Mail>,
    workers: Arc<[Address<Mail>]>,
    /// Empty batches for each worker. Their number bounds what is in flight, so mail always fits.
    empties: Vec<Vec<Batch>>,
    control: Address<(usize, Report)>,
}

/// `reports` is how many may be on their way to the control core.
pub fn connect(workers: usize, reports: usize) -> io::Result<(ControlEnd, Vec<WorkerEnd>)> {
    let (mail_senders, mail): (Vec<_>, Vec<_>) = (0..workers).map(|_| bounded(2 * BATCHES_IN_FLIGHT * workers)).unzip();
    let address = |sender| Ok(Address { sender, doorbell: Arc::new(Doorbell::new()?) });
    let addresses: Arc<[_]> = mail_senders.into_iter().map(address).collect::<io::Result<_>>()?;
    let (report_sender, reports) = bounded(reports);
    let mut control = ControlEnd { workers: Vec::new(), reports, doorbell: Arc::new(Doorbell::new()?) };
    let ends = mail.into_iter().enumerate().map(|(number, mail)| {
        let (order_sender, orders) = bounded(ORDERS);
        control.workers.push(Address { sender: order_sender, doorbell: addresses[number].doorbell.clone() });
        let empties = || std::iter::repeat_with(Batch::default).take(BATCHES_IN_FLIGHT).collect();
        WorkerEnd {
            number,
            orders,
            mail,
            workers: addresses.clone(),
            empties: std::iter::repeat_with(empties).take(workers).collect(),
            control: Address { sender: report_sender.clone(), doorbell: control.doorbell.clone() },
        }
    });
    let ends = ends.collect();
    Ok((control, ends))
}

impl ControlEnd {
    pub fn workers(&self) -> usize {
        self.workers.len()
    }

    /// Hands the order back if the worker's channel is full.
    pub fn try_send(&self, worker: usize, order: Order) -> Option<Order> {
        let Address { sender, doorbell } = &self.workers[worker];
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

    pub fn waiting_mail(&self) -> usize {
        self.mail.len()
    }

    pub fn read_mail(&mut self, count: usize, relay: &mut Relay) {
        for mail in self.mail.try_iter().take(count) {
            match mail {
                Mail::Filled { from, mut batch } => {
                    relay.take_over(from, &mut batch);
                    // No doorbell: a worker that is short of batches does not sleep for long.
                    let _ = self.workers[from].sender.try_send(Mail::Returned { by: self.number, batch });
                }
                Mail::Returned { by, batch } => self.empties[by].push(batch),
            }
        }
    }

    /// Sends the relay's batches and reports. Returns false if some have to wait.
    pub fn post(&mut self, relay: &mut Relay) -> bool {
        let mut all_sent = true;
        for (worker, filled) in relay.outbox().filled() {
            let Some(empty) = self.empties[worker].pop() else {
                all_sent = false;
                continue;
            };
            let Address { sender, doorbell } = &self.workers[worker];
            let _ = sender.try_send(Mail::Filled { from: self.number, batch: std::mem::replace(filled, empty) });
            doorbell.ring();
        }
        let mut reported = false;
        relay.poll_reports(|report| {
            reported = true;
            let Err(TrySendError::Full((_, report))) = self.control.sender.try_send((self.number, report)) else {
                return Ok(());
            };
            all_sent = false;
            Err(report)
        });
        if reported {
            self.control.doorbell.ring();
        }
        all_sent
    }
}
