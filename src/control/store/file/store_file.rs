//! The store thread's side of the file: it hands changes to the writer, and has the file rewritten a piece at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TrySendError};
use tracing::{info, warn};

use super::restore::Restored;
use super::writer::{self, Status, Task};
use crate::store::Memory;
use crate::time::Time;
use crate::worker::AbortOnPanic;

/// Changes go to the writer when they come to this much, if not sooner.
const FRAME_BYTES: usize = 256 << 10;
const TASKS: usize = 256;
/// Changes that wait for room among the tasks. Beyond this they are dropped, and the file is rewritten.
const MAX_WAITING_BYTES: usize = 64 << 20;
const RECORDS_PER_COPY: usize = 8192;
/// The file is rewritten when it is this much longer than twice its records.
const SLACK_BYTES: u64 = 4 << 20;
/// Until a rewrite has shown better.
const USUAL_RECORD_BYTES: u64 = 128;
const RETRY: Duration = Duration::from_secs(2);

pub struct StoreFile {
    tasks: Sender<Task>,
    spares: Receiver<Vec<u8>>,
    status: Arc<Status>,
    writer: JoinHandle<()>,
    rewrite: Option<Rewrite>,
    /// Changes have been dropped since the last rewrite began.
    has_dropped_changes: bool,
    record_bytes: u64,
    /// After a failure, no rewrite begins before this.
    retry_due: Time,
}

#[derive(Default)]
struct Rewrite {
    next_position: usize,
    copied_bytes: u64,
}

impl StoreFile {
    pub fn start(restored: Restored, memory: &mut Memory, router: &str) -> StoreFile {
        let file = restored.path.display().to_string();
        if restored.torn_bytes > 0 {
            warn!(router, file, bytes = restored.torn_bytes, "cut a torn write from the end of the store's file");
        }
        info!(router, file, records = memory.len(), "read the store's file");
        memory.begin_journal();
        let (tasks, task_receiver) = crossbeam_channel::bounded(TASKS);
        let (spare_sender, spares) = crossbeam_channel::bounded(4);
        let status = Arc::new(Status::default());
        let writers_status = status.clone();
        let write = move || {
            let _abort_on_panic = AbortOnPanic;
            writer::run(restored, &task_receiver, &spare_sender, &writers_status);
        };
        let writer = std::thread::Builder::new().name("store-file".into()).spawn(write);
        StoreFile {
            tasks,
            spares,
            status,
            writer: writer.expect("a router that is starting can start one more thread"),
            rewrite: None,
            has_dropped_changes: false,
            record_bytes: USUAL_RECORD_BYTES,
            retry_due: Time::START,
        }
    }

    pub fn bytes(&self) -> u64 {
        self.status.bytes.load(Relaxed)
    }

    pub fn problem(&self) -> Option<String> {
        self.status.problem()
    }

    pub fn is_rewriting(&self) -> bool {
        self.rewrite.is_some()
    }

    #[inline]
    pub fn take_changes_if_many(&mut self, memory: &mut Memory) {
        if memory.journal().is_some_and(|journal| journal.len() >= FRAME_BYTES) {
            self.take_changes(memory);
        }
    }

    pub fn do_upkeep(&mut self, memory: &mut Memory, now: Time) {
        self.take_changes(memory);
        // Changes come first, and only this thread sends, so each task below has room.
        if self.tasks.len() > TASKS / 2 {
            return;
        }
        if self.is_rewriting() {
            self.continue_rewrite(memory);
        } else if self.is_rewrite_due(memory, now) {
            self.retry_due = now + RETRY;
            self.begin_rewrite();
        }
    }

    /// Waits until the file has every record. Returns the problem, if it could not be made to.
    pub fn finish(mut self, memory: &mut Memory) -> Option<String> {
        let changes = memory.journal().map(std::mem::take).unwrap_or_default();
        if !self.has_dropped_changes {
            self.send(Task::Append(changes));
        }
        if self.has_dropped_changes || self.problem().is_some() {
            self.begin_rewrite();
        }
        while self.is_rewriting() {
            self.continue_rewrite(memory);
        }
        drop(self.tasks);
        let _ = self.writer.join();
        self.status.problem()
    }

    fn take_changes(&mut self, memory: &mut Memory) {
        let Some(journal) = memory.journal().filter(|journal| !journal.is_empty()) else { return };
        if self.has_dropped_changes {
            return journal.clear();
        }
        let changes = std::mem::replace(journal, self.spare_buffer());
        let Err(TrySendError::Full(Task::Append(changes))) = self.tasks.try_send(Task::Append(changes)) else { return };
        if changes.len() <= MAX_WAITING_BYTES {
            *journal = changes;
        } else {
            self.has_dropped_changes = true;
            self.status.note_dropped_changes();
            self.rewrite = None;
        }
    }

    fn is_rewrite_due(&self, memory: &Memory, now: Time) -> bool {
        if self.has_dropped_changes {
            return true;
        }
        if self.status.is_rewriting.load(Relaxed) {
            return false;
        }
        match self.status.problem() {
            Some(_) => now >= self.retry_due,
            None => self.bytes() > 2 * self.record_bytes * memory.len() as u64 + SLACK_BYTES,
        }
    }

    fn begin_rewrite(&mut self) {
        if std::mem::take(&mut self.has_dropped_changes) {
            self.send(Task::Gap);
        }
        self.rewrite = Some(Rewrite::default());
        self.status.is_rewriting.store(true, Relaxed);
        self.send(Task::BeginRewrite);
    }

    fn continue_rewrite(&mut self, memory: &Memory) {
        let Some(Rewrite { next_position, copied_bytes }) = self.rewrite.take() else { return };
        let mut records = self.spare_buffer();
        let end = next_position + RECORDS_PER_COPY;
        let has_more = memory.copy(next_position..end, &mut records);
        let copied_bytes = copied_bytes + records.len() as u64;
        self.send(Task::Copy(records));
        if has_more {
            self.rewrite = Some(Rewrite { next_position: end, copied_bytes });
        } else {
            self.record_bytes = copied_bytes.checked_div(memory.len() as u64).unwrap_or(0).max(USUAL_RECORD_BYTES);
            self.send(Task::FinishRewrite);
        }
    }

    fn send(&self, task: Task) {
        let _ = self.tasks.send(task);
    }

    fn spare_buffer(&self) -> Vec<u8> {
        let mut buffer = self.spares.try_recv().unwrap_or_default();
        buffer.clear();
        buffer
    }
}
