//! A batch of operations on its way to the store and back.

use tokio::sync::oneshot;

use crate::store::Batch;

pub struct Job {
    pub batch: Batch,
    pub requester: Requester,
}

/// Who gets the replies.
pub enum Requester {
    Worker(usize),
    Operator(oneshot::Sender<Batch>),
}
