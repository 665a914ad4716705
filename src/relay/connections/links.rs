//! This worker's links, each of which is one socket, and the bytes waiting to leave on them.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::types::{Action, ConnectionId, Established, Opened};
use crate::peer::{Capabilities, LinkId, Profile, Security};
use crate::relay::source::Source;
use crate::time::Time;
use crate::wire::{Framer, Header, Origin};

/// The most that idle send buffers hold together.
const SPARE_BYTES: usize = 16 << 20;
/// A worker holds this many times `limits.unread_bytes` for all its links together.
const SLOW_READERS: usize = 8;
/// A sender with fewer requests about than this is no flood, however quiet the others are.
const NEVER_HEAVY: u32 = 32;
const TRIM_INTERVAL: Duration = Duration::from_secs(10);

pub struct Link {
    pub(super) id: LinkId,
    pub(super) connection: ConnectionId,
    /// The names that we go by on it.
    pub(super) origin: Origin,
    pub(super) opened: Opened,
    /// When the DWR that is outstanding was sent.
    pub(super) dwr_sent: Option<Time>,
    /// The peer's CER, if it dialled.
    pub(super) cer: Option<Header>,
    /// When its in-band TLS must be up.
    pub(super) secure_by: Time,
    pub(super) announced: Option<Arc<Capabilities>>,
    /// Present once capabilities have been exchanged.
    pub(super) source: Option<Rc<Source>>,
    pub(super) framer: Framer,
    /// `Framer::surplus` as last counted.
    unfinished_bytes: usize,
    /// Since when the message in the framer has been unfinished.
    unfinished_since: Time,
    pub(super) takes_requests: bool,
    /// Requests read from it that have not ended.
    pub(super) owed: u32,
    /// Attempts written to it that have not ended. It can be out by those whose end another worker has yet to tell.
    pub(super) unanswered: i32,
    /// The last of their deadlines.
    pub(super) unanswered_until: Time,
    /// Requests read from it lately: halved at each load sample.
    recent: u32,
    /// Written to only after `Links::writer`.
    pub(super) output: Vec<u8>,
    /// The length of the buffer that the driver holds.
    sending: usize,
    is_touched: bool,
}

/// What admission needs to know of the link that a request came on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sender {
    pub is_heavy: bool,
    /// Bytes that it has yet to read.
    pub backlog: usize,
}

impl Link {
    /// Makes the link a source of requests under these settings, once capabilities have been exchanged.
    pub(super) fn establish(&mut self, profile: &Arc<Profile>) -> Option<Established> {
        let announced = self.announced.clone().filter(|_| self.opened.security != Security::InBand)?;
        let source = Source::new(self.id, profile.clone(), announced.host.clone(), self.origin.clone());
        self.source = Some(Rc::new(Source { state_id: announced.state_id, ..source }));
        Some(Established { id: self.id, socket: self.opened.socket, announced, own_name: self.origin.host.clone() })
    }

    #[inline]
    pub(super) fn backlog(&self) -> usize {
        self.output.len() + self.sending
    }

    /// No answer is due any more, in either direction.
    pub(super) fn is_drained(&self, now: Time) -> bool {
        self.owed == 0 && (self.unanswered <= 0 || now > self.unanswered_until)
    }
}

#[cfg(any(test, fuzzing))]
impl Link {
    pub fn owed(&self) -> usize {
        self.owed as usize
    }

    pub fn unanswered(&self) -> usize {
        self.unanswered.unsigned_abs() as usize
    }

    pub fn id_if_usable(&self) -> Option<LinkId> {
        self.takes_requests.then_some(self.id)
    }
}

#[derive(Default)]
struct Slot {
    generation: u32,
    link: Option<Link>,
}

pub struct Links {
    worker: usize,
    slots: Vec<Slot>,
    /// Slots written to in this turn.
    touched: Vec<usize>,
    /// Changes to sockets, which go before any send.
    settings: VecDeque<Action>,
    closes: VecDeque<Action>,
    /// Buffers belong to no link, so an idle link holds none and the busy ones reuse a warm few.
    spare: Vec<Vec<u8>>,
    spare_bytes: usize,
    unfinished_bytes: usize,
    next_trim: Time,
    /// A link whose recent and unanswered requests come to more than this is a heavy sender.
    heavy_from: u32,
}

impl Links {
    pub fn new(worker: usize) -> Links {
        Links {
            worker,
            slots: Vec::new(),
            touched: Vec::new(),
            closes: VecDeque::new(),
            settings: VecDeque::new(),
            spare: Vec::new(),
            spare_bytes: 0,
            unfinished_bytes: 0,
            next_trim: Time::START,
            heavy_from: NEVER_HEAVY,
        }
    }

    pub fn insert(&mut self, slot: usize, connection: ConnectionId, origin: Origin, opened: Opened) -> &mut Link {
        if slot >= self.slots.len() {
            self.slots.resize_with(slot + 1, Slot::default);
        }
        let Slot { generation, link } = &mut self.slots[slot];
        *generation = generation.wrapping_add(1);
        link.insert(Link {
            id: LinkId::new(self.worker, slot, *generation),
            connection,
            origin,
            opened,
            dwr_sent: None,
            cer: None,
            secure_by: Time::NEVER,
            announced: None,
            source: None,
            framer: Framer::default(),
            unfinished_bytes: 0,
            unfinished_since: Time::START,
            takes_requests: false,
            owed: 0,
            unanswered: 0,
            unanswered_until: Time::START,
            recent: 0,
            output: Vec::new(),
            sending: 0,
            is_touched: false,
        })
    }

    pub fn close(&mut self, id: LinkId, abort: bool) -> Option<Link> {
        let slot = id.slot();
        let mut link = self.slots.get_mut(slot)?.link.take_if(|link| link.id == id)?;
        self.unfinished_bytes -= link.unfinished_bytes;
        let rest = if abort { None } else { Some(std::mem::take(&mut link.output)) };
        self.closes.push_back(Action::Close { slot, rest });
        Some(link)
    }

    /// What has been written so far is the last that goes in the clear.
    pub fn secure(&mut self, id: LinkId, by: Time) {
        if let Some(link) = self.get_mut(id).filter(|link| link.opened.security == Security::InBand) {
            link.secure_by = by;
            let clear = std::mem::take(&mut link.output);
            self.settings.push_back(Action::Secure { slot: id.slot(), clear });
        }
    }

    pub fn set_dscps(&mut self, by_socket: &BTreeMap<u64, u8>) {
        for link in self.slots.iter().filter_map(|slot| slot.link.as_ref()) {
            if let Some(&dscp) = by_socket.get(&link.opened.socket) {
                self.settings.push_back(Action::SetDscp { slot: link.id.slot(), dscp });
            }
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Link> {
        self.slots.iter().filter_map(|slot| slot.link.as_ref())
    }

    #[inline]
    pub fn is_local(&self, id: LinkId) -> bool {
        id.worker() == self.worker
    }

    #[inline]
    pub fn at(&mut self, slot: usize) -> Option<&mut Link> {
        self.slots.get_mut(slot)?.link.as_mut()
    }

    #[inline]
    pub fn get(&self, id: LinkId) -> Option<&Link> {
        self.slots.get(id.slot())?.link.as_ref().filter(|link| link.id == id)
    }

    #[inline]
    pub fn get_mut(&mut self, id: LinkId) -> Option<&mut Link> {
        self.at(id.slot()).filter(|link| link.id == id)
    }

    /// The link, ready for its `output` to be appended to.
    #[inline(always)]
    pub fn writer(&mut self, id: LinkId) -> Option<&mut Link> {
        let link = self.slots.get_mut(id.slot())?.link.as_mut().filter(|link| link.id == id)?;
        if !link.is_touched {
            link.is_touched = true;
            self.touched.push(id.slot());
            if link.output.capacity() == 0 {
                link.output = self.spare.pop().unwrap_or_default();
                self.spare_bytes -= link.output.capacity();
            }
        }
        Some(link)
    }

    #[inline]
    pub fn takes_request(&self, id: LinkId, room: usize) -> bool {
        self.get(id).is_some_and(|link| link.takes_requests && link.backlog() < room)
    }

    /// Where to write a request whose answer is due by `deadline`.
    #[inline(always)]
    pub fn queue_request(&mut self, id: LinkId, deadline: Time) -> Option<&mut Vec<u8>> {
        let link = self.writer(id)?;
        link.unanswered = link.unanswered.wrapping_add(1);
        link.unanswered_until = link.unanswered_until.max(deadline);
        Some(&mut link.output)
    }

    #[inline(always)]
    pub fn change_unanswered(&mut self, id: LinkId, change: i32) {
        if let Some(link) = self.get_mut(id) {
            link.unanswered = link.unanswered.wrapping_add(change);
        }
    }

    /// Counts a request from the link, which it is then owed an answer to.
    #[inline(always)]
    pub fn count_request(&mut self, id: LinkId) -> Sender {
        let heavy_from = self.heavy_from;
        let Some(link) = self.get_mut(id) else { return Sender::default() };
        link.recent = link.recent.saturating_add(1);
        let is_heavy = link.recent.saturating_add(link.owed) > heavy_from;
        link.owed += 1;
        Sender { is_heavy, backlog: link.backlog() }
    }

    /// A heavy sender is one with more than half the mean of those that send at all.
    pub fn rank_senders(&mut self) {
        let mut total = 0;
        let mut senders = 0;
        for link in self.slots.iter_mut().filter_map(|slot| slot.link.as_mut()) {
            link.recent /= 2;
            let weight = u64::from(link.recent) + u64::from(link.owed);
            total += weight;
            senders += u64::from(weight > 0);
        }
        self.heavy_from = NEVER_HEAVY.max((total / senders.max(1) / 2) as u32);
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        if let Some(setting) = self.settings.pop_front() {
            return Some(setting);
        }
        while let Some(slot) = self.touched.pop() {
            let Some(link) = self.at(slot) else { continue };
            link.is_touched = false;
            if link.sending == 0 && !link.output.is_empty() {
                link.sending = link.output.len();
                return Some(Action::Send { slot, bytes: std::mem::take(&mut link.output) });
            }
        }
        self.closes.pop_front()
    }

    pub fn sent(&mut self, slot: usize, mut buffer: Vec<u8>) {
        if self.spare_bytes + buffer.capacity() <= SPARE_BYTES {
            buffer.clear();
            self.spare_bytes += buffer.capacity();
            self.spare.push(buffer);
        }
        let Some(link) = self.at(slot) else { return };
        link.sending = 0;
        if !link.output.is_empty() && !link.is_touched {
            link.is_touched = true;
            self.touched.push(slot);
        }
    }

    /// A link that holds more than `limit` unsent, or if `is_thorough`, the worst when all hold too much together.
    pub fn not_reading(&self, limit: usize, is_thorough: bool) -> Option<usize> {
        if is_thorough && self.all().map(Link::backlog).sum::<usize>() > SLOW_READERS * limit {
            return self.all().max_by_key(|link| link.backlog()).map(|link| link.id.slot());
        }
        let backlog = |slot: usize| self.slots[slot].link.as_ref().map_or(0, Link::backlog);
        self.touched.iter().copied().find(|slot| backlog(*slot) > limit)
    }

    /// Takes a link's framer back after a read, which may have finished a message.
    #[inline]
    pub fn return_framer(&mut self, id: LinkId, framer: Framer, has_finished_one: bool, now: Time) {
        let Some(link) = self.get_mut(id) else { return };
        let before = link.unfinished_bytes;
        let after = framer.surplus();
        if has_finished_one || before == 0 {
            link.unfinished_since = now;
        }
        link.framer = framer;
        link.unfinished_bytes = after;
        self.unfinished_bytes = self.unfinished_bytes + after - before;
    }

    /// The link with the oldest unfinished message, if such messages take more than `limit` together.
    pub fn stalling(&mut self, limit: usize) -> Option<usize> {
        if self.unfinished_bytes <= limit {
            return None;
        }
        self.trim_framers();
        let holders = self.all().filter(|link| link.unfinished_bytes > 0);
        let oldest = holders.min_by_key(|link| link.unfinished_since)?;
        (self.unfinished_bytes > limit).then_some(oldest.id.slot())
    }

    pub fn trim(&mut self, now: Time) {
        if now >= self.next_trim {
            self.next_trim = now + TRIM_INTERVAL;
            self.trim_framers();
        }
    }

    /// Gives back the memory that large messages made the framers take.
    fn trim_framers(&mut self) {
        for link in self.slots.iter_mut().filter_map(|slot| slot.link.as_mut()) {
            link.framer.trim();
            self.unfinished_bytes -= link.unfinished_bytes;
            link.unfinished_bytes = link.framer.surplus();
            self.unfinished_bytes += link.unfinished_bytes;
        }
    }
}
