//! The bounded lock-free channels between the workers and the recorder's thread.

use std::sync::{Arc, OnceLock};
use std::thread::Thread;

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::records::Batch;
use crate::relay::{MAX_RECORD_BATCHES, RecordQueue};

pub struct RecorderEnd {
    /// With the worker that each is from.
    filled: Receiver<(usize, Batch)>,
    workers: Vec<Sender<Batch>>,
    thread: Arc<OnceLock<Thread>>,
}

pub(super) struct RecordSender {
    worker: usize,
    filled: Sender<(usize, Batch)>,
    returned: Receiver<Batch>,
    recorder: Arc<OnceLock<Thread>>,
}

/// Each channel holds every batch that there can be, so none is ever full.
pub(super) fn connect(workers: usize) -> (RecorderEnd, Vec<RecordSender>) {
    let (sender, filled) = bounded(MAX_RECORD_BATCHES * workers);
    let mut end = RecorderEnd { filled, workers: Vec::new(), thread: Arc::default() };
    let mut senders = Vec::new();
    for worker in 0..workers {
        let (to_worker, returned) = bounded(MAX_RECORD_BATCHES);
        end.workers.push(to_worker);
        senders.push(RecordSender { worker, filled: sender.clone(), returned, recorder: end.thread.clone() });
    }
    (end, senders)
}

impl RecorderEnd {
    /// From now on, a batch unparks the calling thread.
    pub fn listen(&self) {
        let _ = self.thread.set(std::thread::current());
    }

    /// Shows `read` the batches that have come, and hands them back. Returns how many there were.
    pub fn receive(&self, mut read: impl FnMut(&Batch)) -> usize {
        let count = self.filled.len();
        for (worker, batch) in self.filled.try_iter().take(count) {
            read(&batch);
            let _ = self.workers[worker].try_send(batch);
        }
        count
    }
}

impl RecordSender {
    /// Takes back what the recorder has read, and sends what is ready.
    pub fn exchange(&self, queue: &mut RecordQueue) {
        if !queue.is_in_use() {
            return;
        }
        for batch in self.returned.try_iter() {
            queue.recycle(batch);
        }
        while let Some(batch) = queue.poll() {
            if let Err(unsent) = self.filled.try_send((self.worker, batch)) {
                queue.recycle(unsent.into_inner().1);
            }
            if let Some(recorder) = self.recorder.get() {
                recorder.unpark();
            }
        }
    }
}
