//! Chooses a request's next hop under its plan: perhaps a server beyond the hop, then a peer, then a link.

use super::Selection;
use super::attempt::{Attempt, Takers};
use super::discovery::{Lookup, Service};
use super::lost_link::LINKS_FAIL_WITHIN;
use super::offer::{Shortfall, TurnedDown};
use super::plan::{Plan, Target};
use crate::config::{Balance, WhenHostDown};
use crate::peer::PeerId;
use crate::relay::decision::{Decision, DestinationHost, Hop, NoHop, Queue, Room, Wait};
use crate::relay::refusal::Incident;
use crate::wire::Request;

/// How many peers, or servers beyond them, may turn one attempt down before it is refused.
pub(super) const MAX_OFFERS: usize = 64;

const NO_PEER: NoHop = NoHop::Refused(Incident::NoPeer);

impl Selection {
    #[inline(always)]
    pub fn next_hop(&mut self, plan: &Plan, attempt: &Attempt) -> Decision {
        let is_usual = plan.servers.is_none()
            && !attempt.tried.has_history()
            && self.redirects.is_empty()
            && attempt.request.destination_host.is_none();
        match plan.target {
            // It is spared the general case's calls.
            Target::Pool(..) if is_usual => self.pick_peer(plan.target, attempt).into(),
            _ => self.any_next_hop(plan, attempt),
        }
    }

    /// A cached redirect comes before the plan's target, unless that is a peer that the request names.
    #[inline(never)]
    pub(super) fn any_next_hop(&mut self, plan: &Plan, attempt: &Attempt) -> Decision {
        if !matches!(plan.target, Target::Peer(_))
            && let Some(peer) = self.cached_peer(attempt.request)
        {
            match self.hop_to(peer, attempt) {
                Ok(hop) => return Decision::Send(Hop { follows_cached_redirect: true, ..hop }),
                Err(wait @ NoHop::Waits(_)) => return wait.into(),
                Err(NoHop::Refused(_)) => {}
            }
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
        // A server that we chose is no host that the client asked for, and `pick_server` goes on to the next.
        if let Some(pool) = self.pool_in_place_of_host(plan, request).filter(|_| !attempt.is_for_chosen_server) {
            return self.hop_in_place_of_host(&Plan { target: pool, ..*plan }, attempt);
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
        let named = request.destination_host.and_then(|host| self.peers.known_as(host));
        if let Some(peer) = named.filter(|peer| attempt.tried.peer_whose_link_failed() == Some(*peer)) {
            match self.hop_to(peer, attempt) {
                Err(NoHop::Refused(_)) => {}
                hop_or_wait => return hop_or_wait.into(),
            }
        }
        let tried = attempt.tried;
        let attempt = Attempt {
            takers: self.takers(plan, attempt),
            allows_same_peer: plan.target.keeps_sessions() && tried.may_try_same_peer(),
            avoids_failing: tried.is_retry() && tried.is_at_last_attempt(plan.policy),
            ..*attempt
        };
        self.pick_any_peer(plan.target, &attempt).into()
    }

    fn hop_to_named_peer(&mut self, peer: PeerId, plan: &Plan, attempt: &Attempt) -> Result<Hop, NoHop> {
        let direct = self.hop_to(peer, attempt);
        let (Err(NO_PEER), Some(agents)) = (direct, plan.agents) else { return direct };
        let is_down = self.peers.get(peer).is_none_or(|peer| peer.is_down_for(attempt.request.header.application));
        if is_down || (agents.take_retries && attempt.tried.has_failed_at(peer)) {
            self.pick_any_peer(agents.pool, &Attempt { takers: Takers::Agents, ..*attempt })
        } else {
            direct
        }
    }

    /// The route's pool, if `when_host_down` turns the request over to it.
    pub(super) fn pool_in_place_of_host(&self, plan: &Plan, request: &Request) -> Option<Target> {
        if plan.policy.when_host_down != WhenHostDown::Pool {
            return None;
        }
        let named = self.peers.named(request.destination_host?)?;
        let pool = match plan.target {
            Target::Peer(_) => plan.agents?.pool,
            Target::Pool(pool, _) if self.is_in_pool(&self.snapshot.table, pool, named.profile()) => plan.target,
            _ => return None,
        };
        // Any other balance would give each of the session's requests to another member.
        let by_hash = match pool {
            Target::Pool(pool, balance) if !balance.is_hash() => Target::Pool(pool, Balance::SessionHash),
            hashed => hashed,
        };
        named.is_down_for(request.header.application).then_some(by_hash)
    }

    /// A mate may still have a link to the host, and otherwise chooses another member itself.
    fn hop_in_place_of_host(&mut self, plan: &Plan, attempt: &Attempt) -> Decision {
        match self.pick_any_peer(plan.target, &Attempt { takers: Takers::Mates, ..*attempt }) {
            Err(NoHop::Refused(_)) => {}
            hop_or_wait => return hop_or_wait.into(),
        }
        let unnamed = Request { destination_host: None, ..attempt.request.clone() };
        match self.hop_by_plan(plan, &Attempt { request: &unnamed, ..*attempt }) {
            Decision::Send(hop) if hop.destination_host == DestinationHost::AsRouted => {
                Decision::Send(Hop { destination_host: DestinationHost::Removed, ..hop })
            }
            other => other,
        }
    }

    /// To a peer that is named, bound or redirected to. If one of its links has just failed, another will do.
    pub(super) fn hop_to(&mut self, peer: PeerId, attempt: &Attempt) -> Result<Hop, NoHop> {
        let to_it = Attempt { takers: Takers::Any, allows_same_peer: true, allows_sick: true, ..*attempt };
        self.pick_any_peer(Target::Peer(peer), &to_it)
    }

    pub(super) fn look_up(&mut self, name: &[u8], service: Service) -> Lookup {
        self.discoveries.look_up(name, service, &self.peers, &self.snapshot.discovery, self.now)
    }

    /// `pick_peer`, kept out of line for the cases that are not the usual one.
    #[inline(never)]
    pub(super) fn pick_any_peer(&mut self, target: Target, attempt: &Attempt) -> Result<Hop, NoHop> {
        self.pick_peer(target, attempt)
    }

    #[inline(always)]
    fn pick_peer(&mut self, target: Target, attempt: &Attempt) -> Result<Hop, NoHop> {
        self.begin_round(attempt);
        match self.offer_next(target, attempt) {
            Some(Ok(hop)) => Ok(hop),
            Some(Err(why)) => self.pick_another(target, attempt, Some(why)),
            None => self.pick_another(target, attempt, None),
        }
    }

    /// `turned_down` is what the first candidate said, if there was one.
    #[cold]
    fn pick_another(
        &mut self,
        target: Target,
        attempt: &Attempt,
        mut turned_down: Option<TurnedDown>,
    ) -> Result<Hop, NoHop> {
        let mut shortfall = Shortfall::default();
        let named = attempt.request.destination_host.and_then(|host| self.peers.known_as(host));
        let belongs_there =
            |room: Room| matches!(room.queue, Queue::Peer(peer) if target.keeps_sessions() || named == Some(peer));
        for _ in 1..MAX_OFFERS {
            let why = match turned_down {
                // Another member would have the session only until there is room again.
                Some(TurnedDown::WaitsIfNoOther(room)) if belongs_there(room) => TurnedDown::Waits(room),
                Some(why) => why,
                None => break,
            };
            shortfall.add(why, attempt.tried)?;
            turned_down = match self.offer_next(target, attempt) {
                Some(Ok(hop)) => return Ok(hop),
                Some(Err(why)) => Some(why),
                None => None,
            };
        }
        if let Some(wider) = self.widen(attempt, &shortfall) {
            return self.pick_any_peer(target, &wider);
        }
        self.want_one_of(target, attempt.request);
        Err(self.conclude(shortfall, attempt.tried))
    }

    /// The attempt with the next kind of peer let in that was left as a last resort, if there is one.
    fn widen<'a>(&self, attempt: &Attempt<'a>, shortfall: &Shortfall) -> Option<Attempt<'a>> {
        let waits_for_others = shortfall.awaits_room() && attempt.tried.waited(self.now) < LINKS_FAIL_WITHIN;
        if !attempt.allows_same_peer && !waits_for_others && attempt.tried.peer_whose_link_failed().is_some() {
            return Some(Attempt { allows_same_peer: true, ..*attempt });
        }
        if attempt.avoids_failing {
            return Some(Attempt { avoids_failing: false, ..*attempt });
        }
        // Timeouts never empty a pool. But what the healthy members cannot take, or have failed, is not theirs either.
        let has_only_sick = shortfall.is_for_want_of_peers() && !attempt.tried.is_retry() && !self.sick.is_empty();
        // A search for a mate is followed by one among the members.
        let is_last_resort = has_only_sick && attempt.takers != Takers::Mates;
        (is_last_resort && !attempt.allows_sick).then_some(Attempt { allows_sick: true, ..*attempt })
    }

    /// `None` if no candidate is left. One that turns the request down is ruled out.
    #[inline(always)]
    fn offer_next(&mut self, target: Target, attempt: &Attempt) -> Option<Result<Hop, TurnedDown>> {
        let peer = self.candidate(target, attempt)?;
        let hop = self.offer(peer, target, attempt);
        if hop.is_err() {
            self.peers.pass_over(peer);
        }
        Some(hop)
    }
}
