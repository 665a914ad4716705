//! Says which peers a request could go to, and why not the others. No balancer turns.

use std::sync::Arc;

use hashbrown::HashSet;

use super::Selection;
use super::attempt::{Attempt, Objection, Space, Takers};
use super::candidates::{hash_key, state_of};
use super::outside::may_serve_realm;
use super::peer::Peer;
use super::peers::Admission;
use super::plan::{Plan, Target};
use super::reach::may_lead_to_named_host;
use super::route::{check_relayable, route_for_named_peer};
use super::tried::Tried;
use crate::peer::{Capabilities, LinkId, PeerId, Profile, Status};
use crate::relay::connections::{ConnectionId, ConnectionState, Established};
use crate::relay::explanation::{Candidate, Explanation};
use crate::relay::passage::Passage;
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::snapshot::Snapshot;
use crate::relay::source::{Doic, Source};
use crate::routing::{Action, Balancer, Pick, Route, Table};
use crate::time::Time;
use crate::traffic::{Abatement, Class, Scope};
use crate::wire::codes::application;
use crate::wire::{Name, Request};

impl Selection {
    /// Takes the peer to be up, and to have finished its slow start. Unless it has `announced` otherwise, it serves
    /// every application in the realm that its name implies.
    pub fn assume_open(&mut self, profile: &Arc<Profile>, announced: Option<Capabilities>) {
        let announced = Arc::new(announced.unwrap_or_else(|| implied_capabilities(&profile.config.host)));
        let own_name = self.snapshot.identity.origin.host.clone();
        let link = Established { id: LinkId::default(), socket: 0, announced, own_name };
        let connection = ConnectionId { peer: profile.id, number: 0 };
        self.peers.adopt(profile, Time::START);
        // A link keeps what it has announced, so any earlier one is closed first.
        self.peers.update(connection, &ConnectionState::default(), Time::START);
        self.peers.update(connection, &ConnectionState { status: Status::Open, link: Some(link) }, Time::START);
        self.now = Time::NEVER;
    }

    pub fn explain(
        &mut self,
        snapshot: &Snapshot,
        source: &Source,
        request: &Request,
        passage: &Passage,
        explanation: &mut Explanation,
    ) -> Result<(), Refusal<'static>> {
        let table = &snapshot.table;
        check_relayable(&snapshot.identity, source, request)?;
        explanation.route = self.deciding_route(table, source, request).map(|route| route.position);
        let mut plan = self.plan(table, source, request)?;
        let unnamed = Request { destination_host: None, ..request.clone() };
        let in_place_of_host = self.pool_in_place_of_host(&plan, request);
        let request = if in_place_of_host.is_some() { &unnamed } else { request };
        plan.target = in_place_of_host.unwrap_or(plan.target);
        if let Target::Redirect(position) = plan.target {
            return Err(Refusal::Redirected(position));
        }
        if let (Some(servers), None) = (plan.servers, request.destination_host) {
            explanation.servers = table.pools[servers].nodes().iter().map(|node| table.nodes[*node].clone()).collect();
        }
        if plan.binds && request.destination_host.is_some_and(|host| self.peers.known_as(host).is_some()) {
            explanation.binding = Some("a successful answer binds the session to the PCRF that gives it".into());
        } else if plan.binds {
            explanation.binding = Some("a subscriber who has a binding goes to that PCRF instead".into());
        }
        if let Some(peer) = self.cached_peer(request).filter(|_| !matches!(plan.target, Target::Peer(_))) {
            return self.explain_cached_redirect(peer, explanation);
        }
        let Some(tiers) = self.tiers_of(plan.target, request) else {
            explanation.by = Some("the peers that DNS gives for the realm, once it has been looked up".into());
            return Ok(());
        };
        let mut by = describe(plan.target, table);
        if in_place_of_host.is_some() {
            by += ", as the Destination-Host is down; a mate in the pool is asked first";
        }
        explanation.by = Some(by);
        if let Target::Pool(pool, _) = plan.target {
            explanation.pool = Some(table.pools[pool].id.clone());
        }

        let tried = Tried::default();
        let attempt =
            Attempt::new(source, request, Class::default(), Doic::Absent, &tried, &Space::AMPLE).within(passage);
        let attempt = Attempt { takers: self.takers(&plan, &attempt), ..attempt };
        self.begin_round(&attempt);
        explanation.peers = self.judge(plan.target, &tiers, &attempt);
        if !explanation.peers.iter().any(|peer| peer.eligible) {
            explanation.peers = self.judge(plan.target, &tiers, &Attempt { allows_sick: true, ..attempt });
        }
        if let Some(agents) = self.agents_standing_in(&plan) {
            let tiers = self.tiers_of(agents, request).unwrap_or_default();
            let others = self.judge(agents, &tiers, &Attempt { takers: Takers::Agents, ..attempt });
            explanation.peers.extend(others.into_iter().filter(|agent| agent.eligible));
        }
        explanation.chosen = self.certain_choice(plan.target, request, &explanation.peers);
        if explanation.peers.iter().any(|peer| peer.eligible) { Ok(()) } else { Err(Incident::NoPeer.into()) }
    }

    fn explain_cached_redirect(&self, peer: PeerId, explanation: &mut Explanation) -> Result<(), Refusal<'static>> {
        let host = self.profile(peer).ok_or(Incident::NoPeer)?.config.host.clone();
        explanation.by = Some("a cached redirect, and the route only if that peer does not take it".into());
        explanation.chosen = Some(host.clone());
        explanation.peers = vec![Candidate { host, eligible: true, reason: None }];
        Ok(())
    }

    /// The pool whose agents are turned to, if the peer that the request names is down.
    fn agents_standing_in(&self, plan: &Plan) -> Option<Target> {
        let Target::Peer(peer) = plan.target else { return None };
        let is_down = !self.peers.get(peer).is_some_and(Peer::is_open);
        plan.agents.filter(|_| is_down).map(|agents| agents.pool)
    }

    /// The route whose action or policy applies.
    fn deciding_route<'a>(&self, table: &'a Table, source: &Source, request: &Request) -> Option<&'a Route> {
        let first = table.find(&(request, source.host()));
        let Some(peer) = self.named_peer(first, request) else {
            let has_partners_pool = self.snapshot.border.as_ref().is_some_and(|it| it.pool_for(request).is_some());
            return if has_partners_pool {
                table.route_before_partners(&(request, source.host()), first)
            } else {
                first
            };
        };
        let route = route_for_named_peer(table, source, request, first)?;
        (matches!(route.action, Action::Reject(_)) || self.is_member(table, route, request, peer)).then_some(route)
    }

    fn judge(&self, target: Target, tiers: &[Vec<PeerId>], attempt: &Attempt) -> Vec<Candidate> {
        let peer = |id: &PeerId| self.peers.get(*id);
        let is_named = |peer: &Peer| attempt.request.destination_host.is_some_and(|host| peer.profile().is_named(host));
        let realm = attempt.request.destination_realm.unwrap_or_default();
        let objection = |peer: &Peer| {
            if let Some(objection) = attempt.objection(peer, self.peers.round(), self.snapshot.border.as_deref()) {
                return Some(objection);
            }
            let is_by_realm = target == Target::Realm;
            if is_named(peer) {
                None
            } else if peer.ramp.is_drained(self.now) {
                Some(Objection::Drained)
            } else if peer.account.health.sickness().is_some() && !attempt.allows_sick {
                Some(Objection::Sick)
            } else if is_by_realm && !may_lead_to_named_host(peer, attempt.request) {
                Some(Objection::NotAnAgent)
            } else if is_by_realm && !may_serve_realm(peer, realm, &self.snapshot) {
                Some(Objection::NotItsRealm)
            } else if is_by_realm && peer.profile().transient && self.admission_for(attempt) == Admission::Configured {
                Some(Objection::Accepted)
            } else {
                None
            }
        };
        let named = tiers.iter().flatten().filter_map(peer).find(|peer| is_named(peer) && objection(peer).is_none());
        let active = tiers.iter().position(|tier| tier.iter().filter_map(peer).any(|peer| objection(peer).is_none()));
        let mut candidates = Vec::new();
        for (rank, tier) in tiers.iter().enumerate() {
            for member in tier.iter().filter_map(peer) {
                let outranked = match named {
                    Some(named) => (named.id != member.id).then_some(Objection::NotNamed),
                    None => (Some(rank) > active).then_some(Objection::Standby),
                };
                let against = objection(member).or(outranked);
                let host = member.profile().config.host.clone();
                let reason = match against {
                    Some(objection) => Some(objection.text().into()),
                    None => self.overload_note(&host, attempt.request.header.application),
                };
                candidates.push(Candidate { host, eligible: against.is_none(), reason });
            }
        }
        candidates
    }

    /// The peer, where it does not depend on whose turn it is.
    fn certain_choice(&mut self, target: Target, request: &Request, candidates: &[Candidate]) -> Option<Name> {
        let eligible: Vec<_> = candidates.iter().filter(|peer| peer.eligible).map(|peer| &peer.host).collect();
        if let [only] = eligible[..] {
            return Some(only.clone());
        }
        let Target::Pool(pool, balance) = target else { return None };
        let key = hash_key(balance, request).filter(|_| balance.is_hash())?;
        let pick = Pick { balance, key: Some(key), is_first_choice: true, is_ramping: true };
        let pool = &self.snapshot.table.pools[pool];
        let nodes = &self.snapshot.table.nodes;
        let eligible = HashSet::<&Name>::from_iter(eligible);
        let member_state = |node: usize| {
            let peer = self.peers.get(self.members[node]).filter(|_| eligible.contains(&nodes[node]))?;
            state_of(peer, pool.slow_start, self.now)
        };
        let node = Balancer::new(pool).pick(pool, pick, &mut self.rng, member_state)?;
        Some(nodes[node].clone())
    }

    fn overload_note(&self, host: &Name, application: u32) -> Option<String> {
        let abatement = |scope| self.limits.abatement(scope, application, host.as_ref(), self.now);
        Some(match abatement(Scope::Peer).or(abatement(Scope::Host))? {
            Abatement::Loss(percent) => format!("it is overloaded, and asks for {percent}% fewer requests"),
            Abatement::Rate(rate) => format!("it is overloaded, and asks for at most {rate} requests a second"),
        })
    }
}

fn implied_capabilities(host: &Name) -> Capabilities {
    Capabilities {
        host: host.clone(),
        realm: host.as_str().split_once('.').and_then(|(_, realm)| Name::new(realm)).unwrap_or(host.clone()),
        applications: vec![application::RELAY],
        offers_tls: false,
        state_id: None,
        product: Default::default(),
    }
}

/// How the next hop is found, in words.
fn describe(target: Target, table: &Table) -> String {
    match target {
        Target::Peer(_) => "Destination-Host names a peer".into(),
        Target::Realm => "the peers that announced the realm, in turn".into(),
        Target::Discovered(_) => "the peers that DNS gave for the realm".into(),
        Target::Pool(pool, balance) => {
            let balance = serde_json::json!(balance);
            format!("pool {}, by {}", table.pools[pool].id, balance.as_str().unwrap_or_default())
        }
        Target::Redirect(_) | Target::Handler => "the router answers it".into(),
    }
}
