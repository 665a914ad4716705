//! One peer's links that take requests, on any worker, and the choice among them.

use std::sync::Arc;

use crate::peer::{Capabilities, LinkId, Status};
use crate::relay::connections::ConnectionState;
use crate::routing::{connection_rank, session_key};
use crate::wire::{Name, Request};

use super::command_kinds::has_session_state;

#[derive(Default)]
pub struct OpenLinks {
    /// This worker's own come first.
    links: Vec<OpenLink>,
    own_links: usize,
    /// Those that are being renewed, or probed after a restart. The peer keeps its sessions meanwhile.
    paused: Vec<OpenLink>,
    turn: usize,
}

struct OpenLink {
    id: LinkId,
    connection: u8,
    /// Applications are agreed for each connection (RFC 6733 §5.3), and processes that share a name may differ in them.
    announced: Arc<Capabilities>,
    /// What we are called on it.
    own_name: Name,
}

impl OpenLinks {
    #[inline]
    pub fn is_open(&self) -> bool {
        !self.links.is_empty() || !self.paused.is_empty()
    }

    pub fn has_usable(&self) -> bool {
        !self.links.is_empty()
    }

    #[inline(always)]
    pub fn serve(&self, application: u32) -> bool {
        self.links.first().is_some_and(|link| link.announced.supports(application)) || self.others_serve(application)
    }

    #[inline(never)]
    fn others_serve(&self, application: u32) -> bool {
        self.links.iter().chain(&self.paused).any(|link| link.announced.supports(application))
    }

    /// Every link that offered the application is paused.
    pub fn are_paused(&self, application: u32) -> bool {
        !self.paused.is_empty() && !self.links.iter().any(|link| link.announced.supports(application))
    }

    pub fn own_name_on(&self, link: LinkId) -> Option<&Name> {
        self.links.iter().find(|open| open.id == link).map(|open| &open.own_name)
    }

    /// A link that offered the request's application, and has room. The peer is known to serve that application.
    #[inline(always)]
    pub fn choose(&mut self, request: &Request, has_room: &dyn Fn(LinkId) -> bool) -> Option<LinkId> {
        match &self.links[..] {
            [only] if self.paused.is_empty() => has_room(only.id).then_some(only.id),
            _ => self.choose_among_several(request, has_room),
        }
    }

    /// A session that lasts keeps to one link, whichever workers its requests come to. Any other request takes
    /// another worker's link only when none of ours will do.
    #[inline(never)]
    fn choose_among_several(&mut self, request: &Request, has_room: &dyn Fn(LinkId) -> bool) -> Option<LinkId> {
        let is_usable = |link: &&OpenLink| link.announced.supports(request.header.application) && has_room(link.id);
        let is_lasting = request.session_id.is_some() && has_session_state(request.header.command);
        let (preferred, others) = self.links.split_at(if is_lasting { self.links.len() } else { self.own_links });
        self.turn = self.turn.wrapping_add(1);
        let choose = |links: &[OpenLink]| match (links, request.session_id) {
            ([_, _, ..], Some(session)) => {
                let session = session_key(session);
                let best = links.iter().filter(is_usable).max_by_key(|link| connection_rank(session, link.connection));
                best.map(|link| link.id)
            }
            _ => {
                let usable = links.iter().filter(is_usable);
                let position = self.turn.checked_rem(usable.clone().count())?;
                usable.map(|link| link.id).nth(position)
            }
        };
        choose(preferred).or_else(|| choose(others))
    }

    pub fn update(&mut self, connection: u8, state: &ConnectionState, worker: usize) {
        // The link that takes a stale one's place must first answer its watchdogs (RFC 3539 §3.4.1).
        if matches!(state.status, Status::Renewing | Status::Stale | Status::Reopen) {
            self.paused.extend(self.links.extract_if(.., |link| link.connection == connection));
        } else {
            self.paused.retain(|link| link.connection != connection);
            self.links.retain(|link| link.connection != connection);
        }
        if let (Status::Open, Some(link)) = (state.status, &state.link) {
            let position = if link.id.worker() == worker { 0 } else { self.links.len() };
            let announced = link.announced.clone();
            self.links
                .insert(position, OpenLink { id: link.id, connection, announced, own_name: link.own_name.clone() });
        }
        self.own_links = self.links.partition_point(|link| link.id.worker() == worker);
    }
}
