//! Sends the store one operation from the control core.

use tokio::sync::{mpsc, oneshot};

use super::clock::Clock;
use super::mailbox::Order;
use crate::config::Bindings;
use crate::store::{Batch, Operation, Terms};

#[derive(Clone)]
pub struct Client {
    orders: mpsc::Sender<Order>,
    clock: Clock,
}

impl Client {
    pub fn new(orders: mpsc::Sender<Order>, clock: Clock) -> Client {
        Client { orders, clock }
    }

    /// It never waits. The result is a batch with one reply, or an error if the store has no room or has stopped.
    pub fn submit(&self, operation: Operation, settings: &Bindings) -> oneshot::Receiver<Box<Batch>> {
        let mut batch = Box::<Batch>::default();
        batch.push(0, operation);
        batch.seal(Terms::new(settings, self.clock.now()));
        let (sender, receiver) = oneshot::channel();
        let _ = self.orders.try_send((batch, sender));
        receiver
    }
}
