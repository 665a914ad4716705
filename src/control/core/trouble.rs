//! What is in trouble, as `ctl` and the status page are told.

use serde_json::{Value, json};

use super::Core;
use crate::control::observation::{Condition, Period, Subject, Traffic, Trouble};
use crate::control::peers::Entry;
use crate::relay::Direction;
use crate::time::Time;

/// The status lists no more. Each peer, pool and partner has its own besides.
const MAX_LISTED: usize = 200;

impl Core {
    pub(super) fn review_trouble(&mut self) {
        let now = self.workers.now();
        self.observation.review_health(&self.registry, now);

        self.observation.review_records(self.registry.config.id(), &self.recorder.statistics(), now);

        let is_store_down = self.configuration.snapshot().uses_store && !self.store.statistics().is_up;
        let problem = is_store_down.then(|| "the store does not take every read and write; the log says why".into());
        self.observation.set_problem("store", problem, now);

        let problem = self.is_overloaded().then(|| "the router is overloaded, and sheds requests".into());
        self.observation.set_problem("workers", problem, now);
    }

    pub(super) fn is_overloaded(&self) -> bool {
        self.load_summaries.latest().own_overload.is_some_and(|report| !report.validity.is_zero())
    }

    /// The router's own parts come first, and then the pools that are down. Links that are down may be many, so
    /// they come last.
    pub(super) fn worst_troubles(&self) -> Value {
        let troubles = self.observation.health().troubles();
        let named = troubles.filter_map(|(subject, trouble)| Some((subject, subject.name(&self.registry)?, trouble)));
        let mut named: Vec<_> = named.collect();
        named.sort_unstable_by_key(|&(subject, name, trouble)| {
            let rank = match subject {
                Subject::Part(_) => 0,
                Subject::Pool(_) if trouble.condition == Condition::Down => 1,
                _ => 2,
            };
            (rank, trouble.condition, subject.kind(), name)
        });
        let describe = |(subject, name, trouble): (&Subject, &str, &Trouble)| {
            json!({
                "kind": subject.kind(),
                "name": name,
                "health": trouble.condition,
                "problem": trouble.problem,
                "since_seconds": self.seconds_since(trouble.since),
            })
        };
        named.into_iter().take(MAX_LISTED).map(describe).collect()
    }

    /// Null if it is in none.
    pub(super) fn trouble_of(&self, subject: &Subject) -> Value {
        let Some(trouble) = self.observation.health().trouble(subject) else { return Value::Null };
        json!({"problem": trouble.problem, "since_seconds": self.seconds_since(trouble.since)})
    }

    pub(super) fn health_of(&self, subject: &Subject) -> Value {
        self.observation.health().trouble(subject).map_or_else(|| json!("ok"), |trouble| json!(trouble.condition))
    }

    pub(super) fn peer_health(&self, entry: &Entry) -> Value {
        match self.observation.health().trouble(&Subject::Peer(entry.profile.id)) {
            Some(trouble) => json!(trouble.condition),
            None if entry.is_draining() => json!("draining"),
            None if entry.is_open() => json!("ok"),
            None => json!("idle"),
        }
    }

    /// Null if it had no traffic.
    pub(super) fn last_minute(&self, traffic: &Traffic) -> Value {
        self.observation.health().last_minute(traffic).as_ref().map_or(Value::Null, Period::to_json)
    }

    pub(super) fn in_and_out(&self, traffic: impl Fn(Direction) -> Traffic) -> Value {
        json!({"in": self.last_minute(&traffic(Direction::In)), "out": self.last_minute(&traffic(Direction::Out))})
    }

    pub(super) fn seconds_since(&self, time: Time) -> u64 {
        (self.workers.now() - time).as_secs()
    }
}
