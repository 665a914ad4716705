//! The application-layer watchdog of one open connection (RFC 3539 §3.4.1 and appendix A).

use std::time::Duration;

use fastrand::Rng;

use crate::config::Timing;
use crate::time::Time;

const ANSWERS_TO_REOPEN: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Okay,
    Suspect,
    /// Not in the RFC. The peer seems to have restarted, so the connection is closed unless it shows life in time.
    Stale {
        until: Time,
    },
    /// `missed` is the table's NumDWA of -1.
    Reopen {
        answers: u8,
        missed: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Wait,
    SendDwr,
    Close,
}

#[derive(Debug)]
pub struct Watchdog {
    health: Health,
    pending: bool,
    armed_at: Time,
    interval: Duration,
    answer_within: Option<Duration>,
}

impl Watchdog {
    /// A reopened connection starts by sending a DWR.
    pub fn new(reopened: bool, now: Time, timing: &Timing, rng: &mut Rng) -> (Watchdog, Verdict) {
        let health = if reopened { Health::Reopen { answers: 0, missed: false } } else { Health::Okay };
        let mut watchdog = Watchdog {
            health,
            pending: false,
            armed_at: now,
            interval: jittered(timing.watchdog, rng),
            answer_within: timing.watchdog_answer,
        };
        let verdict = if reopened { watchdog.probe(now) } else { Verdict::Wait };
        (watchdog, verdict)
    }

    pub fn health(&self) -> Health {
        self.health
    }

    pub fn deadline(&self) -> Time {
        if let Health::Stale { until } = self.health {
            return until;
        }
        match self.answer_within {
            Some(limit) if self.pending => self.armed_at + limit,
            _ => self.armed_at + self.interval,
        }
    }

    /// Any message came. This only notes the time, so that traffic costs no timer work.
    pub fn note_traffic(&mut self, now: Time) {
        if !matches!(self.health, Health::Reopen { .. }) {
            self.health = Health::Okay;
            self.armed_at = now;
        }
    }

    /// A DWA came. In REOPEN the next DWR follows at once, where the RFC waits for the timer:
    /// three round trips prove as much as three minutes would.
    pub fn handle_dwa(&mut self, now: Time) -> Verdict {
        let was_pending = std::mem::take(&mut self.pending);
        match self.health {
            Health::Reopen { .. } if !was_pending => return Verdict::Wait,
            Health::Reopen { answers, missed } if missed || answers + 1 < ANSWERS_TO_REOPEN => {
                let answers = if missed { 0 } else { answers + 1 };
                self.health = Health::Reopen { answers, missed: false };
                return self.probe(now);
            }
            _ => {
                self.health = Health::Okay;
                self.armed_at = now;
            }
        }
        Verdict::Wait
    }

    /// Asks for a DWR, unless one is outstanding. The wait for its answer begins now.
    pub fn probe(&mut self, now: Time) -> Verdict {
        if self.pending {
            return Verdict::Wait;
        }
        self.armed_at = now;
        self.pending = true;
        Verdict::SendDwr
    }

    /// Asks for a DWR even if one is outstanding, since a host that has restarted answers it with a reset.
    pub fn mark_stale(&mut self, until: Time) -> Verdict {
        if matches!(self.health, Health::Stale { .. }) {
            return Verdict::Wait;
        }
        self.health = Health::Stale { until };
        self.pending = true;
        Verdict::SendDwr
    }

    pub fn tick(&mut self, now: Time, initial: Duration, rng: &mut Rng) -> Verdict {
        if now < self.deadline() {
            return Verdict::Wait;
        }
        self.armed_at = now;
        self.interval = jittered(initial, rng);
        match self.health {
            Health::Suspect | Health::Stale { .. } | Health::Reopen { missed: true, .. } => return Verdict::Close,
            _ if !self.pending => return self.probe(now),
            Health::Okay => self.health = Health::Suspect,
            Health::Reopen { .. } => self.health = Health::Reopen { answers: 0, missed: true },
        }
        Verdict::Wait
    }
}

/// Two seconds either way, or a tenth of an interval that is shorter than the RFC allows.
fn jittered(initial: Duration, rng: &mut Rng) -> Duration {
    let jitter = if initial < Duration::from_secs(6) { initial / 10 } else { Duration::from_secs(2) };
    initial - jitter + jitter.mul_f64(2.0 * rng.f64())
}
