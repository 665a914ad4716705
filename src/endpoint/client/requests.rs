//! The requests that a pool has in hand: which connection each takes, and what becomes of it.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::RequestError;
use super::engine::Engine;
use super::lanes::Lane;
use crate::config::Balance;
use crate::peer::{Event, Status};
use crate::routing::{Pick, Standing};
use crate::time::Time;
use crate::traffic::load;
use crate::wire::codes::{avp, result};
use crate::wire::{Header, Message, flags};

const MAX_ATTEMPTS: u8 = 3;
/// How far a rate limit lets requests catch up after a pause.
const BURST: Duration = Duration::from_millis(10);

type Outcome = Result<Message, RequestError>;

pub struct Call {
    pub request: Vec<u8>,
    pub deadline: Instant,
    pub reply: oneshot::Sender<Outcome>,
    pub _place: OwnedSemaphorePermit,
}

struct Entry {
    call: Call,
    deadline: Time,
    /// The lane that owes its answer.
    lane: Option<usize>,
    attempts: u8,
    /// A bit for each agent that has failed it, and another for each that has refused it.
    failed_by: u64,
    refused_by: u64,
    /// The latest refusal. It is the answer if no better one comes.
    refusal: Option<Message>,
}

pub struct Requests {
    /// By Hop-by-Hop id, which is the same on every connection.
    entries: HashMap<u32, Entry>,
    deadlines: BTreeSet<(Time, u32)>,
    /// Those that are on no connection. It may also hold ids that have ended.
    queue: VecDeque<u32>,
    ended: Vec<(oneshot::Sender<Outcome>, Outcome)>,
    last_id: u32,
    turn: usize,
    /// The time between two requests, and when the next may go.
    pace: Option<(Duration, Time)>,
}

impl Requests {
    pub fn new(rate: Option<u32>) -> Requests {
        let pace = rate.map(|rate| (Duration::from_secs(1) / rate, Time::START));
        let (entries, deadlines, queue, ended) = Default::default();
        Requests { entries, deadlines, queue, ended, last_id: fastrand::u32(..), turn: 0, pace }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn next_id(&mut self) -> u32 {
        self.last_id = (1..)
            .map(|step| self.last_id.wrapping_add(step))
            .find(|id| !self.entries.contains_key(id))
            .unwrap_or_default();
        self.last_id
    }

    pub fn enter(&mut self, deadline: Time, mut call: Call) {
        let (id, end_to_end) = (self.next_id(), Header::read(&call.request).unwrap_or_default().end_to_end);
        Header::set_ids(&mut call.request, id, end_to_end);
        self.entries
            .insert(id, Entry { call, deadline, lane: None, attempts: 0, failed_by: 0, refused_by: 0, refusal: None });
        self.deadlines.insert((deadline, id));
        if self.queue.len() > 2 * self.entries.len() {
            self.queue.retain(|id| self.entries.contains_key(id));
        }
        self.queue.push_back(id);
    }

    pub fn deadline(&self, now: Time) -> Time {
        let paced = self.pace.map(|(_, next)| next).filter(|next| *next > now && !self.queue.is_empty());
        self.deadlines.first().map_or(Time::NEVER, |(at, _)| *at).min(paced.unwrap_or(Time::NEVER))
    }

    /// Call after publishing the statistics, so that a caller who has its answer finds it counted.
    pub fn reply(&mut self) {
        self.ended.drain(..).for_each(|(reply, outcome)| _ = reply.send(outcome));
    }
}

impl Engine {
    /// Gives waiting requests to connections, for as long as any has room.
    pub(super) fn dispatch(&mut self) {
        while self.requests.pace.is_none_or(|(_, next)| next <= self.now)
            && let Some(id) = self.requests.queue.pop_front()
        {
            let Some(&Entry { failed_by, refused_by, .. }) = self.requests.entries.get(&id) else { continue };
            let Some(index) = self.choose(failed_by | refused_by).or_else(|| self.choose(refused_by)) else {
                if refused_by == 0 {
                    self.requests.queue.push_front(id);
                    return self.want_connections();
                }
                self.end(id, Err(RequestError::NoConnection));
                continue;
            };
            let lane = &mut self.lanes[index];
            let (Some(entry), Some(channel)) = (self.requests.entries.get_mut(&id), &mut lane.channel) else {
                continue;
            };
            channel.output.extend_from_slice(&entry.call.request);
            self.statistics.failovers += u64::from(entry.attempts > 0);
            self.statistics.dras[lane.agent].requests += 1;
            (entry.lane, entry.attempts, lane.outstanding) = (Some(index), entry.attempts + 1, lane.outstanding + 1);
            if let Some((gap, next)) = &mut self.requests.pace {
                *next = (*next).max(Time::START + (self.now - (Time::START + BURST))) + *gap;
            }
        }
    }

    /// `avoided` has a bit for each agent that is not to be chosen.
    fn choose(&mut self, avoided: u64) -> Option<usize> {
        let is_usable = |lane: &Lane| avoided >> lane.agent & 1 == 0 && lane.has_room();
        let Some((balancer, pool)) = &mut self.by_load else {
            let mut order = (1..=self.lanes.len()).map(|step| (self.requests.turn + step) % self.lanes.len());
            return order.find(|index| is_usable(&self.lanes[*index])).inspect(|index| self.requests.turn = *index);
        };
        let usable_of = |agent: usize| {
            self.lanes.iter().enumerate().filter(move |(_, lane)| lane.agent == agent && is_usable(lane))
        };
        let standing = |agent: usize| {
            usable_of(agent).next().map(|_| Standing {
                outstanding: 0,
                share: 1.0,
                load: self.statistics.dras[agent].load,
            })
        };
        let pick = Pick { balance: Balance::Load, session_id: None, is_first_choice: avoided == 0, is_ramping: false };
        let agent = balancer.pick(pool, pick, &mut self.rng, standing)?;
        usable_of(agent)
            .nth(self.statistics.dras[agent].requests as usize % usable_of(agent).count())
            .map(|(index, _)| index)
    }

    /// A request that cannot go is a reason to redial an agent that asked us not to (RFC 6733 §5.4).
    fn want_connections(&mut self) {
        for index in 0..self.lanes.len() {
            if self.lanes[index].machine.status() == Status::Unwelcome {
                self.drive(index, Event::Wanted);
            }
        }
    }

    pub(super) fn take_answer(&mut self, index: usize, answer: Vec<u8>) {
        let (header, agent) = (Header::read(&answer).unwrap_or_default(), self.lanes[index].agent);
        let fits = |entry: &&mut Entry| {
            entry.lane == Some(index)
                && Header::read(&entry.call.request).is_some_and(|sent| sent.end_to_end == header.end_to_end)
        };
        let Some(entry) = self.requests.entries.get_mut(&header.hop_by_hop).filter(fits) else { return };
        let (counts, Ok(answer)) = (&mut self.statistics.dras[agent], Message::from_bytes(answer)) else {
            return self.end(header.hop_by_hop, Err(RequestError::BadAnswer));
        };
        counts.answers += 1;
        let reports = answer.avps().filter(|avp| avp.is(avp::LOAD)).filter_map(load::Report::read);
        if let Some(report) = reports.filter(|report| self.agents[agent].profile.is_named(report.source)).last() {
            (counts.load, self.agents[agent].load_heard) = (Some(report.value), self.now);
        }
        if !matches!(answer.result_code(), Some(result::UNABLE_TO_DELIVER | result::TOO_BUSY))
            || entry.attempts >= MAX_ATTEMPTS
        {
            return self.end(header.hop_by_hop, Ok(answer));
        }
        (entry.lane, entry.refusal, entry.refused_by) = (None, Some(answer), entry.refused_by | 1 << agent);
        self.lanes[index].outstanding -= 1;
        self.requests.queue.push_front(header.hop_by_hop);
    }

    /// RFC 6733 §5.5.4.
    pub(super) fn fail_over(&mut self, index: usize) {
        let mut ids = Vec::from_iter(
            self.requests.entries.iter().filter(|(_, entry)| entry.lane == Some(index)).map(|(id, _)| *id),
        );
        ids.sort_unstable_by_key(|id| self.requests.last_id.wrapping_sub(*id));
        for id in ids {
            let Some(entry) = self.requests.entries.get_mut(&id).filter(|entry| entry.attempts < MAX_ATTEMPTS) else {
                self.end(id, Err(RequestError::ConnectionLost));
                continue;
            };
            // What an earlier agent said no longer shows that nothing was done.
            (entry.lane, entry.refusal, entry.refused_by) = (None, None, 0);
            entry.failed_by |= 1 << self.lanes[index].agent;
            entry.call.request[4] |= flags::RETRANSMITTED;
            self.lanes[index].outstanding -= 1;
            self.requests.queue.push_front(id);
        }
    }

    pub(super) fn expire_requests(&mut self) {
        while let Some(&(_, id)) = self.requests.deadlines.first().filter(|(at, _)| *at <= self.now) {
            let error = match self.requests.entries.get(&id).is_some_and(|entry| entry.attempts > 0) {
                true => RequestError::Timeout,
                false if self.lanes.iter().any(|lane| lane.is_open()) => RequestError::Busy,
                false => RequestError::NoConnection,
            };
            self.end(id, Err(error));
        }
    }

    fn end(&mut self, id: u32, outcome: Outcome) {
        let Some(entry) = self.requests.entries.remove(&id) else { return };
        self.requests.deadlines.remove(&(entry.deadline, id));
        entry.lane.into_iter().for_each(|lane| self.lanes[lane].outstanding -= 1);
        let outcome = outcome.or_else(|error| entry.refusal.filter(|_| entry.lane.is_none()).ok_or(error));
        self.statistics.errors += u64::from(outcome.is_err());
        self.requests.ended.push((entry.call.reply, outcome));
    }
}
