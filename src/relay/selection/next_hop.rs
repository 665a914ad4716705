//! Chooses a request's next hop under its plan: perhaps a server beyond the hop, then a peer, then a link.

use arrayvec::ArrayVec;

use super::Selection;
use super::attempt::Attempt;
use super::discovery::{Lookup, Service};
use super::peers::Peer;
use super::plan::{Plan, Target};
use crate::config::Balance;
use crate::peer::PeerId;
use crate::relay::decision::{Decision, DestinationHost, Hop, Wait};
use crate::relay::refusal::Incident;
use crate::routing::{MemberState, Pick};
use crate::wire::{Name, Request};

/// How many peers, or servers beyond them, may turn one attempt down before it is refused.
const MAX_OFFERS: usize = 64;

impl Selection {
    #[inline(always)]
    pub fn next_hop(&mut self, plan: &Plan, attempt: &Attempt) -> Decision {
        let is_usual = plan.servers.is_none() && !attempt.tried.has_failed() && self.redirects.is_empty();
        match plan.target {
            // It is spared the general case's calls.
            Target::Pool(..) if is_usual => self.pick_peer(plan.target, attempt).into(),
            _ => self.any_next_hop(plan, attempt),
        }
    }

    /// A cached redirect comes before the plan's target, unless that is a peer that the request names.
    #[inline(never)]
    fn any_next_hop(&mut self, plan: &Plan, attempt: &Attempt) -> Decision {
        if !matches!(plan.target, Target::Peer(_))
            && let Some(peer) = self.cached_peer(attempt.request)
            && let Ok(hop) = self.hop_to(peer, attempt)
        {
            return Decision::Send(Hop { follows_cached_redirect: true, ..hop });
        }
        match self.hop_by_plan(plan, attempt) {
            Decision::Send(hop) => Decision::Send(self.or_its_substitute(hop, attempt)),
            other => other,
        }
    }

    fn hop_by_plan(&mut self, plan: &Plan, attempt: &Attempt) -> Decision {
        let request = attempt.request;
        if let Target::Discovered(_) = plan.target {
            let realm = request.destination_realm.unwrap_or_default();
            match self.look_up(realm, Service::Application(request.header.application)) {
                Lookup::Ready => {}
                Lookup::UnderWay => return Decision::Park(Wait::Discovery),
                Lookup::Failed(cause) => return Decision::Refuse(cause.into()),
            }
        }
        if let Target::Peer(peer) = plan.target {
            let wait = self.snapshot.discovery.wait.0;
            if self.peers.get(peer).is_some_and(|peer| peer.has_just_been_discovered(wait, self.now)) {
                return Decision::Park(Wait::Discovery);
            }
            return self.hop_to_named_peer(peer, plan, attempt).into();
        }
        if let (Some(servers), None) = (plan.servers, request.destination_host) {
            return self.pick_server(servers, plan, attempt);
        }
        // No server stands in for the one that a request names, but an agent may still reach it.
        let named = request.destination_host.and_then(|host| self.peers.known_as(host));
        let agents_only = named.is_some_and(|peer| attempt.tried.has_failed_at(peer));
        if let Some(peer) = named.filter(|peer| attempt.tried.peer_whose_link_failed() == Some(*peer))
            && let Ok(hop) = self.hop_to(peer, attempt)
        {
            return Decision::Send(hop);
        }
        self.pick_any_peer(plan.target, &Attempt { agents_only, ..*attempt }).into()
    }

    fn hop_to_named_peer(&mut self, peer: PeerId, plan: &Plan, attempt: &Attempt) -> Result<Hop, Incident> {
        let direct = self.hop_to(peer, attempt);
        let (Err(Incident::NoPeer), Some(agents)) = (direct, plan.agents) else { return direct };
        let is_down = !self.peers.get(peer).is_some_and(Peer::is_open);
        if is_down || (agents.take_retries && attempt.tried.has_failed_at(peer)) {
            self.pick_any_peer(agents.pool, &Attempt { agents_only: true, ..*attempt })
        } else {
            direct
        }
    }

    /// To a peer that is named, bound or redirected to. If one of its links has just failed, another will do.
    pub(super) fn hop_to(&mut self, peer: PeerId, attempt: &Attempt) -> Result<Hop, Incident> {
        self.pick_any_peer(Target::Peer(peer), &Attempt { agents_only: false, allows_same_peer: true, ..*attempt })
    }

    pub(super) fn look_up(&mut self, name: &[u8], service: Service) -> Lookup {
        self.discoveries.look_up(name, service, &self.peers, &self.snapshot.discovery, self.now)
    }

    /// Chooses a server by its Load (RFC 8583 §4.2), and routes the request as if it had named that one.
    fn pick_server(&mut self, servers: usize, plan: &Plan, attempt: &Attempt) -> Decision {
        let mut offered: ArrayVec<u32, MAX_OFFERS> = attempt.tried.servers().iter().copied().collect();
        let mut shortfall = Incident::NoPeer;
        while !offered.is_full() {
            let is_first_choice = attempt.tried.take_server_turn();
            let pick = Pick { balance: Balance::Load, session_id: None, is_first_choice, is_ramping: false };
            let member_state = |node: usize| {
                let member_state = MemberState { outstanding: 0, share: 1.0, load: self.loads.of_node(node) };
                (!offered.contains(&(node as u32))).then_some(member_state)
            };
            let table = &self.snapshot.table;
            let Some(node) = self.balancers[servers].pick(&table.pools[servers], pick, &mut self.rng, member_state)
            else {
                break;
            };
            offered.push(node as u32);
            let server = Name::buffer(table.nodes[node].as_ref());
            let request = Request { destination_host: Some(&server), ..attempt.request.clone() };
            let Ok(Plan { target, .. }) = self.plan(table, attempt.source, &request) else { continue };
            let for_server = Attempt { request: &request, ..*attempt };
            let decision = match self.limits.check_destination(&for_server, self.now) {
                Ok(()) => self.any_next_hop(&Plan { target, ..*plan }, &for_server),
                Err(cause) => Decision::Refuse(cause.into()),
            };
            match decision {
                Decision::Send(hop) => {
                    return Decision::Send(Hop { destination_host: DestinationHost::Server(node as u32), ..hop });
                }
                Decision::Refuse(refusal) => shortfall = attempt.turned_down(shortfall, refusal.incident()),
                Decision::Park(_) | Decision::Serve => return decision,
            }
        }
        Decision::Refuse(shortfall.into())
    }

    /// `pick_peer`, kept out of line for the cases that are not the usual one.
    #[inline(never)]
    pub(super) fn pick_any_peer(&mut self, target: Target, attempt: &Attempt) -> Result<Hop, Incident> {
        self.pick_peer(target, attempt)
    }

    #[inline(always)]
    fn pick_peer(&mut self, target: Target, attempt: &Attempt) -> Result<Hop, Incident> {
        self.begin_round(attempt);
        let refusal = match self.offer_next(target, attempt) {
            Some(Ok(hop)) => return Ok(hop),
            Some(Err(cause)) => Some(cause),
            None => None,
        };
        self.pick_another(target, attempt, refusal)
    }

    /// `refusal` is the first candidate's, if there was one.
    #[cold]
    fn pick_another(
        &mut self,
        target: Target,
        attempt: &Attempt,
        mut refusal: Option<Incident>,
    ) -> Result<Hop, Incident> {
        let mut shortfall = Incident::NoPeer;
        for _ in 1..MAX_OFFERS {
            let Some(cause) = refusal else { break };
            shortfall = attempt.turned_down(shortfall, cause);
            refusal = match self.offer_next(target, attempt) {
                Some(Ok(hop)) => return Ok(hop),
                Some(Err(cause)) => Some(cause),
                None => None,
            };
        }
        // The peer whose link failed is the last resort.
        if !attempt.allows_same_peer && attempt.tried.peer_whose_link_failed().is_some() {
            return self.pick_any_peer(target, &Attempt { allows_same_peer: true, ..*attempt });
        }
        self.want_one_of(target, attempt.request);
        Err(shortfall)
    }

    /// `None` if no candidate is left. One that turns the request down is ruled out.
    #[inline(always)]
    fn offer_next(&mut self, target: Target, attempt: &Attempt) -> Option<Result<Hop, Incident>> {
        let peer = self.candidate(target, attempt)?;
        let hop = self.offer(peer, attempt);
        if hop.is_err() {
            if self.waits_for_link(peer, target, attempt) {
                return Some(Ok(Hop { peer, awaits_link: true, ..Hop::default() }));
            }
            self.peers.pass_over(peer);
        }
        Some(hop)
    }

    /// Finds the chosen peer a link with room, within its limits and its overload reports.
    #[inline(always)]
    fn offer(&mut self, id: PeerId, attempt: &Attempt) -> Result<Hop, Incident> {
        let peer = self.peers.get_mut(id).ok_or(Incident::NoPeer)?;
        let link = peer.next_link(attempt.has_room).ok_or(Incident::PeersBusy)?;
        self.limits.check_peer(peer, attempt, self.now)?;
        Ok(Hop { peer: id, link, ..Hop::default() })
    }
}
