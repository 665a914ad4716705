//! What the recorder's thread does with each record.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use serde_json::Value;

use super::gauges::Gauges;
use super::output::Output;
use crate::config::Records;
use crate::control::configuration::Config;
use crate::records::{Batch, History, Lines, Record, Streaks, Verdict};
use crate::time::Time;

/// How long the last lines are waited for: of the file in use at a stop, and of one that a reload has replaced.
const STOP_PATIENCE: Duration = Duration::from_secs(10);
const REPLACED_PATIENCE: Duration = Duration::from_secs(1);
/// By then every worker has handed in what ended before a reload.
const REPLACED_LIFETIME: Duration = Duration::from_secs(2);

pub struct Settings {
    /// When the workers were given the configuration.
    since: Time,
    history_bytes: usize,
    records: Option<Records>,
    lines: Lines,
}

pub struct State {
    epoch: Instant,
    gauges: Arc<Gauges>,
    history: History,
    streaks: Streaks,
    /// It outlasts the removal of `records`, for the records that the workers still hold.
    output: Option<Output>,
    /// The one before, which takes what ended before this time.
    replaced: Option<(Output, Time)>,
    is_stopping: bool,
}

impl Settings {
    pub fn of(config: &Config, since: Time) -> Settings {
        Settings {
            since,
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
            output: None,
            replaced: None,
            is_stopping: false,
        }
    }

    pub fn configure(&mut self, Settings { since, history_bytes, records, lines }: Settings) {
        self.history.set_capacity(history_bytes);
        self.gauges.set_history(self.history.len(), self.history.bytes());
        let Some(records) = records else { return };
        if let Some(output) = self.output.as_mut().filter(|output| output.has_file_of(&records)) {
            return output.configure(records, lines);
        }
        // It may have the file that is now to be used again.
        self.finish_replaced();
        let output = Output::new(records, lines, self.gauges.clone());
        self.replaced = self.output.replace(output).map(|replaced| (replaced, since));
    }

    pub fn take_in(&mut self, batch: &Batch) {
        // The system's clock may be set at any time, so the difference is taken anew.
        let start = SystemTime::now() - self.epoch.elapsed();
        for encoded in batch.encoded_records() {
            let Some(record) = &Record::decode(encoded) else { continue };
            let ended = record.summary.ended;
            let at = start + (ended - Time::START);
            if record.summary.verdict != Verdict::Success {
                self.history.keep(at, record, encoded);
                self.streaks.note(record);
            }
            if record.summary.is_for_file
                && let Some(output) = self.output_for(ended)
            {
                output.add(record, at);
            }
        }
        self.gauges.set_history(self.history.len(), self.history.bytes());
    }

    pub fn hand_over_lines(&mut self) {
        if let Some((replaced, _)) = &mut self.replaced {
            replaced.hand_over();
        }
        if let Some(output) = &mut self.output {
            output.hand_over();
        }
    }

    /// Finishes a file that was replaced a while ago. Returns how soon to be called again, if there is need.
    pub fn expire_replaced(&mut self) -> Option<Duration> {
        let (_, since) = self.replaced.as_ref()?;
        let left = (*since + REPLACED_LIFETIME) - self.now();
        if left.is_zero() {
            self.finish_replaced();
            return None;
        }
        Some(left)
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn streaks(&self) -> Value {
        self.streaks.current(self.now())
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping
    }

    pub fn finish(mut self) {
        self.finish_replaced();
        if let Some(output) = self.output {
            output.finish(STOP_PATIENCE);
        }
    }

    fn now(&self) -> Time {
        Time::START + self.epoch.elapsed()
    }

    fn output_for(&mut self, ended: Time) -> Option<&mut Output> {
        match &mut self.replaced {
            Some((replaced, until)) if ended < *until => Some(replaced),
            _ => self.output.as_mut(),
        }
    }

    fn finish_replaced(&mut self) {
        if let Some((replaced, _)) = self.replaced.take() {
            replaced.finish(REPLACED_PATIENCE);
        }
    }
}
