//! Chooses a request's next hop: the route, then a peer, then one of its links.

use std::time::Duration;

use super::Relay;
use super::directory::Peer;
use super::handover::Record;
use super::incident::{Incident, Refusal};
use super::link::Source;
use super::messages::LaneId;
use crate::config::{self, Balance};
use crate::peer::{Event, LinkId, PeerId};
use crate::routing::{Action, Pick, Policy, Query, Standing, Table};
use crate::wire::Request;

/// How many congested peers one request is offered to before it gets 3004.
const MAX_OFFERS: usize = 64;

pub struct Plan<'a> {
    pub target: Target,
    pub policy: &'a Policy,
    /// Only an agent may take the request, as the server that it names has failed.
    pub agents_only: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    Peer(PeerId),
    Pool(usize, Balance),
    /// Whoever announced the Destination-Realm.
    Realm,
}

#[derive(Clone, Copy)]
pub struct Hop {
    pub peer: PeerId,
    pub link: LinkId,
    pub patience: Duration,
}

impl Relay {
    #[inline]
    pub(super) fn route<'a>(
        &self,
        table: &'a Table,
        source: &Source,
        request: &Request,
    ) -> Result<Plan<'a>, Refusal<'static>> {
        let sender = self.directory.get(source.peer).map_or(&source.name, |peer| &peer.profile.config.host);
        let route = table.find(&Query::new(request, sender.as_ref()));
        let plan = |target, policy| Ok(Plan { target, policy, agents_only: false });
        if route.is_none_or(|route| route.priority > config::Route::DESTINATION_HOST_PRIORITY)
            && let Some(peer) = request.destination_host.and_then(|host| self.peer_named(host))
        {
            return plan(Target::Peer(peer), &table.default_policy);
        }
        let is_announced = || !self.directory.in_realm(request.destination_realm.unwrap_or_default()).is_empty();
        match route.map(|route| (route.action, &route.policy)) {
            Some((Action::Relay { pool, balance }, policy)) => plan(Target::Pool(pool, balance), policy),
            Some((Action::Reject(code), _)) => Err(Refusal::Rejected(code)),
            None if table.follows_announcements && is_announced() => plan(Target::Realm, &table.default_policy),
            None => Err(Incident::NoRoute.into()),
        }
    }

    /// Never picks the sender, a peer in `tried`, or one that the request has passed (RFC 6733 §6.1.7).
    #[inline]
    pub(super) fn pick(
        &mut self,
        plan: &Plan,
        source: &Source,
        request: &Request,
        tried: &[PeerId],
    ) -> Result<Hop, Incident> {
        self.selection += 1;
        self.pass_over(source.peer);
        tried.iter().for_each(|peer| self.pass_over(*peer));
        for name in &request.route_records {
            self.peer_named(name).into_iter().for_each(|peer| self.pass_over(peer));
        }
        let mut shortfall = Incident::NoPeer;
        for offer in 0..MAX_OFFERS {
            let Some(peer) = self.candidate(plan, request, offer == 0 && tried.is_empty()) else { break };
            match self.offer(peer, plan) {
                Ok(hop) => return Ok(hop),
                Err(why) => shortfall = why,
            }
            self.pass_over(peer);
        }
        self.want(plan.target, request);
        Err(shortfall)
    }

    /// A peer by its own name, or by the numbered name of one of its connections.
    #[inline]
    fn peer_named(&self, host: &[u8]) -> Option<PeerId> {
        self.directory.named(host).or_else(|| {
            let peer = self.directory.get(self.directory.named(crate::peer::split_numbered_name(host)?.1)?)?;
            peer.profile.config.identity_per_connection.then_some(peer.profile.id)
        })
    }

    #[inline]
    fn pass_over(&mut self, peer: PeerId) {
        if let Some(peer) = self.directory.get_mut(peer) {
            peer.passed_over = self.selection;
        }
    }

    #[inline]
    fn candidate(&mut self, plan: &Plan, request: &Request, is_first_choice: bool) -> Option<PeerId> {
        let selection = self.selection;
        let usable = |peer: &Peer| {
            peer.passed_over != selection
                && peer.serves(request.header.application)
                && (!plan.agents_only || peer.announced.as_ref().is_some_and(|announced| announced.is_relay()))
        };
        let (index, balance) = match plan.target {
            Target::Peer(peer) => return self.directory.get(peer).is_some_and(usable).then_some(peer),
            Target::Realm => return self.directory.next_in_realm(request.destination_realm?, usable),
            Target::Pool(index, balance) => (index, balance),
        };
        let (pool, profiles) = (&self.snapshot.table.pools[index], &self.snapshot.peers);
        let standing = |position: usize| {
            let peer = self.directory.get(profiles[position].id).filter(|peer| usable(peer))?;
            Some(Standing { outstanding: peer.outstanding })
        };
        let named = request.destination_host.and_then(|host| pool.member_named(host));
        let pick = Pick { balance, session_id: request.session_id, is_first_choice };
        let position = named
            .filter(|position| standing(*position).is_some())
            .or_else(|| self.balancers[index].pick(pool, pick, &mut self.rng, standing))?;
        Some(profiles[position].id)
    }

    /// Finds the chosen peer a link with room.
    #[inline]
    fn offer(&mut self, id: PeerId, plan: &Plan) -> Result<Hop, Incident> {
        let limits = &self.snapshot.limits;
        let peer = self.directory.get_mut(id).ok_or(Incident::NoPeer)?;
        let link = peer.next_link(|link| match self.links.is_local(link) {
            true => self.links.takes_request(link, limits),
            false => self.outbox.has_room(link.worker(), limits.send_queue_bytes),
        });
        let patience = plan.policy.deadline.unwrap_or(peer.profile.timing.answer);
        Ok(Hop { peer: id, link: link.ok_or(Incident::PeersBusy)?, patience })
    }

    /// An undeliverable request is a reason to redial peers that asked us not to (RFC 6733 §5.4).
    #[cold]
    fn want(&mut self, target: Target, request: &Request) {
        let is_unwelcome = |peer: &PeerId| self.directory.get(*peer).is_some_and(|peer| peer.unwelcome);
        let wanted = match target {
            Target::Peer(peer) => Some(peer).filter(is_unwelcome),
            Target::Realm => self
                .directory
                .in_realm(request.destination_realm.unwrap_or_default())
                .iter()
                .copied()
                .find(is_unwelcome),
            Target::Pool(pool, _) => {
                self.snapshot.table.pools[pool].members().map(|at| self.snapshot.peers[at].id).find(is_unwelcome)
            }
        };
        let Some(peer) = wanted.and_then(|peer| self.directory.get_mut(peer)) else { return };
        peer.unwelcome = false;
        let profile = peer.profile.clone();
        for number in 0..profile.config.connections {
            let (lane, home) = (LaneId { peer: profile.id, number }, profile.home(number, self.outbox.workers()));
            if home == self.outbox.worker() {
                self.drive(lane, Event::Wanted)
            } else {
                self.outbox.tell(home, Record::Wanted(lane))
            }
        }
    }
}
