//! How each peer, pool and partner has done in the last minute, which are in trouble, and since when.
//!
//! This is for operators alone. What routing makes of timeouts is in `traffic::health`.

mod findings;
mod review;
mod subject;
mod window;

use hashbrown::HashMap;

pub use self::findings::{Condition, Finding};
pub use self::subject::{Subject, Traffic};
pub use self::window::Period;
use self::window::Window;
use crate::control::peers::Registry;
use crate::relay::{Direction, Flow, PeerCounts, Statistics};
use crate::time::Time;

pub struct Trouble {
    pub condition: Condition,
    pub problem: String,
    pub since: Time,
}

/// A subject has begun to be failing or slow, or with `None` has ceased to be either.
pub struct HealthChange {
    pub subject: Subject,
    pub problem: Option<(Condition, String)>,
}

/// Both tables hold only what the registry and the configuration know.
#[derive(Default)]
pub struct Health {
    windows: HashMap<Traffic, Window>,
    troubles: HashMap<Subject, Trouble>,
}

impl Health {
    pub fn note_statistics(&mut self, statistics: &Statistics, now: Time) {
        for counts in &statistics.peer_counts {
            self.note_peer_counts(counts, now);
        }
        for (pool, performance) in &statistics.pool_counts {
            self.current(Traffic::Pool(pool.clone()), now).add_performance(performance);
        }
        for (partner, by_direction) in &statistics.partner_counts {
            for (direction, counts) in Direction::ALL.into_iter().zip(by_direction) {
                let period = self.current(Traffic::Partner(partner.clone(), direction), now);
                period.add_latencies(&counts.latencies);
                for (outcome, count) in counts.results.iter() {
                    period.add_requests(*outcome, count);
                }
            }
        }
    }

    pub fn note_peer_counts(&mut self, counts: &PeerCounts, now: Time) {
        let peer = counts.profile.id;
        if counts.performance.total() > 0 {
            self.current(Traffic::Peer(peer, Direction::Out), now).add_performance(&counts.performance);
        }
        for (row, count) in counts.messages.rows() {
            match row.flow() {
                Flow::AnswerFrom => {
                    self.current(Traffic::Peer(peer, Direction::Out), now).add_answers(row.outcome(), count)
                }
                Flow::AnswerTo => {
                    self.current(Traffic::Peer(peer, Direction::In), now).add_requests(Some(row.outcome()), count);
                    self.current(Traffic::All, now).add_requests(Some(row.outcome()), count);
                }
                Flow::RequestFrom | Flow::RequestTo => {}
            }
        }
    }

    /// Judges every peer, pool and partner anew.
    pub fn review(&mut self, registry: &Registry, now: Time) -> Vec<HealthChange> {
        self.windows.retain(|traffic, window| {
            let is_forgotten = matches!(traffic, Traffic::Peer(peer, _) if registry.get(*peer).is_none());
            window.expire(now) && !is_forgotten
        });
        let context = review::Context {
            registry,
            last_minute: &|traffic| self.windows.get(traffic).map(Window::sum),
            condition: &|subject| self.trouble(subject).map(|trouble| trouble.condition),
        };
        let findings = context.findings();
        let mut earlier = std::mem::take(&mut self.troubles);
        self.troubles.extend(earlier.extract_if(|subject, _| matches!(subject, Subject::Part(_))));
        let mut changes = Vec::new();
        for (subject, Finding { condition, problem }) in findings {
            let lasting = earlier.remove(&subject).filter(|trouble| trouble.condition == condition);
            if lasting.is_none() && is_from_figures(condition) {
                changes.push(HealthChange { subject: subject.clone(), problem: Some((condition, problem.clone())) });
            }
            let since = lasting.map_or(now, |trouble| trouble.since);
            self.troubles.insert(subject, Trouble { condition, problem, since });
        }
        let ended = earlier.into_iter().filter(|(_, trouble)| is_from_figures(trouble.condition));
        changes.extend(ended.map(|(subject, _)| HealthChange { subject, problem: None }));
        changes
    }

    /// With `None`, the part is well.
    pub fn set_part(&mut self, name: &'static str, finding: Option<Finding>, now: Time) {
        let earlier = self.troubles.remove(&Subject::Part(name));
        if let Some(Finding { condition, problem }) = finding {
            let since = earlier.map_or(now, |trouble| trouble.since);
            self.troubles.insert(Subject::Part(name), Trouble { condition, problem, since });
        }
    }

    pub fn last_minute(&self, traffic: &Traffic) -> Option<Period> {
        self.windows.get(traffic).map(Window::sum).filter(|period| period.requests() > 0)
    }

    pub fn trouble(&self, subject: &Subject) -> Option<&Trouble> {
        self.troubles.get(subject)
    }

    pub fn troubles(&self) -> impl Iterator<Item = (&Subject, &Trouble)> {
        self.troubles.iter()
    }

    fn current(&mut self, traffic: Traffic, now: Time) -> &mut Period {
        self.windows.entry(traffic).or_default().current(now)
    }
}

/// The other conditions have log lines of their own.
fn is_from_figures(condition: Condition) -> bool {
    matches!(condition, Condition::Failing | Condition::Slow)
}
