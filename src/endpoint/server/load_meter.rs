//! The Load-Value that a server reports (RFC 8583).

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use crate::traffic::load;

pub const LOAD_INTERVAL: Duration = Duration::from_millis(100);

/// A value that another thread sets in place of the measured one.
#[derive(Debug)]
pub struct LoadOverride(AtomicU32);

impl LoadOverride {
    const NONE: u32 = u32::MAX;

    pub fn none() -> LoadOverride {
        LoadOverride(AtomicU32::new(Self::NONE))
    }

    pub fn set(&self, value: Option<u16>) {
        self.0.store(value.map_or(Self::NONE, u32::from), Ordering::Relaxed);
    }

    fn get(&self) -> Option<u16> {
        u16::try_from(self.0.load(Ordering::Relaxed)).ok()
    }
}

/// Measures how idle the server's thread is.
pub struct LoadMeter {
    overridden: Arc<LoadOverride>,
    measured: Cell<u16>,
    /// In the current interval.
    busy: Cell<Duration>,
}

impl LoadMeter {
    pub fn new(overridden: Arc<LoadOverride>) -> LoadMeter {
        LoadMeter { overridden, measured: Cell::new(load::IDLE), busy: Cell::default() }
    }

    pub fn add_busy(&self, time: Duration) {
        self.busy.set(self.busy.get() + time);
    }

    /// Call once in each `LOAD_INTERVAL`.
    pub fn end_interval(&self) {
        let busy = self.busy.take();
        let spare = 1.0 - busy.div_duration_f32(LOAD_INTERVAL).min(1.0);
        let latest = (spare * f32::from(load::IDLE)) as u16;
        self.measured.set(self.measured.get().midpoint(latest));
    }

    pub fn value(&self) -> u16 {
        self.overridden.get().unwrap_or(self.measured.get())
    }
}
