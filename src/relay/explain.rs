//! Tells where a request would go and why, by running the routing stages without sending anything.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, Objection};
use super::directory::Peer;
use super::incident::{Incident, Refusal};
use super::link::Source;
use super::messages::Established;
use super::select::{Plan, Target};
use super::{ConnectionId, ConnectionState, Relay, Service, Snapshot};
use crate::config::{Balance, Check, Reaction};
use crate::peer::{Capabilities, LinkId, PeerId, Profile, Status};
use crate::routing::{Balancer, Pick, Standing};
use crate::time::Time;
use crate::traffic::{Class, Cut, Scope};
use crate::wire::codes::application;
use crate::wire::{Frame, Name, Request};

#[derive(Debug)]
pub struct ExplainRequest {
    pub request: Vec<u8>,
    pub sender: Arc<Profile>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Explanation {
    /// The checks that it fails, if it is screened.
    pub screening: Option<Vec<Hit>>,
    /// The position in `routes` of the route that decides.
    pub route: Option<usize>,
    /// How the next hop is found, in words.
    pub by: Option<String>,
    pub binding: Option<String>,
    /// The servers among which a Destination-Host would be chosen.
    pub servers: Vec<Name>,
    pub peers: Vec<Candidate>,
    /// The peer, where it does not depend on whose turn it is.
    pub chosen: Option<Name>,
    /// The router's own answer, if it would give one.
    pub refusal: Option<Verdict>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Candidate {
    pub host: Name,
    pub eligible: bool,
    /// Why not, or what else bears on its share.
    pub reason: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Hit {
    pub check: Check,
    pub reaction: Reaction,
    pub cause: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Verdict {
    /// Absent if it is dropped.
    pub code: Option<u32>,
    pub cause: String,
}

impl Relay {
    /// A relay that is never driven, and takes every configured peer to be up and to serve every application.
    pub fn rehearsal(snapshot: Arc<Snapshot>) -> Relay {
        let mut relay = Relay::new(0, 1, snapshot.clone(), 0);
        for profile in &snapshot.peers {
            let host = profile.config.host.clone();
            let realm = host.as_str().split_once('.').and_then(|(_, realm)| Name::new(realm)).unwrap_or(host.clone());
            let announced =
                Arc::new(Capabilities { host, realm, applications: vec![application::RELAY], offers_tls: false });
            let link = Established {
                id: LinkId::default(),
                socket: 0,
                announced,
                own_name: snapshot.identity.origin.host.clone(),
            };
            let state = ConnectionState { status: Status::Open, link: Some(link) };
            relay.directory.update(ConnectionId { peer: profile.id, number: 0 }, &state, relay.now);
        }
        relay.now = Time::NEVER;
        relay
    }

    pub fn explain(&mut self, question: &ExplainRequest) -> Explanation {
        let mut explanation = Explanation::default();
        if let Some(Err(refusal)) =
            Frame::new(&question.request).map(|frame| self.rehearse(frame, &question.sender, &mut explanation))
        {
            let (_, code, cause) = refusal.parts(&self.snapshot.table);
            explanation.refusal = Some(Verdict { code: (code != 0).then_some(code), cause: cause.into() });
        }
        explanation
    }

    fn rehearse<'a>(
        &mut self,
        frame: Frame<'a>,
        sender: &Arc<Profile>,
        told: &mut Explanation,
    ) -> Result<(), Refusal<'a>> {
        let snapshot = &self.snapshot;
        let (name, own) = (sender.config.host.clone(), snapshot.identity.origin.clone());
        let source = Source {
            route_record: Vec::new(),
            link: LinkId::default(),
            profile: sender.clone(),
            name,
            own,
            load_report: None,
        };
        let mut request = Request::default();
        request.scan(frame)?;
        self.rehearse_screening(&source, &request, told)?;
        let counts = self.counts.redirects;
        let outcome = self
            .with_prepared(&source, &request, None, |relay, _, request| relay.rehearse_routing(&source, request, told));
        self.counts.redirects = counts;
        outcome?
    }

    fn rehearse_screening(
        &mut self,
        source: &Source,
        request: &Request,
        told: &mut Explanation,
    ) -> Result<(), Refusal<'static>> {
        let snapshot = Arc::clone(&self.snapshot);
        let Some(border) = snapshot.border_with(&source.profile) else { return Ok(()) };
        self.check_return(request)?;
        let hits = border.screen(request, source.profile.config.host.as_ref()).reactions();
        let hits = told
            .screening
            .insert(hits.map(|(check, reaction)| Hit { check, reaction, cause: check.text().into() }).collect());
        match hits.last().map(|hit| hit.reaction) {
            Some(Reaction::Answer(code)) => Err(Refusal::Screened(code)),
            Some(Reaction::Drop) => Err(Refusal::Dropped),
            _ => Ok(()),
        }
    }

    fn rehearse_routing(
        &mut self,
        source: &Source,
        request: &Request,
        told: &mut Explanation,
    ) -> Result<(), Refusal<'static>> {
        let snapshot = Arc::clone(&self.snapshot);
        self.check_relayable(source, request)?;
        let plan = self.route(&snapshot.table, source, request);
        if !matches!(plan, Ok(Plan { target: Target::Peer(_), .. })) {
            told.route =
                snapshot.table.find(&(request, source.profile.config.host.as_ref())).map(|route| route.position);
        }
        let (plan, attempt) = (plan?, Attempt::first(source, request, Class::default()));
        if let Some(servers) = plan.servers.filter(|_| request.destination_host.is_none()) {
            told.servers =
                snapshot.table.pools[servers].nodes().iter().map(|node| snapshot.table.nodes[*node].clone()).collect();
        }
        self.begin_selection(&attempt);
        if plan.binds {
            told.binding = Some("a subscriber who has a binding goes to that PCRF instead".into());
        }
        let Some(tiers) = self.tiers(plan.target, request, told) else { return Ok(()) };
        self.judge(&tiers, plan.target, &attempt, told);
        told.peers.iter().any(|peer| peer.eligible).then_some(()).ok_or(Incident::NoPeer.into())
    }

    /// The peers that the target offers, in the order in which they are turned to. `None` if that is not known yet.
    fn tiers(&mut self, target: Target, request: &Request, told: &mut Explanation) -> Option<Vec<Vec<PeerId>>> {
        let (by, tiers) = match target {
            Target::Peer(peer) => ("Destination-Host names a peer".into(), vec![vec![peer]]),
            Target::Realm => {
                let announced = self.directory.in_realm(request.destination_realm.unwrap_or_default());
                ("the peers that announced the realm, in turn".into(), vec![announced.to_vec()])
            }
            Target::Discovered(_) => {
                told.by = Some("the peers that DNS gives for the realm, once it has been looked up".into());
                let found = self
                    .discoveries
                    .get(request.destination_realm?, Service::Application(request.header.application))?;
                let tiers = found.pool.tiers().map(|tier| tier.map(|node| found.peers[node]).collect());
                ("the peers that DNS gave for the realm".into(), tiers.collect())
            }
            Target::Pool(pool, balance) => {
                let (pool, balance) = (&self.snapshot.table.pools[pool], serde_json::json!(balance));
                let tiers = pool.tiers().map(|tier| tier.map(|node| self.members[node]).collect()).collect();
                (format!("pool {}, by {}", pool.id, balance.as_str().unwrap_or_default()), tiers)
            }
        };
        told.by = Some(by);
        Some(tiers)
    }

    fn judge(&mut self, tiers: &[Vec<PeerId>], target: Target, attempt: &Attempt, told: &mut Explanation) {
        let peer = |id: &PeerId| self.directory.get(*id);
        let is_named = |peer: &Peer| attempt.request.destination_host.is_some_and(|host| peer.profile.is_named(host));
        let objection = |peer: &Peer| {
            let is_drained = peer.share(Duration::ZERO, self.now) == 0.0 && !is_named(peer);
            attempt
                .objection(peer, self.selection, self.snapshot.border.as_deref())
                .or(is_drained.then_some(Objection::Drained))
        };
        let named = tiers.iter().flatten().filter_map(peer).find(|peer| is_named(peer) && objection(peer).is_none());
        let active = tiers.iter().position(|tier| tier.iter().filter_map(peer).any(|peer| objection(peer).is_none()));
        for (rank, candidate) in
            tiers.iter().enumerate().flat_map(|(rank, tier)| tier.iter().filter_map(peer).map(move |peer| (rank, peer)))
        {
            let against = objection(candidate).or(match named {
                Some(named) => (named.id != candidate.id).then_some(Objection::NotNamed),
                None => (Some(rank) > active).then_some(Objection::Standby),
            });
            let host = candidate.profile.config.host.clone();
            let reason =
                against.map(|objection| objection.text().into()).or_else(|| self.overload_note(&host, attempt));
            told.peers.push(Candidate { host, eligible: against.is_none(), reason });
        }
        let eligible: Vec<_> = told.peers.iter().filter(|peer| peer.eligible).map(|peer| &peer.host).collect();
        told.chosen = match (&eligible[..], target, attempt.request.session_id) {
            ([only], ..) => Some((*only).clone()),
            (_, Target::Pool(pool, balance @ Balance::SessionHash), session_id @ Some(_)) => {
                let (pool, nodes) = (&self.snapshot.table.pools[pool], &self.snapshot.table.nodes);
                let standing = |node: usize| {
                    let peer = peer(&self.members[node]).filter(|_| eligible.contains(&&nodes[node]))?;
                    Some(Standing { outstanding: 0, share: peer.share(pool.slow_start, self.now), load: None })
                };
                let pick = Pick { balance, session_id, is_first_choice: true, is_ramping: false };
                Balancer::new(pool).pick(pool, pick, &mut self.rng, standing).map(|node| nodes[node].clone())
            }
            _ => None,
        };
    }

    fn overload_note(&self, host: &Name, attempt: &Attempt) -> Option<String> {
        let cut = |scope| self.cut(scope, attempt.request.header.application, host.as_ref());
        Some(match cut(Scope::Peer).or(cut(Scope::Host))?.0 {
            Cut::Loss(percent) => format!("it is overloaded, and asks for {percent}% fewer requests"),
            Cut::Rate(rate) => format!("it is overloaded, and asks for at most {rate} requests a second"),
        })
    }
}
