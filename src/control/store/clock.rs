//! The two times that a store goes by.

use std::time::{Instant, UNIX_EPOCH};

use crate::time::Time;

#[derive(Clone, Copy)]
pub struct Clock {
    epoch: Instant,
    /// The Unix time at `epoch`.
    unix_epoch: Time,
}

impl Clock {
    /// `epoch` is the start of the workers' clock.
    pub fn new(epoch: Instant) -> Clock {
        let since_1970 = UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(epoch.elapsed());
        Clock { epoch, unix_epoch: Time::START + since_1970 }
    }

    /// By the workers' clock, which deadlines are given in.
    pub fn now(&self) -> Time {
        Time::START + self.epoch.elapsed()
    }

    /// As a Unix time that never steps while the router runs.
    pub fn unix(&self, time: Time) -> Time {
        self.unix_epoch + (time - Time::START)
    }

    /// By the system's clock, which is what nodes that share a store have in common.
    pub fn system_time() -> Time {
        Time::START + UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}
