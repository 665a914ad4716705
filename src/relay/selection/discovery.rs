//! What a worker knows of the peers that the control core finds in DNS (RFC 6733 §5.2).

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::peers::Peers;
use crate::config::{self, Discovery};
use crate::peer::PeerId;
use crate::relay::refusal::Incident;
use crate::routing::{Balancer, Pool};
use crate::time::Time;
use crate::wire::{Name, NameMap, Request, Uri, is_domain_name};

/// Look-ups that have no result or have failed. With this many, no more are begun.
const MAX_FRUITLESS: usize = 4096;
/// The control core answers sooner than this.
const LOOK_UP_PATIENCE: Duration = Duration::from_secs(15);

/// In a service's number, above its port. Records keep these.
const HOST_BIT: u32 = 1 << 16;
const SECURE_BIT: u32 = 1 << 17;
const SCTP_BIT: u32 = 1 << 18;

/// What is looked up under a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    /// The name is a realm.
    Application(u32),
    /// The name is a host that a redirect gave.
    Host { port: Option<u16>, is_secure: bool, is_sctp: bool },
}

impl Service {
    pub(super) fn of(Uri { port, is_secure, is_sctp, .. }: Uri) -> Service {
        Service::Host { port, is_secure, is_sctp }
    }

    /// The service under which a discovered peer would be found again, as a number that a record can keep.
    pub(super) fn number_of(peer: &config::Peer<Name>) -> u32 {
        let port = peer.connect.first().and_then(|address| address.port).unwrap_or_default();
        let secure = if peer.tls.is_some() { SECURE_BIT } else { 0 };
        let sctp = if peer.transport == config::Transport::Sctp { SCTP_BIT } else { 0 };
        HOST_BIT | secure | sctp | u32::from(port)
    }

    #[inline]
    pub(super) fn from_number(number: u32) -> Option<Service> {
        let port = Some(number as u16).filter(|port| *port != 0);
        let service = Service::Host { port, is_secure: number & SECURE_BIT != 0, is_sctp: number & SCTP_BIT != 0 };
        (number & HOST_BIT != 0).then_some(service)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct DnsQuery {
    pub name: Name,
    pub service: Service,
}

#[derive(Clone, Debug)]
pub enum DnsResult {
    /// The pool's nodes are positions in the list.
    Peers(Arc<Pool>, Arc<[PeerId]>),
    /// Nothing, and it is not to be asked for again for this long.
    Nothing(Duration),
}

pub struct Found {
    pub pool: Arc<Pool>,
    pub peers: Arc<[PeerId]>,
    pub balancer: Balancer,
    /// Until then, requests wait for members that are still connecting.
    settled: Time,
    /// When the control core was last told that it is in use.
    wanted: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    /// There are peers to choose among.
    Ready,
    UnderWay,
    Failed(Incident),
}

enum State {
    /// Until this time.
    Asked(Time),
    Failed(Time),
    Found(Found),
}

#[derive(Default)]
pub struct Discoveries {
    by_name: NameMap<Vec<(Service, State)>>,
    fruitless: usize,
    /// For the control core.
    queries: VecDeque<DnsQuery>,
    is_control_behind: bool,
}

impl DnsQuery {
    fn new(name: &[u8], service: Service) -> Option<DnsQuery> {
        let name = Name::new(name).filter(|_| is_domain_name(name))?;
        Some(DnsQuery { name, service })
    }
}

impl Found {
    fn is_renewal_due(&self, settings: &Discovery, now: Time) -> bool {
        now - self.wanted > settings.idle.0 / 4
    }

    /// Since the control core was last told so.
    fn has_been_used(&self, peers: &Peers) -> bool {
        let mut members = self.peers.iter().filter_map(|id| peers.get(*id));
        members.any(|peer| peer.profile().is_discovered() && peer.last_used > self.wanted)
    }

    /// The first tier with any hope decides, so that a standby that connects sooner takes nothing.
    fn is_still_connecting(&self, peers: &Peers) -> bool {
        for tier in self.pool.tiers() {
            let mut is_coming_up = false;
            for peer in tier.filter_map(|node| peers.get(self.peers[node])) {
                if peer.is_open() {
                    return false;
                }
                is_coming_up |= peer.is_coming_up;
            }
            if is_coming_up {
                return true;
            }
        }
        false
    }
}

impl Discoveries {
    /// While it is, no look-up is begun.
    pub fn set_control_behind(&mut self, is_behind: bool) {
        self.is_control_behind = is_behind;
    }

    #[inline]
    pub fn poll_query(&mut self) -> Option<DnsQuery> {
        self.queries.pop_front()
    }

    /// What DNS has given for the request's realm and application.
    pub fn found_for(&self, request: &Request) -> Option<&Found> {
        self.found(request.destination_realm?, Service::Application(request.header.application))
    }

    fn found(&self, name: &[u8], service: Service) -> Option<&Found> {
        let (_, state) = self.by_name.get(name)?.iter().find(|(known, _)| *known == service)?;
        if let State::Found(found) = state { Some(found) } else { None }
    }

    pub fn found_mut(&mut self, name: &[u8], service: Service) -> Option<&mut Found> {
        if let State::Found(found) = state_in(&mut self.by_name, name, service)? { Some(found) } else { None }
    }

    /// Begins a look-up if none has been made, and keeps one that is in use fresh.
    pub fn look_up(&mut self, name: &[u8], service: Service, peers: &Peers, settings: &Discovery, now: Time) -> Lookup {
        match state_in(&mut self.by_name, name, service) {
            Some(State::Found(found)) => {
                if found.is_renewal_due(settings, now)
                    && let Some(query) = DnsQuery::new(name, service)
                {
                    found.wanted = now;
                    self.queries.push_back(query);
                }
                if now < found.settled && found.is_still_connecting(peers) { Lookup::UnderWay } else { Lookup::Ready }
            }
            Some(State::Asked(until)) if now < *until => Lookup::UnderWay,
            Some(State::Failed(until)) if now < *until => Lookup::Failed(Incident::NotDiscovered),
            _ => self.begin_look_up(name, service, now),
        }
    }

    fn begin_look_up(&mut self, name: &[u8], service: Service, now: Time) -> Lookup {
        if self.fruitless >= MAX_FRUITLESS || self.is_control_behind {
            return Lookup::Failed(Incident::QueueFull);
        }
        let Some(query) = DnsQuery::new(name, service) else { return Lookup::Failed(Incident::NotDiscovered) };
        self.set(&query, State::Asked(now + LOOK_UP_PATIENCE));
        self.queries.push_back(query);
        Lookup::UnderWay
    }

    pub fn take_result(&mut self, query: &DnsQuery, result: DnsResult, settings: &Discovery, now: Time) {
        let state = match result {
            DnsResult::Nothing(span) => State::Failed(now + span),
            DnsResult::Peers(pool, peers) => {
                let unchanged = self.found(query.name.as_ref(), query.service).filter(|known| known.peers == peers);
                let settled = unchanged.map_or(now + settings.wait.0, |known| known.settled);
                let wanted = unchanged.map_or(now, |known| known.wanted);
                State::Found(Found { balancer: Balancer::new(&pool), pool, peers, settled, wanted })
            }
        };
        self.set(query, state);
    }

    /// A request that names a discovered peer, or is bound or redirected to one, needs no look-up. It still keeps the peer.
    pub fn keep_those_in_use(&mut self, peers: &Peers, settings: &Discovery, now: Time) {
        for (name, states) in self.by_name.iter_mut() {
            for (service, state) in states {
                if let State::Found(found) = state
                    && found.is_renewal_due(settings, now)
                    && found.has_been_used(peers)
                {
                    found.wanted = now;
                    self.queries.push_back(DnsQuery { name: name.clone(), service: *service });
                }
            }
        }
    }

    pub fn expire(&mut self, now: Time) {
        self.fruitless = 0;
        self.by_name.retain(|states| {
            states.retain(|(_, state)| !matches!(state, State::Asked(until) | State::Failed(until) if *until <= now));
            self.fruitless += states.iter().filter(|(_, state)| !matches!(state, State::Found(_))).count();
            !states.is_empty()
        });
    }

    fn set(&mut self, query: &DnsQuery, state: State) {
        match state_in(&mut self.by_name, query.name.as_ref(), query.service) {
            Some(known) => *known = state,
            None if self.fruitless < MAX_FRUITLESS || matches!(state, State::Found(_)) => {
                self.fruitless += 1;
                self.by_name.get_or_insert_with(&query.name, Vec::new).push((query.service, state));
            }
            None => {}
        }
    }
}

fn state_in<'a>(
    by_name: &'a mut NameMap<Vec<(Service, State)>>,
    name: &[u8],
    service: Service,
) -> Option<&'a mut State> {
    let (_, state) = by_name.get_mut(name)?.iter_mut().find(|(known, _)| *known == service)?;
    Some(state)
}
