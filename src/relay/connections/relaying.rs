//! Relayed messages in and out, and each link's account of the requests and attempts that are under way on it.

use std::rc::Rc;

use super::Connections;
use super::handover::Record;
use super::links::Sender;
use crate::peer::{Cause, LinkId, PeerId};
use crate::relay::outcome::AttemptEnd;
use crate::relay::source::Source;
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::{Frame, Framer, Header};

impl Connections {
    /// The link in `slot`, and its framer, which `end_read` takes back. `None` if `bytes` are not to be read yet.
    #[inline]
    pub fn begin_read(&mut self, slot: usize, bytes: &[u8]) -> Option<(LinkId, Framer)> {
        let link = self.links.at(slot)?;
        if self.stop.holds_input() && link.source.is_some() {
            self.stop.hold(link.id, bytes);
            return None;
        }
        Some((link.id, std::mem::take(&mut link.framer)))
    }

    #[inline]
    pub fn end_read(&mut self, link: LinkId, framer: Framer, has_finished_a_message: bool) {
        self.links.return_framer(link, framer, has_finished_a_message, self.now);
    }

    /// `None` unless the link is open and capabilities have been exchanged on it.
    #[inline]
    pub fn source(&self, link: LinkId) -> Option<&Rc<Source>> {
        self.links.get(link)?.source.as_ref()
    }

    /// `None` unless the link is open, and this worker's.
    pub fn peer_on(&self, link: LinkId) -> Option<PeerId> {
        Some(self.links.get(link)?.connection.peer)
    }

    /// A request was read from the link, which is kept open for its answer.
    #[inline(always)]
    pub fn request_began(&mut self, link: LinkId) -> Sender {
        self.links.count_request(link)
    }

    /// Returns the client and where to write its answer, unless it has gone.
    #[inline(always)]
    pub fn request_ended(&mut self, link: LinkId) -> Option<(&Source, &mut Vec<u8>)> {
        let link = self.links.writer(link)?;
        link.owed -= 1;
        Some((link.source.as_deref()?, &mut link.output))
    }

    /// Whether fewer than `room` bytes wait to leave by the link, or for the worker that has it.
    #[inline(always)]
    pub fn has_room(&self, link: LinkId, room: usize) -> bool {
        if self.links.is_local(link) {
            self.links.takes_request(link, room)
        } else {
            self.outbox.has_room(link.worker(), room)
        }
    }

    /// Where to write one whole request, whose answer is due by `deadline`.
    #[inline(always)]
    pub fn queue_request(&mut self, link: LinkId, class: Class, deadline: Time) -> Option<&mut Vec<u8>> {
        if self.links.is_local(link) {
            self.links.queue_request(link, deadline)
        } else {
            Some(self.outbox.queue_request(link, class, deadline))
        }
    }

    /// Writes a request from worker `from` to the link, or bounces it.
    #[inline]
    pub fn take_request(&mut self, from: usize, link: LinkId, request: &[u8], class: Class, deadline: Time) {
        let room = class.part_of(self.snapshot.limits.send_queue_bytes);
        if !self.links.takes_request(link, room) {
            let id = Header::read(request).unwrap_or_default().hop_by_hop;
            self.outbox.tell(from, Record::Bounced { link, id });
        } else if let Some(out) = self.links.queue_request(link, deadline) {
            out.extend_from_slice(request);
        }
    }

    /// Passes an answer to the worker that holds its request. Returns false if there is no room, or no such worker.
    #[inline]
    pub fn hand_back(&mut self, owner: usize, link: LinkId, answer: Frame) -> bool {
        let has_room = self.outbox.has_room(owner, self.snapshot.limits.unread_bytes);
        if has_room {
            self.outbox.queue_answer(owner, link, answer);
            self.links.change_unanswered(link, -1);
        }
        has_room
    }

    /// A link that is closing waits for its attempts, so it is told of each one's end.
    ///
    /// Another worker's link takes each answer that it hands back, and each request that it bounces, for an
    /// attempt's end. So the usual case needs no message, and only the exceptions are told.
    #[inline(always)]
    pub fn attempt_ended(&mut self, link: LinkId, end: AttemptEnd) {
        if self.links.is_local(link) {
            self.links.change_unanswered(link, -1);
        } else if matches!(end, AttemptEnd::TimedOut | AttemptEnd::LinkLost) {
            self.outbox.tell(link.worker(), Record::Unanswered { link, change: -1 });
        }
    }

    /// An answer or a bounce from the link matched no attempt.
    pub fn nothing_ended(&mut self, link: LinkId) {
        if !self.links.is_local(link) {
            self.outbox.tell(link.worker(), Record::Unanswered { link, change: 1 });
        }
    }

    pub fn correct_unanswered(&mut self, link: LinkId, change: i32) {
        self.links.change_unanswered(link, change);
    }

    pub fn sent(&mut self, slot: usize, buffer: Vec<u8>) {
        self.links.sent(slot, buffer);
    }

    /// A socket that holds too much and is to be closed. If `is_thorough`, all links are weighed together too.
    #[inline]
    pub fn over_its_bound(&mut self, is_thorough: bool) -> Option<(usize, Cause)> {
        let limit = self.snapshot.limits.unread_bytes;
        if let Some(slot) = self.links.not_reading(limit, is_thorough) {
            return Some((slot, Cause::NotReading));
        }
        self.links.stalling(2 * limit).map(|slot| (slot, Cause::Unfinished))
    }

    /// Unsent bytes on each link that has any.
    pub fn backlogs(&self) -> impl Iterator<Item = (PeerId, usize)> {
        self.links.all().filter(|link| link.backlog() > 0).map(|link| (link.connection.peer, link.backlog()))
    }

    #[cfg(any(test, fuzzing))]
    pub fn links(&self) -> impl Iterator<Item = &super::links::Link> {
        self.links.all()
    }
}
