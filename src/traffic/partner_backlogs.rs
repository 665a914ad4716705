//! The requests that each partner on one link has yet to answer, so that a hung one leaves room for the others.

use std::time::Duration;

use hashbrown::HashMap;

use crate::time::Time;
use crate::wire::PartnerId;

/// A partner that owes answers and gives none for this long is taken to hang.
const SILENCE: Duration = Duration::from_millis(500);

/// It holds the partners that owe an answer, or whose last request went unanswered.
#[derive(Default)]
pub struct PartnerBacklogs(HashMap<PartnerId, Backlog>);

struct Backlog {
    requests: usize,
    silent_since: Time,
}

impl PartnerBacklogs {
    #[inline(never)]
    pub fn attempt_began(&mut self, partner: PartnerId, now: Time) {
        self.0.entry(partner).or_insert(Backlog { requests: 0, silent_since: now }).requests += 1;
    }

    #[inline(never)]
    pub fn attempt_ended(&mut self, partner: PartnerId, is_answered: bool, now: Time) {
        let Some(backlog) = self.0.get_mut(&partner) else { return };
        backlog.requests = backlog.requests.saturating_sub(1);
        if is_answered && backlog.requests == 0 {
            self.0.remove(&partner);
        } else if is_answered {
            backlog.silent_since = now;
        }
    }

    /// How many requests the partner holds, if it hangs. Otherwise 0.
    pub fn held_in_vain(&self, partner: Option<PartnerId>, now: Time) -> usize {
        let backlog = partner.and_then(|partner| self.0.get(&partner));
        backlog.filter(|backlog| now >= backlog.silent_since + SILENCE).map_or(0, |backlog| backlog.requests)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partner_hangs_from_a_silence_until_its_next_answer() {
        let at = |milliseconds| Time::START + Duration::from_millis(milliseconds);
        let partner = PartnerId::of("two");
        let mut backlogs = PartnerBacklogs::default();
        for _ in 0..3 {
            backlogs.attempt_began(partner, at(0));
        }
        assert_eq!([499, 500].map(|now| backlogs.held_in_vain(Some(partner), at(now))), [0, 3]);
        backlogs.attempt_ended(partner, false, at(600));
        assert_eq!(backlogs.held_in_vain(Some(partner), at(600)), 2);
        backlogs.attempt_ended(partner, true, at(700));
        assert_eq!(backlogs.held_in_vain(Some(partner), at(700)), 0);
    }
}
