//! Decides which screening hits the log gets, so that no flood hides another partner's hit.
//!
//! Hits of one partner and check make a run, which lasts until a window passes without one. The first hit of a run
//! is always logged: at once if there is room, and otherwise in a later window. The others are logged while there is
//! room, and counted in a summary when there is not.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;

use super::incidents::{Detail, IncidentReport};
use crate::relay::refusal::Incident;
use crate::time::Time;

const WINDOW: Duration = Duration::from_secs(1);
const LINES_PER_RUN: u32 = 10;
/// These three are for all runs together, in one window.
const FIRST_LINES: u32 = 100;
const REPEAT_LINES: u32 = 100;
const SUMMARISED_RUNS: usize = 100;
const MAX_RUNS: usize = 8192;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RunKey {
    /// `None` for all the senders that are no partner's.
    pub partner: Option<Arc<str>>,
    /// A check's name, or a rule's id.
    pub check: Arc<str>,
}

struct Run {
    /// What a hit means.
    text: &'static str,
    /// In this window.
    lines: u32,
    has_recent_hit: bool,
    /// The first hit, if there was no room for it.
    held: Option<Box<IncidentReport>>,
    unreported: u64,
}

impl Run {
    fn is_waiting(&self) -> bool {
        self.held.is_some() || self.unreported > 0
    }
}

#[derive(Default)]
pub struct HitLog {
    runs: HashMap<RunKey, Run>,
    /// The runs that have something to report, in the order in which they began to wait.
    waiting: VecDeque<RunKey>,
    first_lines: u32,
    repeat_lines: u32,
    /// Hits that found `runs` full.
    untracked: u64,
    window_end: Time,
}

impl HitLog {
    /// Returns the report if it is to be logged now. It is made only if it is to be logged at all.
    pub fn note(
        &mut self,
        key: RunKey,
        text: &'static str,
        has_room: bool,
        report: impl FnOnce() -> IncidentReport,
    ) -> Option<IncidentReport> {
        let Some(run) = self.runs.get_mut(&key) else { return self.begin_run(key, text, has_room, report) };
        run.has_recent_hit = true;
        if has_room && run.held.is_none() && run.lines < LINES_PER_RUN && self.repeat_lines < REPEAT_LINES {
            run.lines += 1;
            self.repeat_lines += 1;
            return Some(report());
        }
        if !run.is_waiting() {
            self.waiting.push_back(key);
        }
        run.unreported += 1;
        None
    }

    fn begin_run(
        &mut self,
        key: RunKey,
        text: &'static str,
        has_room: bool,
        report: impl FnOnce() -> IncidentReport,
    ) -> Option<IncidentReport> {
        let is_logged_now = has_room && self.first_lines < FIRST_LINES;
        let mut run = Run { text, lines: 1, has_recent_hit: true, held: None, unreported: 0 };
        if is_logged_now {
            self.first_lines += 1;
            if self.runs.len() < MAX_RUNS {
                self.runs.insert(key, run);
            }
            return Some(report());
        }
        if self.runs.len() >= MAX_RUNS {
            self.untracked += 1;
            return None;
        }
        run.held = Some(Box::new(report()));
        self.waiting.push_back(key.clone());
        self.runs.insert(key, run);
        None
    }

    /// Ends the window if its time is up, with the lines of the runs that have waited longest.
    pub fn summarise(&mut self, now: Time) -> Vec<IncidentReport> {
        if now < self.window_end {
            return Vec::new();
        }
        self.window_end = now + WINDOW;
        self.first_lines = 0;
        self.repeat_lines = 0;
        let mut reports = Vec::new();
        let due = self.waiting.len().min(SUMMARISED_RUNS);
        for key in self.waiting.drain(..due) {
            let Some(run) = self.runs.get_mut(&key) else { continue };
            if let Some(first) = run.held.take() {
                reports.push(*first);
            }
            let count = std::mem::take(&mut run.unreported);
            if count > 0 {
                let RunKey { partner, check } = key;
                reports.push(IncidentReport { partner, check: Some(check), ..summary(run.text, count) });
            }
        }
        let untracked = std::mem::take(&mut self.untracked);
        if untracked > 0 {
            reports.push(summary("too many partners fail too many checks at once", untracked));
        }
        self.runs.retain(|_, run| {
            run.lines = 0;
            std::mem::take(&mut run.has_recent_hit) || run.is_waiting()
        });
        reports
    }
}

fn summary(text: &'static str, count: u64) -> IncidentReport {
    IncidentReport::new(Incident::Screened, text, Detail::Unreported(count))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::relay::fixtures::at;

    fn hit(log: &mut HitLog, partner: Option<&str>, has_room: bool) -> Option<IncidentReport> {
        let key = RunKey { partner: partner.map(Arc::from), check: "format".into() };
        let report = IncidentReport::new(Incident::Screened, "", Detail::of(&[], &[], None, None));
        log.note(key, "", has_room, || IncidentReport { partner: partner.map(Arc::from), ..report })
    }

    /// How many hits a line stands for.
    fn hits_in(report: &IncidentReport) -> u64 {
        if let Detail::Unreported(count) = report.detail { count } else { 1 }
    }

    #[test]
    fn a_flood_is_summed_up_under_its_partner_and_hides_no_other_hit() {
        let mut log = HitLog::default();
        for sender in [Some("loud"), None] {
            assert_eq!((0..500).filter_map(|_| hit(&mut log, sender, true)).count(), 10);
        }
        assert!(hit(&mut log, Some("quiet"), true).is_some());
        let summaries = log.summarise(at(0));
        let told = Vec::from_iter(summaries.iter().map(|report| (report.partner.as_deref(), hits_in(report))));
        assert_eq!(told, [(Some("loud"), 490), (None, 490)]);
    }

    #[test]
    fn a_first_hit_waits_while_the_control_core_is_behind() {
        let mut log = HitLog::default();
        assert!(hit(&mut log, Some("quiet"), false).is_none());
        assert!(matches!(log.summarise(at(0))[..], [IncidentReport { detail: Detail::Message { .. }, .. }]));
        assert!(log.summarise(at(1000)).is_empty());
        assert!(log.runs.is_empty());
    }

    #[test]
    fn a_thousand_floods_are_bounded_and_every_hit_is_accounted_for() {
        let mut log = HitLog::default();
        let mut logged = Vec::new();
        for second in 0..25 {
            let before = logged.len();
            if second < 12 {
                for partner in (0..20_000).map(|number| format!("p{}", number % 1000)) {
                    logged.extend(hit(&mut log, Some(&partner), true));
                }
            }
            if second == 1 {
                assert!(hit(&mut log, Some("quiet"), true).is_some());
            }
            logged.extend(log.summarise(at(second * 1000)));
            assert!(logged.len() - before <= 400);
        }
        assert_eq!(logged.iter().map(hits_in).sum::<u64>(), 12 * 20_000);
        let in_full = logged.iter().filter(|report| matches!(report.detail, Detail::Message { .. }));
        assert_eq!(in_full.map(|report| &report.partner).collect::<HashSet<_>>().len(), 1000);
        assert!(log.runs.is_empty());
    }

    #[test]
    fn hits_beyond_the_table_are_counted() {
        let mut log = HitLog::default();
        for number in 0..MAX_RUNS + 7 {
            hit(&mut log, Some(&number.to_string()), true);
        }
        assert_eq!(log.runs.len(), MAX_RUNS);
        assert_eq!(log.summarise(at(0)).last().map(hits_in), Some(7));
    }
}
