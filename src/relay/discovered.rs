//! What a worker knows of the peers that the control core finds in DNS (RFC 6733 §5.2).

use std::sync::Arc;
use std::time::Duration;

use super::incident::Incident;
use super::{REPORT_BACKLOG, Relay, Report};
use crate::peer::PeerId;
use crate::routing::{Balancer, Pool};
use crate::time::Time;
use crate::wire::{Name, NameMap, Uri, is_domain_name};

/// Look-ups that have no result or have failed. With this many, no more are begun.
const MAX_FRUITLESS: usize = 4096;
/// The control core answers sooner than this.
const LOOK_UP_PATIENCE: Duration = Duration::from_secs(15);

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

enum State {
    Asked(Time),
    Failed(Time),
    Found(Found),
}

#[derive(Default)]
pub struct Discoveries {
    by_name: NameMap<Vec<(Service, State)>>,
    fruitless: usize,
}

impl Discoveries {
    pub fn get(&mut self, name: &[u8], service: Service) -> Option<&mut Found> {
        if let State::Found(found) = self.state(name, service)? { Some(found) } else { None }
    }

    pub fn expire(&mut self, now: Time) {
        self.fruitless = 0;
        self.by_name.retain(|states| {
            states.retain(|(_, state)| !matches!(state, State::Asked(until) | State::Failed(until) if *until <= now));
            self.fruitless += states.iter().filter(|(_, state)| !matches!(state, State::Found(_))).count();
            !states.is_empty()
        });
    }

    fn state(&mut self, name: &[u8], service: Service) -> Option<&mut State> {
        self.by_name.get_mut(name)?.iter_mut().find(|(known, _)| *known == service).map(|(_, state)| state)
    }

    fn set(&mut self, sought: &DnsQuery, state: State) {
        let has_room = self.fruitless < MAX_FRUITLESS;
        match self.state(sought.name.as_ref(), sought.service) {
            Some(known) => *known = state,
            None if has_room || matches!(state, State::Found(_)) => {
                self.fruitless += 1;
                self.by_name.get_or_insert_with(&sought.name, Vec::new).push((sought.service, state));
            }
            None => {}
        }
    }
}

impl Relay {
    pub(super) fn take_finding(&mut self, sought: &DnsQuery, finding: DnsResult) {
        let known = self.discoveries.get(sought.name.as_ref(), sought.service);
        let state = match finding {
            DnsResult::Nothing(span) => State::Failed(self.now + span),
            DnsResult::Peers(pool, peers) => {
                let fresh = (self.now + self.snapshot.discovery.wait.0, self.now);
                let (settled, wanted) =
                    known.filter(|known| known.peers == peers).map_or(fresh, |known| (known.settled, known.wanted));
                State::Found(Found { balancer: Balancer::new(&pool), pool, peers, settled, wanted })
            }
        };
        self.discoveries.set(sought, state);
        self.waiting.stir();
    }

    /// Succeeds once there are peers to choose among. `Incident::Unresolved` means that the request should wait.
    pub(super) fn seek(&mut self, name: &[u8], service: Service) -> Result<(), Incident> {
        let (now, is_full) =
            (self.now, self.discoveries.fruitless >= MAX_FRUITLESS || self.reports.len() >= REPORT_BACKLOG);
        let sought = || Name::new(name).filter(|_| is_domain_name(name)).map(|name| DnsQuery { name, service });
        match self.discoveries.state(name, service) {
            Some(State::Found(found)) => {
                if now - found.wanted > self.snapshot.discovery.idle.0 / 4 {
                    found.wanted = now;
                    self.reports.extend(sought().map(Report::Discover));
                }
                let peers =
                    found.pool.tiers().map(|tier| tier.filter_map(|node| self.directory.get(found.peers[node])));
                // The first tier with any hope decides, so that a standby that connects sooner takes nothing.
                let mut outlook = peers.filter_map(|tier| {
                    tier.filter(|peer| peer.is_open() || peer.is_coming_up).map(|peer| peer.is_open()).max()
                });
                if now < found.settled && outlook.next() == Some(false) { Err(Incident::Unresolved) } else { Ok(()) }
            }
            Some(State::Asked(until)) if now < *until => Err(Incident::Unresolved),
            Some(State::Failed(until)) if now < *until => Err(Incident::NotDiscovered),
            _ if is_full => Err(Incident::QueueFull),
            _ => {
                let sought = sought().ok_or(Incident::NotDiscovered)?;
                self.discoveries.set(&sought, State::Asked(now + LOOK_UP_PATIENCE));
                self.reports.push_back(Report::Discover(sought));
                Err(Incident::Unresolved)
            }
        }
    }
}
