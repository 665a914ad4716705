//! The threads that write the file, so that a slow or full disk holds up no request.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::frames;
use super::restore::{Restored, open_locked};

const SYNC_INTERVAL: Duration = Duration::from_millis(500);

pub enum Task {
    /// Changes, for the file and for any that is to take its place.
    Append(Vec<u8>),
    /// Changes have been dropped since the last `Append`.
    Gap,
    BeginRewrite,
    /// Records, for the new file alone.
    Copy(Vec<u8>),
    FinishRewrite,
}

#[derive(Default)]
pub struct Status {
    pub bytes: AtomicU64,
    /// The writer clears it when it has dealt with `FinishRewrite`.
    pub is_rewriting: AtomicBool,
    /// Only a rewrite ends it.
    problem: Mutex<Option<String>>,
}

struct Log {
    file: Arc<File>,
    bytes: u64,
}

struct Writer<'a> {
    path: PathBuf,
    log: Log,
    /// A change is missing from `log`, so later ones are not added.
    has_gap: bool,
    new_log: Option<Log>,
    status: &'a Status,
}

impl Status {
    pub fn problem(&self) -> Option<String> {
        self.problem.lock().ok()?.clone()
    }

    pub fn note_dropped_changes(&self) {
        self.set_problem(Some("the disk is too slow for the store's file".into()));
    }

    fn set_problem(&self, problem: Option<String>) {
        if let Ok(mut current) = self.problem.lock() {
            *current = problem;
        }
    }

    fn note_failure(&self, path: &Path, error: &io::Error) {
        self.set_problem(Some(format!("cannot write {}: {error}", path.display())));
    }
}

/// Runs until `tasks` is closed. Buffers that have been written go to `spares`.
pub fn run(restored: Restored, tasks: &Receiver<Task>, spares: &Sender<Vec<u8>>, status: &Status) {
    let Restored { path, file, bytes, .. } = restored;
    let log = Log { file: Arc::new(file), bytes };
    let mut writer = Writer { path: path.clone(), log, has_gap: false, new_log: None, status };
    writer.drop_new_log();
    writer.append(&[]);
    // What has been written outlives the process, so writing must not wait for the disk.
    let (to_sync, unsynced) = crossbeam_channel::bounded::<Arc<File>>(2);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for error in unsynced.iter().filter_map(|file| file.sync_data().err()) {
                status.note_failure(&path, &error);
            }
        });
        writer.serve(tasks, spares, to_sync);
    });
    writer.drop_new_log();
    // Damage to the last changes is then followed by a sound frame, and so is not taken for a torn write.
    writer.append(&[]);
    if let Err(error) = writer.log.file.sync_data() {
        status.note_failure(&path, &error);
    }
}

impl Writer<'_> {
    fn serve(&mut self, tasks: &Receiver<Task>, spares: &Sender<Vec<u8>>, to_sync: Sender<Arc<File>>) {
        let mut sync_due = Instant::now() + SYNC_INTERVAL;
        let mut has_written = false;
        loop {
            match tasks.recv_deadline(sync_due) {
                Ok(task) => {
                    if let Some(buffer) = self.perform(task) {
                        let _ = spares.try_send(buffer);
                    }
                    has_written = true;
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if Instant::now() < sync_due {
                continue;
            }
            sync_due = Instant::now() + SYNC_INTERVAL;
            if let Err(error) = self.check_still_there() {
                self.status.note_failure(&self.path, &error);
            }
            if std::mem::take(&mut has_written) {
                for log in [Some(&self.log), self.new_log.as_ref()].into_iter().flatten() {
                    let _ = to_sync.try_send(log.file.clone());
                }
            }
        }
    }

    /// Writes to a file that has been removed would succeed, and be lost.
    fn check_still_there(&self) -> io::Result<()> {
        let is_removed = self.log.file.metadata()?.nlink() == 0;
        if is_removed { Err(io::Error::other("it has been removed")) } else { Ok(()) }
    }

    /// Gives back the task's buffer.
    fn perform(&mut self, task: Task) -> Option<Vec<u8>> {
        let is_last_of_rewrite = matches!(task, Task::FinishRewrite);
        let (rewritten, buffer) = match task {
            Task::Append(changes) => {
                self.append(&changes);
                (self.copy(&changes), Some(changes))
            }
            Task::Gap => {
                self.has_gap = true;
                self.status.note_dropped_changes();
                (Ok(()), None)
            }
            Task::BeginRewrite => (self.begin_rewrite(), None),
            Task::Copy(records) => (self.copy(&records), Some(records)),
            Task::FinishRewrite => (self.finish_rewrite(), None),
        };
        if let Err(error) = rewritten {
            self.status.note_failure(&self.path, &error);
            self.drop_new_log();
        }
        if is_last_of_rewrite {
            self.status.is_rewriting.store(false, Relaxed);
        }
        buffer
    }

    fn append(&mut self, changes: &[u8]) {
        if self.has_gap {
            return;
        }
        if let Err(error) = self.log.append(changes) {
            self.has_gap = true;
            self.status.note_failure(&self.path, &error);
            let _ = self.log.file.set_len(self.log.bytes);
        }
        self.status.bytes.store(self.log.bytes, Relaxed);
    }

    fn begin_rewrite(&mut self) -> io::Result<()> {
        self.drop_new_log();
        self.new_log = Some(Log { file: Arc::new(open_locked(&self.new_path())?), bytes: 0 });
        self.copy(&[])
    }

    fn copy(&mut self, payload: &[u8]) -> io::Result<()> {
        self.new_log.as_mut().map_or(Ok(()), |log| log.append(payload))
    }

    fn finish_rewrite(&mut self) -> io::Result<()> {
        let Some(log) = self.new_log.take() else { return Ok(()) };
        log.file.sync_data()?;
        std::fs::rename(self.new_path(), &self.path)?;
        self.log = log;
        self.has_gap = false;
        self.status.bytes.store(self.log.bytes, Relaxed);
        self.status.set_problem(None);
        self.path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }

    fn drop_new_log(&mut self) {
        self.new_log = None;
        let _ = std::fs::remove_file(self.new_path());
    }

    fn new_path(&self) -> PathBuf {
        self.path.with_added_extension("new")
    }
}

impl Log {
    fn append(&mut self, payload: &[u8]) -> io::Result<()> {
        let mut header = if self.bytes == 0 { frames::file_header() } else { Vec::new() };
        header.extend(frames::frame_header(payload));
        self.file.write_all(&header)?;
        self.file.write_all(payload)?;
        self.bytes += (header.len() + payload.len()) as u64;
        Ok(())
    }
}
