//! One worker's engine. It does no I/O and reads no clock.
//!
//! A request goes through `request.rs`, where `dispatch.rs` chooses each attempt. Its answer goes through
//! `answer.rs`, and `ending.rs` ends it. `turn.rs` is what a driver calls. `docs/architecture.md` has the map.

// The path. Only these files extend `Relay`, and each calls only those after it. But a request that has waited, or is
// to be prepared afresh, goes back to `request`.
mod turn;

mod commands;

mod answer;

mod request;

mod crossing;

mod waiting;

mod pseudonyms;

mod ending;

// Stages of the path, which are handed the parts that they need.
mod dispatch;
mod explain;
mod offline;
mod screening;
mod transit;

// What the control core and a worker say to each other.
mod messages;

// The parts. Each owns its state, and none calls another.
mod connections;
mod editing;
mod observation;
mod selection;
mod sessions;
mod transactions;

// The values that pass between them.
mod binding_rules;
mod decision;
mod declined;
mod explanation;
mod next;
mod outcome;
mod passage;
mod refusal;
mod snapshot;
mod source;
mod trail;

#[cfg(test)]
mod fixtures;

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use fastrand::Rng;

pub use binding_rules::BindingRules;
pub use connections::{AcceptedCer, Action, Batch, ConnectionId, ConnectionState, Dial, Opened};
pub use explanation::{ExplainRequest, Explanation};
pub use messages::{Command, Report};
pub use observation::{
    Counts, Detail, Direction, Exchange, Flow, HitKind, IncidentReport, Latencies, MAX_RECORD_BATCHES, MessageCounts,
    PartnerCounts, PeerCounts, Performance, RecordQueue, Row, Statistics, Tally,
};
pub use offline::OfflineRelay;
pub use refusal::Incident;
pub use selection::{DnsQuery, DnsResult, Service};
pub use snapshot::Snapshot;

use self::connections::Connections;
use self::editing::Editor;
use self::observation::Observation;
use self::selection::Selection;
use self::sessions::Sessions;
use self::transactions::{Parked, Transactions};
use crate::time::Time;
use crate::traffic::Utilisation;

pub struct Relay {
    worker: usize,
    now: Time,
    rng: Rng,
    /// The `Rc` lets a message hold the snapshot without touching the count that cores share.
    #[expect(clippy::redundant_allocation)]
    snapshot: Rc<Arc<Snapshot>>,
    connections: Connections,
    transactions: Transactions,
    parked: Parked,
    selection: Selection,
    sessions: Sessions,
    editor: Editor,
    observation: Observation,
    utilisation: Utilisation,
    reports: VecDeque<Report>,
    next_sample: Time,
}

/// What a relay holds, for the simulation to judge. All of it is nought once every request has been answered.
#[cfg(any(test, fuzzing))]
#[derive(Debug, Default, PartialEq)]
pub struct Census {
    pub pending: usize,
    pub pending_bytes: usize,
    /// For DNS, the store or room.
    pub waiting: usize,
    pub waiting_bytes: usize,
    pub store_operations: usize,
    /// Requests in progress as the peers count them, and as the links that they came on and went out on do.
    pub outstanding: usize,
    pub owed: usize,
    pub unanswered: usize,
    pub longest_batch: usize,
}
