//! What the recorder's thread does with each record.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use serde_json::Value;

use super::gauges::Gauges;
use super::writer::Writer;
use crate::config::Records;
use crate::control::configuration::Config;
use crate::records::{Batch, History, Lines, Record, Streaks, Verdict};
use crate::time::Time;

/// Lines are handed to the writer when they take this much, or when no batch is waiting.
const PIECE_BYTES: usize = 256 << 10;

pub struct Settings {
    history_bytes: usize,
    records: Option<Records>,
    lines: Lines,
}

pub struct State {
    epoch: Instant,
    gauges: Arc<Gauges>,
    history: History,
    streaks: Streaks,
    lines: Lines,
    /// It outlasts the removal of `records`, for the records that the workers still hold.
    writer: Option<Writer>,
    /// Lines that the writer has yet to be given.
    text: Vec<u8>,
    is_stopping: bool,
}

impl Settings {
    pub fn of(config: &Config) -> Settings {
        Settings {
            history_bytes: config.document.history.bytes,
            records: config.document.records.clone(),
            lines: Lines::new(config.id(), config.concealments.records.clone()),
        }
    }
}

impl State {
    pub fn new(epoch: Instant, gauges: Arc<Gauges>) -> State {
        State {
            epoch,
            gauges,
            history: History::new(0),
            streaks: Streaks::default(),
            lines: Lines::default(),
            writer: None,
            text: Vec::new(),
            is_stopping: false,
        }
    }

    pub fn configure(&mut self, settings: Settings) {
        self.history.set_capacity(settings.history_bytes);
        self.gauges.set_history(self.history.len(), self.history.bytes());
        let Some(records) = settings.records else { return };
        self.lines = settings.lines;
        match &mut self.writer {
            Some(writer) if writer.has_file_of(&records) => writer.configure(records),
            // The old one ends when it has written what it was given.
            _ => self.writer = Writer::start(records, self.gauges.clone()),
        }
    }

    pub fn take_in(&mut self, batch: &Batch) {
        // The system's clock may be set at any time, so the difference is taken anew.
        let start = SystemTime::now() - self.epoch.elapsed();
        for encoded in batch.encoded_records() {
            let Some(record) = &Record::decode(encoded) else { continue };
            let at = start + (record.summary.ended - Time::START);
            if record.summary.verdict != Verdict::Success {
                self.history.keep(at, record, encoded);
                self.streaks.note(record);
            }
            if record.summary.is_for_file {
                self.lines.write(record, at, &mut self.text);
            }
        }
        self.gauges.set_history(self.history.len(), self.history.bytes());
        if self.text.len() >= PIECE_BYTES {
            self.hand_over_lines();
        }
    }

    pub fn hand_over_lines(&mut self) {
        match &self.writer {
            _ if self.text.is_empty() => {}
            Some(writer) => writer.write(&self.text),
            None => self.gauges.count_slow(memchr::memchr_iter(b'\n', &self.text).count() as u64),
        }
        self.text.clear();
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn streaks(&self) -> Value {
        self.streaks.current(Time::START + self.epoch.elapsed())
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping
    }

    pub fn finish(self) {
        if let Some(writer) = self.writer {
            writer.finish();
        }
    }
}
