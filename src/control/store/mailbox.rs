//! Where a thread of the store gets its batches, and how it gives back replies.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::unix::AsyncFd;
use tokio::sync::{mpsc, oneshot, watch};

use super::gauges::Gauges;
use crate::store::Batch;
use crate::transport::Doorbell;
use crate::worker::StoreEnd;

/// How soon to try again when a worker's channel was full.
const RETRY: Duration = Duration::from_millis(1);

/// One operation from the control core, and where its reply goes.
pub type Order = (Box<Batch>, oneshot::Sender<Box<Batch>>);

pub enum Requester {
    Worker(usize),
    Control(oneshot::Sender<Box<Batch>>),
}

pub struct Mailbox {
    end: StoreEnd,
    doorbell: AsyncFd<Arc<Doorbell>>,
    orders: Option<mpsc::Receiver<Order>>,
    /// With how many of the workers' batches came before it. Those go first, so that an operator finds what a
    /// client has been told of.
    next_order: Option<(Order, usize)>,
    stopped: watch::Receiver<()>,
    /// The workers bound their operations that have no reply, and so this.
    unsent: VecDeque<(usize, Box<Batch>)>,
    gauges: Arc<Gauges>,
}

impl Mailbox {
    /// Call it on the store's runtime.
    pub fn new(
        end: StoreEnd,
        orders: Option<mpsc::Receiver<Order>>,
        stopped: watch::Receiver<()>,
        gauges: Arc<Gauges>,
    ) -> Mailbox {
        let doorbell = end.doorbell.watch().expect("a new runtime can watch one more descriptor");
        Mailbox { end, doorbell, orders, next_order: None, stopped, unsent: VecDeque::new(), gauges }
    }

    pub fn try_next(&mut self) -> Option<(Requester, Box<Batch>)> {
        if self.next_order.is_none() {
            let order = self.orders.as_mut().and_then(|orders| orders.try_recv().ok());
            self.next_order = order.map(|order| (order, self.end.batches.len()));
        }
        if let Some(((batch, sender), _)) = self.next_order.take_if(|(_, before)| *before == 0) {
            return Some((Requester::Control(sender), batch));
        }
        let (worker, batch) = self.end.batches.try_recv().ok()?;
        if let Some((_, before)) = &mut self.next_order {
            *before -= 1;
        }
        Some((Requester::Worker(worker), batch))
    }

    /// Waits until `try_next` has something. Returns false if instead the router has stopped. It may be cancelled.
    pub async fn wait(&mut self) -> bool {
        loop {
            self.send_unsent();
            self.end.doorbell.listen();
            let has_stopped = self.stopped.has_changed().is_err();
            if !self.end.batches.is_empty() || self.next_order.is_some() {
                self.end.doorbell.stop_listening();
                return true;
            }
            if has_stopped {
                return false;
            }
            let order = async { self.orders.as_mut()?.recv().await };
            tokio::select! {
                Ok(mut rung) = self.doorbell.readable() => rung.clear_ready(),
                Some(order) = order => self.next_order = Some((order, self.end.batches.len())),
                () = async { tokio::time::sleep(RETRY).await }, if !self.unsent.is_empty() => {}
                _ = self.stopped.changed() => {}
            }
        }
    }

    pub fn reply(&mut self, requester: Requester, batch: Box<Batch>) {
        self.gauges.count_replies(&batch);
        match requester {
            Requester::Worker(worker) => {
                self.unsent.push_back((worker, batch));
                self.send_unsent();
            }
            Requester::Control(sender) => {
                let _ = sender.send(batch);
            }
        }
    }

    fn send_unsent(&mut self) {
        for _ in 0..self.unsent.len() {
            let Some((worker, batch)) = self.unsent.pop_front() else { return };
            let returned = self.end.try_reply(worker, batch);
            self.unsent.extend(returned.filter(|batch| batch.replies().len() > 0).map(|batch| (worker, batch)));
        }
    }
}
