//! The workers' agreement on when to send their DPRs, as the router stops.
//!
//! A request that is read before its link's DPR is written is relayed as usual. Any link may bring a request for any
//! other, so all workers send their DPRs together, in three steps:
//!
//! 1. Each relays on until no answer is due on its links, or its time is up. It then tells the others `Ready`.
//! 2. When all are ready, each stops reading. Once its parked requests have been sent, it tells the others `Paused`.
//! 3. `Paused` follows a worker's last request in its batches. So when all have paused, every request is on its
//!    link. Each writes its DPRs, and reads on.

use std::collections::VecDeque;
use std::time::Duration;

use crate::peer::LinkId;
use crate::time::Time;

/// What `timers.drain` is divided by for the first two steps, which together take a fifth of it at most.
const RELAYING_DIVISOR: u32 = 6;
const FLUSHING_DIVISOR: u32 = 30;

/// How far a worker has come, as it tells the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopStage {
    Ready,
    Paused,
}

#[derive(Debug, PartialEq, Eq)]
pub enum StopStep {
    Tell(StopStage),
    SendDprs,
}

/// What a worker still has under way.
#[derive(Clone, Copy)]
pub struct Work {
    pub has_answers_due: bool,
    pub has_parked_requests: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Running,
    Relaying,
    Ready,
    Flushing,
    Paused,
    Disconnected,
}

pub struct Stop {
    phase: Phase,
    /// When this phase ends, whatever is under way.
    deadline: Time,
    drain: Duration,
    others_not_ready: usize,
    others_not_paused: usize,
    /// What has arrived since reading stopped. Beyond `held_limit` the DPRs wait no longer.
    held: VecDeque<(LinkId, Vec<u8>)>,
    held_bytes: usize,
    held_limit: usize,
}

impl Stop {
    pub fn new(workers: usize) -> Stop {
        Stop {
            phase: Phase::Running,
            deadline: Time::NEVER,
            drain: Duration::ZERO,
            others_not_ready: workers - 1,
            others_not_paused: workers - 1,
            held: VecDeque::new(),
            held_bytes: 0,
            held_limit: 0,
        }
    }

    /// `drain` is the longest `timers.drain` among this worker's links.
    pub fn begin(&mut self, now: Time, drain: Duration, held_limit: usize) {
        if self.has_begun() {
            return;
        }
        self.drain = drain;
        self.held_limit = held_limit;
        self.enter(Phase::Relaying, now + drain / RELAYING_DIVISOR);
    }

    #[inline]
    pub fn has_begun(&self) -> bool {
        self.phase != Phase::Running
    }

    #[inline]
    pub fn holds_input(&self) -> bool {
        matches!(self.phase, Phase::Flushing | Phase::Paused)
    }

    #[inline]
    pub fn has_sent_dprs(&self) -> bool {
        self.phase == Phase::Disconnected
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.deadline
    }

    /// Another worker has come this far. It may have been told to stop before this one.
    pub fn note(&mut self, stage: StopStage) {
        match stage {
            StopStage::Ready => self.others_not_ready -= 1,
            StopStage::Paused => self.others_not_paused -= 1,
        }
    }

    #[cold]
    pub fn hold(&mut self, link: LinkId, bytes: &[u8]) {
        self.held_bytes += bytes.len();
        self.held.push_back((link, bytes.to_vec()));
    }

    /// What was held, in its order, once the DPRs are written.
    pub fn poll_held(&mut self) -> Option<(LinkId, Vec<u8>)> {
        if self.holds_input() { None } else { self.held.pop_front() }
    }

    pub fn poll_step(&mut self, now: Time, work: Work) -> Option<StopStep> {
        if self.phase == Phase::Ready && self.others_not_ready == 0 {
            self.enter(Phase::Flushing, now + self.drain / FLUSHING_DIVISOR);
        }
        let must_go_on = now >= self.deadline || self.held_bytes > self.held_limit;
        match self.phase {
            Phase::Relaying if must_go_on || !work.has_answers_due => {
                self.enter(Phase::Ready, Time::NEVER);
                Some(StopStep::Tell(StopStage::Ready))
            }
            Phase::Flushing if must_go_on || !work.has_parked_requests => {
                self.enter(Phase::Paused, Time::NEVER);
                Some(StopStep::Tell(StopStage::Paused))
            }
            Phase::Paused if must_go_on || self.others_not_paused == 0 => {
                self.enter(Phase::Disconnected, Time::NEVER);
                Some(StopStep::SendDprs)
            }
            _ => None,
        }
    }

    fn enter(&mut self, phase: Phase, deadline: Time) {
        self.phase = phase;
        self.deadline = deadline;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::relay::fixtures::at;

    const IDLE: Work = Work { has_answers_due: false, has_parked_requests: false };
    const BUSY: Work = Work { has_answers_due: true, has_parked_requests: true };

    fn begun(workers: usize) -> Stop {
        let mut stop = Stop::new(workers);
        stop.begin(at(0), Duration::from_secs(30), 10);
        stop
    }

    #[test]
    fn an_idle_worker_reads_until_all_are_ready_and_sends_dprs_when_all_have_paused() {
        let mut stop = begun(2);
        assert_eq!(stop.poll_step(at(0), IDLE), Some(StopStep::Tell(StopStage::Ready)));
        assert_eq!(stop.poll_step(at(1), IDLE), None);
        assert!(!stop.holds_input());
        stop.note(StopStage::Ready);
        assert_eq!(stop.poll_step(at(2), IDLE), Some(StopStep::Tell(StopStage::Paused)));
        assert!(stop.holds_input());
        stop.hold(LinkId::default(), b"request");
        assert_eq!(stop.poll_step(at(3), IDLE), None);
        assert_eq!(stop.poll_held(), None);
        stop.note(StopStage::Paused);
        assert_eq!(stop.poll_step(at(4), IDLE), Some(StopStep::SendDprs));
        assert_eq!(stop.poll_held(), Some((LinkId::default(), b"request".to_vec())));
    }

    #[test]
    fn steady_traffic_delays_the_dprs_by_a_fifth_of_the_drain() {
        let mut stop = begun(1);
        assert_eq!(stop.poll_step(at(4999), BUSY), None);
        assert_eq!(stop.poll_step(stop.deadline(), BUSY), Some(StopStep::Tell(StopStage::Ready)));
        assert_eq!(stop.poll_step(at(5000), BUSY), None);
        assert_eq!(stop.deadline(), at(6000));
        assert_eq!(stop.poll_step(at(6000), BUSY), Some(StopStep::Tell(StopStage::Paused)));
        assert_eq!(stop.poll_step(at(6000), BUSY), Some(StopStep::SendDprs));
    }

    #[test]
    fn a_worker_that_holds_too_much_does_not_wait_for_a_stalled_one() {
        let mut stop = begun(2);
        stop.note(StopStage::Ready);
        while stop.poll_step(at(0), IDLE).is_some() {}
        stop.hold(LinkId::default(), &[0; 11]);
        assert_eq!(stop.poll_step(at(0), IDLE), Some(StopStep::SendDprs));
    }
}
