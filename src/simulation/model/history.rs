//! What was seen at the nodes' sockets in one run. Times count from its start.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use super::config::{Config, Host};
use super::message::{Message, application};

/// How long a node that nothing hinders may take to act: a few turns of its workers and its control core.
pub const SLACK: Duration = Duration::from_millis(25);
/// A probe, and then the three watchdogs that a new link must answer.
const LONGEST_PAUSE: Duration = Duration::from_millis(1300);

#[derive(Default)]
pub struct History {
    pub nodes: Vec<Node>,
    /// In the order in which they were read.
    pub transactions: Vec<Transaction>,
    /// What each peer advertises.
    pub applications: BTreeMap<Host, Vec<u32>>,
    /// When a node may be slow or do without the store: stalls, congestion, reloads and the like.
    pub disturbances: Vec<Span>,
    /// Limits or overload reports may have a request refused, or make it wait.
    pub is_limited: bool,
    /// There are two nodes with the same configuration, and each is the other's last resort.
    pub is_pair_alike: bool,
    pub stopped_at: Option<Duration>,
}

impl History {
    pub fn is_disturbed(&self, span: Span) -> bool {
        self.disturbances.iter().any(|disturbance| disturbance.overlaps(span))
    }
}

#[derive(Default)]
pub struct Node {
    /// Each with the time when it was loaded.
    pub configs: Vec<(Duration, Config)>,
    pub links: Vec<Link>,
    /// When a worker may have acted on the loss of a link, in order.
    pub failovers: Vec<Duration>,
    /// When each drain was ordered. It lasts for the rest of the traffic.
    pub drains: Vec<(Duration, Host)>,
    /// When an answer was read, whether or not it was awaited.
    pub answers: Vec<(Duration, Host)>,
    /// When each socket was sent a DPR, and when it was closed.
    pub dprs: BTreeMap<usize, Duration>,
    pub closed: BTreeMap<usize, Duration>,
}

impl Node {
    pub fn links_to(&self, peer: &str) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(move |link| link.peer == peer)
    }

    /// Whether requests may be waiting for a link to take the place of a stale one.
    pub fn may_await_a_link(&self, span: Span) -> bool {
        let is_awaited = |old: &Link| {
            let pause = Span { from: old.usable.to, to: old.usable.to.saturating_add(LONGEST_PAUSE) };
            let is_alike = |link: &&Link| link.announced.applications == old.announced.applications;
            pause.overlaps(span) && !self.links_to(old.peer).filter(is_alike).any(|link| link.usable.covers(span))
        };
        self.links.iter().filter(|link| !link.was_cut).any(is_awaited)
    }

    pub fn is_draining(&self, peer: &str, span: Span) -> bool {
        self.drains.iter().any(|(at, drained)| *drained == peer && *at <= span.to)
    }

    pub fn link_of(&self, attempt: &Attempt) -> Option<&Link> {
        self.links.iter().rfind(|link| link.socket == attempt.socket && link.usable.from <= attempt.request.at)
    }
}

/// A stretch of time for which a socket took requests.
pub struct Link {
    pub peer: Host,
    pub socket: usize,
    pub usable: Span,
    /// It ended because the socket closed, not for a watchdog or a DPR.
    pub was_cut: bool,
    pub announced: Announcement,
}

impl Link {
    pub fn offers(&self, wanted: u32) -> bool {
        self.announced.applications.iter().any(|offered| [wanted, application::RELAY].contains(offered))
    }
}

/// What a peer said in its CER or CEA.
#[derive(Clone, Copy)]
pub struct Announcement {
    /// When it was written.
    pub at: Duration,
    pub applications: &'static [u32],
    pub state_id: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub from: Duration,
    pub to: Duration,
}

impl Span {
    pub fn at(time: Duration) -> Span {
        Span { from: time, to: time }
    }

    pub fn with_slack(self) -> Span {
        Span { from: self.from.saturating_sub(SLACK), to: self.to.saturating_add(SLACK) }
    }

    pub fn overlaps(self, other: Span) -> bool {
        self.from <= other.to && other.from <= self.to
    }

    pub fn contains(self, time: Duration) -> bool {
        self.from <= time && time <= self.to
    }

    pub fn covers(self, other: Span) -> bool {
        self.from <= other.from && other.to <= self.to
    }
}

/// One request at one node.
pub struct Transaction {
    pub node: usize,
    pub worker: usize,
    pub sender: Host,
    pub socket: usize,
    pub request: Timed,
    pub attempts: Vec<Attempt>,
    pub answer: Option<Timed>,
    pub is_answered_after_dpr: bool,
    /// When the sender's link closed, if that was before the answer.
    pub abandoned_at: Option<Duration>,
    /// The mate sent this request here more than once, so whose attempts are whose cannot be told.
    pub is_duplicated: bool,
}

impl Transaction {
    pub fn has_realm_redirect(&self) -> bool {
        let mut answers = self.attempts.iter().filter_map(|attempt| attempt.answer.as_ref());
        answers.any(|answer| answer.message.redirect_realm().is_some())
    }
}

pub struct Attempt {
    /// Its place among all that either node sent.
    pub sequence: u64,
    pub peer: Host,
    pub socket: usize,
    pub request: Timed,
    /// The first that was read with its socket and both its identifiers, in time or not.
    pub answer: Option<Timed>,
}

pub struct Timed {
    pub at: Duration,
    pub message: Message,
}

impl fmt::Display for Transaction {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Timed { at, message } = &self.request;
        writeln!(out, "  {at:?}: worker {} reads from {}: {message}", self.worker, self.sender)?;
        for Attempt { peer, socket, request, answer, .. } in &self.attempts {
            writeln!(out, "  {:?}: sent to {peer} on socket {socket}: {}", request.at, request.message)?;
            if let Some(Timed { at, message }) = answer {
                writeln!(out, "    {at:?}: which answers: {message}")?;
            }
        }
        if let Some(at) = self.abandoned_at {
            writeln!(out, "  {at:?}: the sender's link closes")?;
        }
        match &self.answer {
            Some(Timed { at, message }) => writeln!(out, "  {at:?}: answered: {message}"),
            None => writeln!(out, "  never answered"),
        }
    }
}
