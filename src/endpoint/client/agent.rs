//! One of the agents that a pool connects to: its settings and its counts.

use std::time::Duration;

use super::status::{Connection, DraStatistics};
use crate::config::{Timers, Timing};
use crate::endpoint::dialler::Dialler;
use crate::endpoint::options::{Dra, PoolOptions, SetupError};
use crate::peer::{PeerId, Profile};
use crate::time::Time;
use crate::traffic::load;
use crate::wire::Message;
use crate::wire::codes::avp;

const LOAD_MAX_AGE: Duration = Duration::from_secs(5);

pub struct Agent {
    pub dialler: Dialler,
    pub profile: Profile,
    pub counts: DraStatistics,
    load_reported: Time,
    requests_at_last_sample: u64,
    answers_at_last_sample: u64,
}

impl Agent {
    pub fn new(dra: &Dra, options: &PoolOptions) -> Result<Agent, SetupError> {
        let dialler = Dialler::new(dra, &options.applications)?;
        let mut profile = Profile::new(PeerId::default(), dialler.peer().clone(), &Timers::DEFAULT, false);
        profile.timing = timing(options);
        profile.config.identity_per_connection = options.identity_per_connection;
        let connection = |number| Connection { dra: dra.host.clone(), number, ..Connection::default() };
        let connections = (1..=options.connections).map(connection).collect();
        Ok(Agent {
            dialler,
            profile,
            counts: DraStatistics { host: dra.host.clone(), connections, ..DraStatistics::default() },
            load_reported: Time::START,
            requests_at_last_sample: 0,
            answers_at_last_sample: 0,
        })
    }

    /// Counts an answer, and keeps the last Load report in it that is about this agent.
    pub fn note_answer(&mut self, answer: &Message, now: Time) {
        self.counts.answers += 1;
        let reports = answer.avps().filter(|avp| avp.is(avp::LOAD)).filter_map(load::Report::read);
        let own = reports.filter(|report| self.profile.is_named(report.source)).last();
        if let Some(report) = own {
            self.counts.load = Some(report.value);
            self.load_reported = now;
        }
    }

    /// Works out the rates over the time since the last sample, and forgets a stale Load report.
    pub fn sample(&mut self, elapsed: Duration, now: Time) {
        let requests = self.counts.requests - self.requests_at_last_sample;
        let answers = self.counts.answers - self.answers_at_last_sample;
        self.counts.requests_per_second = requests as f64 / elapsed.as_secs_f64();
        self.counts.answers_per_second = answers as f64 / elapsed.as_secs_f64();
        self.requests_at_last_sample = self.counts.requests;
        self.answers_at_last_sample = self.counts.answers;
        if now - self.load_reported > LOAD_MAX_AGE {
            self.counts.load = None;
        }
    }
}

/// Agents by their positions, of which a pool has at most 64.
#[derive(Clone, Copy, Default)]
pub struct AgentSet(u64);

impl AgentSet {
    pub fn insert(&mut self, agent: usize) {
        self.0 |= 1 << agent;
    }

    pub fn contains(self, agent: usize) -> bool {
        self.0 & (1 << agent) != 0
    }

    pub fn union(self, other: AgentSet) -> AgentSet {
        AgentSet(self.0 | other.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

fn timing(options: &PoolOptions) -> Timing {
    Timing {
        connect: options.connect_timeout,
        capabilities: options.cea_timeout,
        watchdog: options.watchdog,
        watchdog_answer: Some(options.watchdog_timeout),
        reconnect: options.redial,
        reconnect_backoff: options.redial_backoff,
        reconnect_max: options.redial_max,
        ..Timers::DEFAULT.timing()
    }
}
