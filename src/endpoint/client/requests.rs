//! The requests that a pool holds: which wait, which connection each is on, and how each ends.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::agent::AgentSet;
use super::error::RequestError;
use crate::time::Time;
use crate::wire::codes::result;
use crate::wire::{Header, Message, flags};

const MAX_ATTEMPTS: u8 = 3;
/// How far a rate limit lets requests catch up after a pause.
const BURST: Duration = Duration::from_millis(10);
/// Where a header has its command flags (RFC 6733 §3).
const FLAGS_OFFSET: usize = 4;

type Outcome = Result<Message, RequestError>;

/// A request as its caller hands it to the pool's thread.
pub struct Submission {
    pub request: Vec<u8>,
    pub deadline: Instant,
    pub reply: oneshot::Sender<Outcome>,
    pub _permit: OwnedSemaphorePermit,
}

struct Entry {
    submission: Submission,
    deadline: Time,
    /// The connection on which its answer is due.
    connection: Option<usize>,
    attempts: u8,
    failed_by: AgentSet,
    refused_by: AgentSet,
    /// The latest refusal. It is the answer if no better one comes.
    refusal: Option<Message>,
}

/// A request that needs a connection.
pub struct Waiting {
    pub id: u32,
    /// The agents whose connections failed while it was on them.
    pub failed_by: AgentSet,
    /// The agents that answered it with 3002 or 3004.
    pub refused_by: AgentSet,
}

struct RateLimit {
    interval: Duration,
    /// When the next request may go.
    next: Time,
}

pub struct Requests {
    /// By Hop-by-Hop id, which is the same on every connection.
    entries: HashMap<u32, Entry>,
    deadlines: BTreeSet<(Time, u32)>,
    /// Those that are on no connection. It may also hold ids that have ended.
    queue: VecDeque<u32>,
    /// How many are on each connection.
    outstanding: Vec<u32>,
    ended: Vec<(oneshot::Sender<Outcome>, Outcome)>,
    last_id: u32,
    rate_limit: Option<RateLimit>,
    failovers: u64,
    errors: u64,
}

impl Requests {
    pub fn new(connections: usize, rate: Option<u32>) -> Requests {
        Requests {
            entries: HashMap::new(),
            deadlines: BTreeSet::new(),
            queue: VecDeque::new(),
            outstanding: vec![0; connections],
            ended: Vec::new(),
            last_id: fastrand::u32(..),
            rate_limit: rate.map(|rate| RateLimit { interval: Duration::from_secs(1) / rate, next: Time::START }),
            failovers: 0,
            errors: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn outstanding(&self, connection: usize) -> u32 {
        self.outstanding[connection]
    }

    /// How many times a request has been sent again.
    pub fn failovers(&self) -> u64 {
        self.failovers
    }

    /// How many have ended without an answer.
    pub fn errors(&self) -> u64 {
        self.errors
    }

    /// A Hop-by-Hop id that no request has.
    pub fn next_id(&mut self) -> u32 {
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            if !self.entries.contains_key(&self.last_id) {
                return self.last_id;
            }
        }
    }

    pub fn insert(&mut self, mut submission: Submission, deadline: Time) {
        let id = self.next_id();
        let end_to_end = Header::read(&submission.request).unwrap_or_default().end_to_end;
        Header::set_ids(&mut submission.request, id, end_to_end);
        let entry = Entry {
            submission,
            deadline,
            connection: None,
            attempts: 0,
            failed_by: AgentSet::default(),
            refused_by: AgentSet::default(),
            refusal: None,
        };
        self.entries.insert(id, entry);
        self.deadlines.insert((deadline, id));
        if self.queue.len() > 2 * self.entries.len() {
            self.queue.retain(|id| self.entries.contains_key(id));
        }
        self.queue.push_back(id);
    }

    /// When a request next expires, or the rate limit lets one go.
    pub fn deadline(&self, now: Time) -> Time {
        let expiry = self.deadlines.first().map_or(Time::NEVER, |(at, _)| *at);
        match &self.rate_limit {
            Some(limit) if limit.next > now && !self.queue.is_empty() => expiry.min(limit.next),
            _ => expiry,
        }
    }

    /// Takes the first request from the queue, if the rate limit lets one go. It is then to be sent, put back or ended.
    pub fn pop_waiting(&mut self, now: Time) -> Option<Waiting> {
        if self.rate_limit.as_ref().is_some_and(|limit| limit.next > now) {
            return None;
        }
        loop {
            let id = self.queue.pop_front()?;
            if let Some(entry) = self.entries.get(&id) {
                return Some(Waiting { id, failed_by: entry.failed_by, refused_by: entry.refused_by });
            }
        }
    }

    pub fn put_back(&mut self, id: u32) {
        self.queue.push_front(id);
    }

    /// Counts an attempt on `connection`, and gives the bytes to send.
    pub fn start_attempt(&mut self, id: u32, connection: usize, now: Time) -> Option<&[u8]> {
        let entry = self.entries.get_mut(&id)?;
        if entry.attempts > 0 {
            self.failovers += 1;
        }
        entry.attempts += 1;
        entry.connection = Some(connection);
        self.outstanding[connection] += 1;
        if let Some(limit) = &mut self.rate_limit {
            let burst_ago = Time::START + (now - Time::START).saturating_sub(BURST);
            limit.next = limit.next.max(burst_ago) + limit.interval;
        }
        Some(&entry.submission.request)
    }

    /// Whether an answer with this header is due on `connection`.
    pub fn awaits(&self, connection: usize, answer: Header) -> bool {
        let Some(entry) = self.entries.get(&answer.hop_by_hop) else { return false };
        let sent = Header::read(&entry.submission.request);
        entry.connection == Some(connection) && sent.is_some_and(|sent| sent.end_to_end == answer.end_to_end)
    }

    /// Ends the request, or after 3002 or 3004 queues it for another agent.
    pub fn take_answer(&mut self, id: u32, answer: Message, agent: usize) {
        let is_refusal = matches!(answer.result_code(), Some(result::UNABLE_TO_DELIVER | result::TOO_BUSY));
        if is_refusal
            && let Some(entry) = self.entries.get_mut(&id)
            && entry.attempts < MAX_ATTEMPTS
        {
            entry.refusal = Some(answer);
            entry.refused_by.insert(agent);
            self.requeue(id);
        } else {
            self.end(id, Ok(answer));
        }
    }

    /// Queues again the requests on a connection that has failed (RFC 6733 §5.5.4).
    pub fn fail_over(&mut self, connection: usize, agent: usize) {
        let affected = self.entries.iter().filter(|(_, entry)| entry.connection == Some(connection));
        let mut ids: Vec<u32> = affected.map(|(id, _)| *id).collect();
        // Newest first, so that the oldest ends up at the front of the queue.
        ids.sort_unstable_by_key(|id| self.last_id.wrapping_sub(*id));
        for id in ids {
            let Some(entry) = self.entries.get_mut(&id).filter(|entry| entry.attempts < MAX_ATTEMPTS) else {
                self.end(id, Err(RequestError::ConnectionLost));
                continue;
            };
            // What an earlier agent said no longer shows that nothing was done.
            entry.refusal = None;
            entry.refused_by = AgentSet::default();
            entry.failed_by.insert(agent);
            entry.submission.request[FLAGS_OFFSET] |= flags::RETRANSMITTED;
            self.requeue(id);
        }
    }

    fn requeue(&mut self, id: u32) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        if let Some(connection) = entry.connection.take() {
            self.outstanding[connection] -= 1;
        }
        self.queue.push_front(id);
    }

    /// Ends the requests whose time is up. Those that were never sent get `unsent`.
    pub fn expire(&mut self, now: Time, unsent: RequestError) {
        while let Some(&(deadline, id)) = self.deadlines.first()
            && deadline <= now
        {
            let was_sent = self.entries.get(&id).is_some_and(|entry| entry.attempts > 0);
            let error = if was_sent { RequestError::Timeout } else { unsent };
            self.end(id, Err(error));
        }
    }

    pub fn end(&mut self, id: u32, mut outcome: Outcome) {
        let Some(entry) = self.entries.remove(&id) else { return };
        self.deadlines.remove(&(entry.deadline, id));
        if let Some(connection) = entry.connection {
            self.outstanding[connection] -= 1;
        } else if outcome.is_err()
            && let Some(refusal) = entry.refusal
        {
            outcome = Ok(refusal);
        }
        if outcome.is_err() {
            self.errors += 1;
        }
        self.ended.push((entry.submission.reply, outcome));
    }

    /// Call after publishing the statistics, so that a caller who has its answer finds it counted.
    pub fn reply(&mut self) {
        for (reply, outcome) in self.ended.drain(..) {
            let _ = reply.send(outcome);
        }
    }
}
