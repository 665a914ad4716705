//! Carries the registry from one configuration to the next, and says what the workers must do.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::Serialize;

use super::entry::Entry;
use super::registry::Registry;
use crate::config::Peer;
use crate::control::configuration::Config;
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

struct Revision {
    /// The same one as before if nothing differs.
    profile: Arc<Profile>,
    /// Its connections must be made anew.
    reconnects: bool,
}

impl Registry {
    /// The first command has the new snapshot.
    pub fn reconfigure(&mut self, config: Config) -> (Vec<Command>, Changes) {
        let document = config.document.clone();
        self.set_config(config);
        let mut changes = Changes::default();
        let mut commands = Vec::new();
        let mut unlisted: BTreeSet<PeerId> = self.entries().map(|entry| entry.profile.id).collect();
        let mut peers = Vec::new();
        for peer in &document.peers {
            let profile = self.revise_listed(peer, &mut changes, &mut commands);
            unlisted.remove(&profile.id);
            peers.push(profile);
        }
        for id in unlisted {
            self.revise_unlisted(id, &mut changes, &mut commands);
        }
        commands.insert(0, Command::Configure(self.snapshot(peers)));
        (commands, changes)
    }

    /// Changes the settings of a peer that is not in the snapshot.
    pub fn revise_transient(&mut self, old: &Arc<Profile>, settings: Peer<Name>) -> Vec<Command> {
        let Revision { profile, reconnects } = self.revise(old, settings, old.transient);
        let mut commands = Vec::new();
        if profile != *old {
            commands.push(Command::Admit(profile));
        }
        if reconnects {
            commands.push(Command::Reconnect(old.id));
        }
        let forget = self.forget_if_unused(old.id);
        if let Some(command) = forget {
            commands.push(command);
        }
        commands
    }

    fn revise_listed(&mut self, peer: &Peer<Name>, changes: &mut Changes, commands: &mut Vec<Command>) -> Arc<Profile> {
        let host = peer.host.clone();
        let Some(old) = self.named(host.as_ref()).map(|entry| entry.profile.clone()) else {
            changes.added.push(host);
            return self.insert(peer.clone(), false);
        };
        let Revision { profile, reconnects } = self.revise(&old, peer.clone(), false);
        if old.transient || old.is_retired() {
            changes.added.push(host);
        } else if reconnects {
            changes.reconnected.push(host);
        } else if profile != old {
            changes.changed.push(host);
        }
        if reconnects {
            commands.push(Command::Reconnect(old.id));
        }
        profile
    }

    /// A peer that `accept` admitted stays if it would be admitted again. Any other is retired.
    fn revise_unlisted(&mut self, id: PeerId, changes: &mut Changes, commands: &mut Vec<Command>) {
        let Some(entry) = self.get(id) else { return };
        let old = entry.profile.clone();
        if old.is_retired() || old.is_discovered() {
            return;
        }
        let settings = if old.transient {
            self.accept_again(entry).unwrap_or_else(|| old.config.retired())
        } else {
            changes.removed.push(old.config.host.clone());
            old.config.retired()
        };
        let mut revised = self.revise_transient(&old, settings);
        commands.append(&mut revised);
    }

    /// The settings of the first `accept` entry that admits the peer on all the connections that it has.
    fn accept_again(&self, entry: &Entry) -> Option<Peer<Name>> {
        let host = &entry.profile.config.host;
        let arrivals: Vec<_> = entry.arrivals().copied().collect();
        let rule = self.accept_entry_for(host, &arrivals).ok()?;
        // With no connection left, nothing shows that an untrusted peer has become a trusted one.
        if arrivals.is_empty() && rule.trusted && !entry.profile.config.trusted {
            return None;
        }
        Some(rule.for_host(host.clone()))
    }

    fn revise(&mut self, old: &Arc<Profile>, peer: Peer<Name>, transient: bool) -> Revision {
        let peer = self.resolve(peer);
        // Another entry or a listener may have given the peer's address to the outside.
        let is_shut_out = self.get(old.id).is_some_and(|entry| self.refuses_a_link(entry, &peer));
        if Profile::new(old.id, peer.clone(), &self.config.document.timers, transient) == **old {
            return Revision { profile: old.clone(), reconnects: is_shut_out };
        }
        let reconnects = is_shut_out || self.get(old.id).is_some_and(|entry| outdates_links(entry, &peer));
        let profile = self.insert(peer, transient);
        Revision { profile, reconnects }
    }

    fn refuses_a_link(&self, entry: &Entry, peer: &Peer<Name>) -> bool {
        entry.arrivals().any(|arrival| !self.sides().admit(peer, arrival))
    }
}

/// Whether what a link was opened with no longer holds.
fn outdates_links(entry: &Entry, new: &Peer<Name>) -> bool {
    let old = &entry.profile.config;
    // Other files for the same kind of TLS apply from the next handshake on.
    let tls_kind = |peer: &Peer<Name>| peer.tls.as_ref().map(|tls| (tls.inband, tls.mutual));
    let transport_differs = old.transport != new.transport || old.sctp != new.sctp || tls_kind(old) != tls_kind(new);
    let capabilities_differ = old.identity_per_connection != new.identity_per_connection
        || old.advertise != new.advertise
        || old.host_ip_addresses != new.host_ip_addresses;
    let local_differs = old.local != new.local;
    transport_differs
        || local_differs
        || capabilities_differ
        || entry.dialled().any(|address| !new.connect.contains(address))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::peers::entry::Remote;
    use crate::relay::ConnectionId;

    fn config(peers: &str) -> Config {
        Config::parse(format!("node: {{host: dra.example.net, realm: example.net}}\npeers: {peers}")).unwrap()
    }

    fn names(hosts: &[Name]) -> Vec<&str> {
        hosts.iter().map(Name::as_str).collect()
    }

    #[test]
    fn each_change_is_listed_once_by_what_it_takes() {
        let before = "[{host: same.net}, {host: more.net}, {host: renamed.net}, {host: gone.net}]";
        let after = "[{host: same.net}, {host: more.net, connections: 2}, \
                     {host: renamed.net, identity_per_connection: true}, {host: new.net}]";
        let (mut registry, _) = Registry::new(config(before), 1);
        let (commands, changes) = registry.reconfigure(config(after));
        assert_eq!(names(&changes.added), ["new.net"]);
        assert_eq!(names(&changes.changed), ["more.net"]);
        assert_eq!(names(&changes.reconnected), ["renamed.net"]);
        assert_eq!(names(&changes.removed), ["gone.net"]);
        assert!(matches!(commands[..], [Command::Configure(_), Command::Reconnect(_), .., Command::Forget(_)]));
    }

    #[test]
    fn a_removed_peer_is_forgotten_when_its_last_socket_closes() {
        let (mut registry, snapshot) = Registry::new(config("[{host: gone.net}]"), 1);
        let id = ConnectionId { peer: snapshot.peers[0].id, number: 0 };
        let remote = Remote { address: "127.0.0.1:3868".parse().unwrap(), dialled: Vec::new(), arrival: None };
        let serial = registry.socket_opened(id, remote);
        registry.reconfigure(config("[]"));
        assert!(registry.get(id.peer).unwrap().profile.is_retired());
        assert!(matches!(registry.socket_closed(id, serial), Some(Command::Forget(peer)) if peer == id.peer));
        assert!(registry.named(b"gone.net").is_none());
    }
}
