//! Carries the registry from one configuration to the next, and says what the workers must do.

use std::sync::Arc;

use serde::Serialize;

use super::Config;
use super::cpus::Placement;
use super::registry::{Entry, Registry};
use crate::config::{Admin, Peer};
use crate::peer::{PeerId, Profile};
use crate::relay::Command;
use crate::wire::Name;

/// What a new configuration did to the configured peers.
#[derive(Debug, Default, Serialize)]
pub struct Changes {
    pub added: Vec<Name>,
    pub changed: Vec<Name>,
    /// Changed in a way that takes new connections.
    pub reconnected: Vec<Name>,
    pub removed: Vec<Name>,
}

/// The keys in which `new` differs and that cannot change in a running router.
/// A document that says nothing of `cores` or `admin` leaves them as they are.
pub fn fixed_keys(old: &Config, placement: &Placement, new: &Config) -> Vec<&'static str> {
    let cores = &new.document.cores;
    let differences = [
        ("node.host", old.node.host != new.node.host),
        ("node.realm", old.node.realm != new.node.realm),
        ("node.id", old.id() != new.id() && (old.node.id.is_some() || new.node.id.is_some())),
        ("bindings.store", old.document.bindings.connection() != new.document.bindings.connection()),
        ("cores.workers", cores.workers.as_ref().is_some_and(|workers| *workers != placement.workers)),
        ("cores.control", cores.control.is_some_and(|control| control != placement.control)),
    ];
    let differing = differences.into_iter().filter(|(_, differs)| *differs).map(|(key, _)| key);
    differing.chain(fixed_admin_keys(&old.document.admin, &new.document.admin)).collect()
}

/// The token and the certificate can be replaced, but neither can be turned on or off.
pub fn fixed_admin_keys(old: &Admin, new: &Admin) -> Vec<&'static str> {
    let address = |admin: &Admin| admin.socket_address().unwrap_or(Admin::DEFAULT_ADDRESS);
    let differences = [
        ("admin.address", address(old) != address(new)),
        ("admin.token_file", old.token_file.is_some() != new.token_file.is_some()),
        ("admin.tls", old.tls.is_some() != new.tls.is_some()),
    ];
    differences.into_iter().filter(|(_, differs)| *differs && *new != Admin::default()).map(|(key, _)| key).collect()
}

impl Registry {
    pub fn reconfigure(&mut self, config: Config) -> (Vec<Command>, Changes) {
        self.config = config;
        let (document, mut changes, mut afterwards) = (self.config.document.clone(), Changes::default(), Vec::new());
        let mut others: hashbrown::HashSet<PeerId> = self.entries().map(|entry| entry.profile.id).collect();
        let mut peers = Vec::new();
        for peer in &document.peers {
            let Some(old) = self.named(peer.host.as_ref()).map(|entry| entry.profile.clone()) else {
                changes.added.push(peer.host.clone());
                peers.push(self.enter(peer.clone(), false));
                continue;
            };
            others.remove(&old.id);
            let (profile, reconnects) = self.revise(&old, peer.clone(), false);
            match () {
                () if old.transient || old.is_retired() => changes.added.push(peer.host.clone()),
                () if reconnects => changes.reconnected.push(peer.host.clone()),
                () if profile != old => changes.changed.push(peer.host.clone()),
                () => {}
            }
            afterwards.extend(reconnects.then_some(Command::Reconnect(old.id)));
            peers.push(profile);
        }
        let mut others = Vec::from_iter(others);
        others.sort_unstable();
        for id in others {
            self.revise_unlisted(id, &mut changes, &mut afterwards);
        }
        ([Command::Configure(self.snapshot(peers))].into_iter().chain(afterwards).collect(), changes)
    }

    /// A peer that `accept` admitted stays if it would be admitted again. Any other is retired.
    fn revise_unlisted(&mut self, id: PeerId, changes: &mut Changes, commands: &mut Vec<Command>) {
        let Some(entry) = self.get(id).filter(|entry| !entry.profile.is_retired() && !entry.profile.is_discovered())
        else {
            return;
        };
        let (old, host) = (entry.profile.clone(), &entry.profile.config.host);
        let mut rules =
            self.config.document.accept.iter().filter(|rule| old.transient && rule.host.matches(host.as_ref()));
        let settings = match rules.find(|rule| entry.sources().all(|source| rule.admits_source(source))) {
            Some(rule) => rule.for_host(host.clone()),
            None => old.config.retired(),
        };
        changes.removed.extend((!old.transient).then(|| host.clone()));
        commands.extend(self.revise_transient(&old, settings));
    }

    /// Changes the settings of a peer that is not in the snapshot.
    pub fn revise_transient(&mut self, old: &Arc<Profile>, settings: Peer<Name>) -> Vec<Command> {
        let (profile, reconnects) = self.revise(old, settings, old.transient);
        let commands = [
            (profile != *old).then_some(Command::Admit(profile)),
            reconnects.then_some(Command::Reconnect(old.id)),
            self.forget_if_over(old.id),
        ];
        commands.into_iter().flatten().collect()
    }

    /// Returns the peer's profile, the same one if nothing differs, and whether its connections must be made anew.
    fn revise(&mut self, old: &Arc<Profile>, peer: Peer<Name>, transient: bool) -> (Arc<Profile>, bool) {
        if Profile::new(old.id, peer.clone(), &self.config.document.timers, transient) == **old {
            return (old.clone(), false);
        }
        let reconnects = self.get(old.id).is_some_and(|entry| outdates_links(entry, &peer));
        (self.enter(peer, transient), reconnects)
    }
}

/// Whether what a link was opened with no longer holds.
fn outdates_links(entry: &Entry, new: &Peer<Name>) -> bool {
    let old = &entry.profile.config;
    let announced =
        |peer: &Peer<Name>| (peer.identity_per_connection, peer.advertise.clone(), peer.host_ip_addresses.clone());
    // Other files for the same kind of TLS apply from the next handshake on.
    let secured = |peer: &Peer<Name>| peer.tls.as_ref().map(|tls| (tls.inband, tls.mutual));
    (old.transport, &old.sctp, secured(old)) != (new.transport, &new.sctp, secured(new))
        || announced(old) != announced(new)
        || entry.dialled().any(|address| !new.connect.contains(address))
        || entry.sources().any(|source| !new.admits_source(source))
}
