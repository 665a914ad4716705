//! Carries the registry from one configuration to the next, and says what the workers must do.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::Serialize;

use super::drops::{DropCause, DroppedLinks};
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
    /// Of any peers, accepted and discovered ones too.
    #[serde(skip)]
    pub dropped: Vec<DroppedLinks>,
}

impl Changes {
    /// For a router that has had no configuration.
    pub fn of_first(config: &Config) -> Changes {
        Changes { added: config.document.peers.iter().map(|peer| peer.host.clone()).collect(), ..Changes::default() }
    }
}

struct Revision {
    /// The same one as before if nothing differs.
    profile: Arc<Profile>,
    /// Its connections must be made anew.
    reconnects: bool,
    dropped: Option<DroppedLinks>,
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
        commands.insert(0, Command::Configure(Arc::new(self.snapshot(peers))));
        (commands, changes)
    }

    /// Changes the settings of a peer that is not in the snapshot.
    pub fn revise_transient(&mut self, old: &Arc<Profile>, settings: Peer<Name>) -> Vec<Command> {
        let revision = self.revise(old, settings, old.transient);
        self.commands_for_transient(old, &revision)
    }

    /// What is closed when discovery begins anew.
    pub fn links_of_discovered_peers(&self) -> impl Iterator<Item = DroppedLinks> {
        let discovered = self.entries().filter(|entry| entry.profile.is_discovered());
        discovered.filter_map(|entry| DroppedLinks::of(entry, 0, DropCause::NotDiscovered))
    }

    fn commands_for_transient(&mut self, old: &Arc<Profile>, revision: &Revision) -> Vec<Command> {
        let mut commands = Vec::new();
        if revision.profile != *old {
            commands.push(Command::Admit(revision.profile.clone()));
        }
        if revision.reconnects {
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
        let Revision { profile, reconnects, dropped } = self.revise(&old, peer.clone(), false);
        changes.dropped.extend(dropped);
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
        let revision = self.revise(&old, settings, old.transient);
        commands.append(&mut self.commands_for_transient(&old, &revision));
        changes.dropped.extend(revision.dropped);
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
        let entry = self.get(old.id);
        let reconnection = entry.and_then(|entry| self.cause_to_reconnect(entry, &peer));
        let dropped = entry.and_then(|entry| dropped_links(entry, &peer, reconnection));
        let is_same = Profile::new(old.id, peer.clone(), &self.config.document.timers, transient) == **old;
        let profile = if is_same { old.clone() } else { self.insert(peer, transient) };
        Revision { profile, reconnects: reconnection.is_some(), dropped }
    }

    fn cause_to_reconnect(&self, entry: &Entry, peer: &Peer<Name>) -> Option<DropCause> {
        // Another entry or a listener may have given the peer's address to the outside.
        if entry.arrivals().any(|arrival| !self.sides().admit(peer, arrival)) {
            return Some(DropCause::ShutOut);
        }
        // A link that is still closing after an earlier change is no cause.
        if entry.profile.config == *peer { None } else { DropCause::of_outdated_link(entry, peer) }
    }
}

fn dropped_links(entry: &Entry, new: &Peer<Name>, reconnection: Option<DropCause>) -> Option<DroppedLinks> {
    match reconnection {
        _ if new.connections == 0 && entry.profile.transient => DroppedLinks::of(entry, 0, DropCause::NotAccepted),
        _ if new.connections == 0 => DroppedLinks::of(entry, 0, DropCause::Removed),
        Some(cause) => DroppedLinks::of(entry, 0, cause),
        None => DroppedLinks::of(entry, new.connections, DropCause::FewerConnections),
    }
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
