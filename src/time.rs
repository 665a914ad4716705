//! The instant that protocol logic is handed, since it reads no clock itself.

use std::ops::{Add, Sub};
use std::time::Duration;

/// Nanoseconds since the router started, or in a store since the Unix epoch. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    pub const START: Time = Time(0);
    pub const NEVER: Time = Time(u64::MAX);

    #[inline]
    pub fn from_nanos(nanos: u64) -> Time {
        Time(nanos)
    }

    #[inline]
    pub fn as_nanos(self) -> u64 {
        self.0
    }

    /// For a time that is at most 71 minutes earlier.
    #[inline]
    pub fn micros_since(self, earlier: Time) -> u32 {
        (self.0.wrapping_sub(earlier.0) / 1000) as u32
    }

    /// A compact stamp, good for differences of up to 71 minutes.
    #[inline]
    pub fn wrapping_micros(self) -> u32 {
        (self.0 / 1000) as u32
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, span: Duration) -> Time {
        Time(self.0.saturating_add(u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)))
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Time) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}
