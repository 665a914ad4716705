//! The change from a sound link that we must close to the one that follows it.
//!
//! The old link goes first, since a peer may refuse a second one under the same name (RFC 6733 §5.6).

use std::time::Duration;

use crate::time::Time;

/// How long requests wait for the new link, from when the old one stops taking them.
const PATIENCE: Duration = Duration::from_secs(3);
/// The pause after a dial that fails meanwhile. The peer may still be clearing the old link away.
pub const REDIAL: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub enum Renewal {
    None,
    /// Requests wait for the new link until this time.
    Awaited(Time),
    /// They wait no longer. The old link did not fail, so the new one still need not prove itself.
    Overdue,
}

impl Renewal {
    pub fn begin(now: Time) -> Renewal {
        Renewal::Awaited(now + PATIENCE)
    }

    pub fn is_under_way(&self) -> bool {
        !matches!(self, Renewal::None)
    }

    pub fn is_awaited(&self) -> bool {
        matches!(self, Renewal::Awaited(_))
    }

    pub fn deadline(&self) -> Time {
        if let Renewal::Awaited(until) = self { *until } else { Time::NEVER }
    }

    pub fn expire(&mut self, now: Time) {
        if now >= self.deadline() {
            *self = Renewal::Overdue;
        }
    }
}
