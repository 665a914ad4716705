//! The thread that writes the lines of `records`. Lines that it has no room to queue are dropped, and counted.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use tracing::warn;

use super::destination::Destination;
use super::gauges::Gauges;
use crate::config::Records;
use crate::worker::AbortOnPanic;

const QUEUED_BYTES: usize = 32 << 20;
const QUEUED_PIECES: usize = 16_384;
/// Buffers are used again, as the allocator would map and unmap each.
const SPARE_BUFFERS: usize = 16;

pub struct Writer {
    settings: Arc<Records>,
    pieces: Sender<Piece>,
    /// To take back what a stalled thread has not begun.
    queue: Receiver<Piece>,
    spares: Receiver<Vec<u8>>,
    backlog: Arc<Backlog>,
    gauges: Arc<Gauges>,
    /// Nothing is sent on it. It is disconnected when the thread ends.
    ended: Receiver<()>,
}

/// Whole lines.
struct Piece {
    text: Vec<u8>,
    settings: Arc<Records>,
}

#[derive(Default)]
struct Backlog {
    bytes: AtomicUsize,
    lines: AtomicU64,
}

impl Writer {
    pub fn start(settings: Records, gauges: Arc<Gauges>) -> Writer {
        let (pieces, queue) = crossbeam_channel::bounded(QUEUED_PIECES);
        let (emptied, spares) = crossbeam_channel::bounded(SPARE_BUFFERS);
        let (running, ended) = crossbeam_channel::bounded(0);
        let settings = Arc::new(settings);
        let writer = Writer { settings, pieces, queue: queue.clone(), spares, backlog: Arc::default(), gauges, ended };
        // This creates the file, so that a shipper and the operator find it before the first record.
        writer.write(&[]);
        let backlog = writer.backlog.clone();
        let gauges = writer.gauges.clone();
        let run = move || {
            let _abort_on_panic = AbortOnPanic;
            serve(&queue, &emptied, &backlog, &gauges);
            drop(running);
        };
        // Without the thread, the queue fills, and the drops raise the alarm.
        if let Err(error) = std::thread::Builder::new().name("records".into()).spawn(run) {
            warn!(cause = error.to_string(), "cannot start the thread that writes records");
        }
        writer
    }

    pub fn has_file_of(&self, settings: &Records) -> bool {
        self.settings.file == settings.file
    }

    pub fn configure(&mut self, settings: Records) {
        self.settings = Arc::new(settings);
    }

    pub fn write(&self, text: &[u8]) {
        let lines = count_lines(text);
        if self.pieces.is_full() || self.backlog.bytes.load(Relaxed) + text.len() > QUEUED_BYTES {
            return self.gauges.count_slow(lines);
        }
        self.backlog.bytes.fetch_add(text.len(), Relaxed);
        self.backlog.lines.fetch_add(lines, Relaxed);
        let mut buffer = self.spares.try_recv().unwrap_or_default();
        text.clone_into(&mut buffer);
        let _ = self.pieces.try_send(Piece { text: buffer, settings: self.settings.clone() });
    }

    pub fn finish(self, patience: Duration) {
        drop(self.pieces);
        let _ = self.ended.recv_timeout(patience);
        self.gauges.count_slow(self.backlog.lines.load(Relaxed));
        while self.queue.try_recv().is_ok() {}
    }
}

fn serve(queue: &Receiver<Piece>, emptied: &Sender<Vec<u8>>, backlog: &Backlog, gauges: &Gauges) {
    let mut destination = Destination::default();
    for Piece { text, settings } in queue {
        let lines = count_lines(&text);
        let mut rest = &text[..];
        let outcome = destination.write(&mut rest, &settings);
        let lost = count_lines(rest);
        let error = outcome.err().map(|error| format!("cannot write {}: {error}", settings.file.display()));
        gauges.count_write(lines - lost, lost, error);
        backlog.bytes.fetch_sub(text.len(), Relaxed);
        backlog.lines.fetch_sub(lines, Relaxed);
        let _ = emptied.try_send(text);
    }
}

fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}
