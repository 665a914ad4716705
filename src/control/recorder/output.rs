//! The lines for one `records.file`, until they are handed to its writer.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::gauges::Gauges;
use super::writer::Writer;
use crate::config::Records;
use crate::records::{Lines, Record};

/// Lines are handed over when they take this much, or when no batch is waiting.
const PIECE_BYTES: usize = 256 << 10;

pub struct Output {
    lines: Lines,
    text: Vec<u8>,
    writer: Writer,
}

impl Output {
    pub fn new(settings: Records, lines: Lines, gauges: Arc<Gauges>) -> Output {
        Output { lines, text: Vec::new(), writer: Writer::start(settings, gauges) }
    }

    pub fn has_file_of(&self, settings: &Records) -> bool {
        self.writer.has_file_of(settings)
    }

    /// For settings with the same file.
    pub fn configure(&mut self, settings: Records, lines: Lines) {
        self.lines = lines;
        self.writer.configure(settings);
    }

    pub fn add(&mut self, record: &Record, ended: SystemTime) {
        self.lines.write(record, ended, &mut self.text);
        if self.text.len() >= PIECE_BYTES {
            self.hand_over();
        }
    }

    pub fn hand_over(&mut self) {
        if !self.text.is_empty() {
            self.writer.write(&self.text);
            self.text.clear();
        }
    }

    /// What has not been written after `patience` is dropped, and counted.
    pub fn finish(mut self, patience: Duration) {
        self.hand_over();
        self.writer.finish(patience);
    }
}
