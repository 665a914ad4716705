//! One of the two configurations of a replay, with the peers that would be connected under it.

use std::sync::Arc;

use super::sender::Sender;
use crate::config::{Document, Peer, Transport};
use crate::control::connections::Listening;
use crate::control::core::Peering;
use crate::control::explain::Description;
use crate::control::peers::{Arrival, Registry};
use crate::peer::{Capabilities, PeerId, Profile};
use crate::relay::{ExplainRequest, Explanation, OfflineRelay};
use crate::wire::{Name, NameMap};

/// A capture may have any number of CERs.
const MAX_APPLICATIONS: usize = 256;

pub struct Side {
    registry: Registry,
    listening: Listening,
    relay: OfflineRelay,
    /// What each peer has announced, over all its connections.
    applications: NameMap<Vec<u32>>,
}

impl Side {
    pub fn new(Peering { registry, listening }: Peering) -> Side {
        let mut relay = OfflineRelay::new(registry.offline_snapshot());
        let mut applications = NameMap::default();
        for entry in registry.entries().filter(|entry| !entry.profile.is_retired()) {
            let mut announced = entry.announced().cloned();
            if let Some(announced) = &mut announced {
                announced.applications = entry.applications().into_iter().collect();
                applications.insert(&entry.profile.config.host, announced.applications.clone());
            }
            relay.assume_open(&entry.profile, announced);
        }
        Side { registry, listening, relay, applications }
    }

    pub fn document(&self) -> &Document {
        &self.registry.config.document
    }

    /// Whether it is in `peers`, or is connected.
    pub fn knows(&self, host: &Name) -> bool {
        self.registry.active_profile(host).is_some()
    }

    pub fn dials(&self, host: &Name) -> bool {
        self.registry.active_profile(host).is_some_and(|profile| !profile.config.connect.is_empty())
    }

    pub fn admits(&self, host: &Name, arrival: Arrival) -> bool {
        self.registry.settings_if_connected(host, &[self.on_own_listener(arrival)]).is_ok()
    }

    /// Admits the sender as a CER from it would be, but for its transport and certificate. An error says why not.
    pub fn connect(&mut self, sender: &Sender) -> Result<Arc<Profile>, &'static str> {
        let is_dialled = |profile: &Arc<Profile>| !profile.config.connect.is_empty() && !sender.has_dialled_us;
        if let Some(profile) = self.registry.active_profile(&sender.host).filter(|profile| is_dialled(profile)) {
            return Ok(profile.clone());
        }
        let arrival = sender.arrival.map(|arrival| self.on_own_listener(arrival));
        let peer = self.registry.settings_if_connected(&sender.host, arrival.as_slice()).map_err(|why| why.text())?;
        if let Some(profile) = self.registry.active_profile(&peer.host) {
            return Ok(profile.clone());
        }
        // The capture's peers need not all have been connected at once, so one beyond the limit is not refused.
        if !self.registry.has_room_for_transient() {
            return Ok(self.unregistered(peer));
        }
        let profile = self.registry.insert(peer, true);
        self.relay.assume_open(&profile, None);
        Ok(profile)
    }

    /// Takes a peer's CER or CEA.
    pub fn announce(&mut self, profile: &Arc<Profile>, announced: &Capabilities) {
        if !self.knows(&profile.config.host) {
            return;
        }
        let applications = self.applications.get_or_insert_with(&profile.config.host, Vec::new);
        applications.extend(&announced.applications);
        applications.sort_unstable();
        applications.dedup();
        applications.truncate(MAX_APPLICATIONS);
        self.relay.assume_open(profile, Some(Capabilities { applications: applications.clone(), ..announced.clone() }));
    }

    /// A trusted peer with no settings of its own.
    pub fn stand_in_for(&self, host: &Name) -> Arc<Profile> {
        self.unregistered(Peer::named(host.clone()))
    }

    pub fn explain(&mut self, request: &[u8], sender: Arc<Profile>) -> Explanation {
        // A link reads only the start of a message that is over the limit, and the scan then refuses it.
        let read = &request[..request.len().min(self.document().limits.message_bytes)];
        self.relay.explain(&ExplainRequest { request: read.into(), sender })
    }

    /// As `ctl explain` would.
    pub fn explain_described(&mut self, description: &Description) -> Option<Explanation> {
        let request = description.to_explain_request(&self.registry).ok()?;
        Some(self.relay.explain(&request))
    }

    fn unregistered(&self, peer: Peer<Name>) -> Arc<Profile> {
        Arc::new(Profile::new(PeerId::default(), peer, &self.document().timers, true))
    }

    fn on_own_listener(&self, mut arrival: Arrival) -> Arrival {
        arrival.follow_listener(&|local, transport| {
            let listener = self.listening.settings_at(local, transport);
            Some(listener.or_else(|| self.listening.settings_at(local, Transport::Sctp))?.trusted)
        });
        arrival
    }
}
