//! This worker's connections, and the bytes waiting to leave on them.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::messages::Established;
use super::{Action, ConnectionId, Opened};
use crate::peer::{Capabilities, LinkId, Profile, Security};
use crate::time::Time;
use crate::traffic::load;
use crate::wire::{Framer, Header, Name, Origin};

/// The most that idle send buffers hold together.
const SPARE_BYTES: usize = 16 << 20;
/// A worker holds this many times `limits.unread_bytes` for all its links together.
const SLOW_READERS: usize = 8;
/// A sender with fewer requests about than this is no flood, however quiet the others are.
const NEVER_HEAVY: u32 = 32;
const TRIM_INTERVAL: Duration = Duration::from_secs(10);

pub struct Link {
    pub id: LinkId,
    pub connection: ConnectionId,
    /// The names that we go by on it.
    pub origin: Origin,
    pub opened: Opened,
    /// When the DWR that is outstanding was sent.
    pub dwr_sent: Option<Time>,
    /// The peer's CER, if it dialled.
    pub cer: Option<Header>,
    /// When its in-band TLS must be up.
    pub secure_by: Time,
    pub announced: Option<Arc<Capabilities>>,
    /// Present once capabilities have been exchanged.
    pub source: Option<Rc<Source>>,
    pub framer: Framer,
    /// `Framer::surplus` as last counted, and since when the message in it has been unfinished.
    unfinished: (usize, Time),
    pub takes_requests: bool,
    /// Requests read from it that have no answer yet.
    pub owed: u32,
    /// Requests written to it that have no answer yet, and the last of their deadlines.
    pub unanswered: u32,
    pub unanswered_until: Time,
    /// Requests read from it lately: halved at each pulse.
    recent: u32,
    /// Written to only after `Links::writer`.
    pub output: Vec<u8>,
    /// The length of the buffer that the driver holds.
    sending: usize,
    touched: bool,
}

/// Where a request came from.
pub struct Source {
    pub link: LinkId,
    pub profile: Arc<Profile>,
    /// As given in its CER or CEA.
    pub name: Name,
    /// With that name.
    pub route_record: Vec<u8>,
    /// The names that we go by on its link.
    pub own: Origin,
    /// Our PEER report, if it may be sent one.
    pub load_report: Option<load::Template>,
}

impl Link {
    /// Makes the link a source of requests under these settings, once capabilities have been exchanged.
    pub fn establish(&mut self, profile: &Arc<Profile>) -> Option<Established> {
        let (announced, own_name) =
            (self.announced.clone().filter(|_| self.opened.security != Security::InBand)?, &self.origin.host);
        self.source = Some(Rc::new(Source {
            link: self.id,
            profile: profile.clone(),
            name: announced.host.clone(),
            route_record: super::compose::route_record(&announced.host),
            own: self.origin.clone(),
            load_report: profile.send.load.then(|| load::Template::new(load::Kind::Peer, own_name)),
        }));
        Some(Established { id: self.id, socket: self.opened.socket, announced, own_name: own_name.clone() })
    }

    pub fn backlog(&self) -> usize {
        self.output.len() + self.sending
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
    /// These go before any send.
    handshakes: VecDeque<Action>,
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
            handshakes: VecDeque::new(),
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
            unfinished: (0, Time::START),
            takes_requests: false,
            owed: 0,
            unanswered: 0,
            unanswered_until: Time::START,
            recent: 0,
            output: Vec::new(),
            sending: 0,
            touched: false,
        })
    }

    pub fn close(&mut self, id: LinkId, abort: bool) -> Option<Link> {
        let slot = id.slot();
        let mut link = self.slots.get_mut(slot)?.link.take_if(|link| link.id == id)?;
        self.unfinished_bytes -= link.unfinished.0;
        self.closes.push_back(Action::Close { slot, rest: (!abort).then(|| std::mem::take(&mut link.output)) });
        Some(link)
    }

    /// What has been written so far is the last that goes in the clear.
    pub fn secure(&mut self, id: LinkId, by: Time) {
        if let Some(link) = self.get(id).filter(|link| link.opened.security == Security::InBand) {
            link.secure_by = by;
            let clear = std::mem::take(&mut link.output);
            self.handshakes.push_back(Action::Secure { slot: id.slot(), clear });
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
    pub fn get(&mut self, id: LinkId) -> Option<&mut Link> {
        self.at(id.slot()).filter(|link| link.id == id)
    }

    /// The link, ready for its `output` to be appended to.
    #[inline(always)]
    pub fn writer(&mut self, id: LinkId) -> Option<&mut Link> {
        let link = self.slots.get_mut(id.slot())?.link.as_mut().filter(|link| link.id == id)?;
        if !link.touched {
            link.touched = true;
            self.touched.push(id.slot());
            if link.output.capacity() == 0 {
                link.output = self.spare.pop().unwrap_or_default();
                self.spare_bytes -= link.output.capacity();
            }
        }
        Some(link)
    }

    #[inline]
    pub fn takes_request(&mut self, id: LinkId, room: usize) -> bool {
        self.get(id).is_some_and(|link| link.takes_requests && link.backlog() < room)
    }

    /// Counts a request from the link. Returns whether it is a heavy sender, and its backlog.
    #[inline]
    pub fn count_request(&mut self, id: LinkId) -> (bool, usize) {
        let heavy_from = self.heavy_from;
        self.get(id).map_or((false, 0), |link| {
            link.recent = link.recent.saturating_add(1);
            (link.recent.saturating_add(link.owed) > heavy_from, link.backlog())
        })
    }

    /// A heavy sender is one with more than half the mean of those that send at all.
    pub fn weigh_senders(&mut self) {
        let (mut total, mut senders) = (0, 0);
        for link in self.slots.iter_mut().filter_map(|slot| slot.link.as_mut()) {
            link.recent /= 2;
            let weight = u64::from(link.recent) + u64::from(link.owed);
            (total, senders) = (total + weight, senders + u64::from(weight > 0));
        }
        self.heavy_from = NEVER_HEAVY.max((total / senders.max(1) / 2) as u32);
    }

    /// Where to write a request whose answer is due by `deadline`.
    #[inline(always)]
    pub fn ask(&mut self, id: LinkId, deadline: Time) -> Option<&mut Vec<u8>> {
        let link = self.writer(id)?;
        link.unanswered = link.unanswered.saturating_add(1);
        link.unanswered_until = link.unanswered_until.max(deadline);
        Some(&mut link.output)
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        if let Some(handshake) = self.handshakes.pop_front() {
            return Some(handshake);
        }
        while let Some(slot) = self.touched.pop() {
            let Some(link) = self.at(slot) else { continue };
            link.touched = false;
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
        if !link.output.is_empty() && !std::mem::replace(&mut link.touched, true) {
            self.touched.push(slot);
        }
    }

    /// A link that holds more than `limit` unsent, or if `thorough`, the worst when all hold too much together.
    pub fn not_reading(&self, limit: usize, thorough: bool) -> Option<usize> {
        let backlog = |slot: &usize| self.slots[*slot].link.as_ref().map_or(0, Link::backlog);
        if thorough && (0..self.slots.len()).map(|slot| backlog(&slot)).sum::<usize>() > SLOW_READERS * limit {
            return (0..self.slots.len()).max_by_key(backlog);
        }
        self.touched.iter().copied().find(|slot| backlog(slot) > limit)
    }

    /// Takes a link's framer back after a read, which may have finished a message.
    #[inline]
    pub fn return_framer(&mut self, id: LinkId, framer: Framer, finished_one: bool, now: Time) {
        let Some(link) = self.get(id) else { return };
        let ((before, since), surplus) = (link.unfinished, framer.surplus());
        (link.framer, link.unfinished) = (framer, (surplus, if finished_one || before == 0 { now } else { since }));
        self.unfinished_bytes = self.unfinished_bytes + surplus - before;
    }

    /// The link with the oldest unfinished message, if such messages take more than `limit` together.
    pub fn stalling(&mut self, limit: usize) -> Option<usize> {
        if self.unfinished_bytes > limit {
            self.trim_framers();
        }
        let holders = (self.unfinished_bytes > limit).then(|| self.all().filter(|link| link.unfinished.0 > 0))?;
        holders.min_by_key(|link| link.unfinished.1).map(|link| link.id.slot())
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
            self.unfinished_bytes -= std::mem::replace(&mut link.unfinished.0, link.framer.surplus());
            self.unfinished_bytes += link.unfinished.0;
        }
    }
}
