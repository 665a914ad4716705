//! Turns the servers that DNS gives into peers of the registry, and retires them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::dns::Server;
use crate::config::Member;
use crate::control::peers::Registry;
use crate::peer::PeerId;
use crate::relay::Command;
use crate::routing::Pool;
use crate::wire::{Name, is_within};

pub struct Registered {
    /// Its nodes are positions in `peers`.
    pub pool: Pool,
    pub peers: Arc<[PeerId]>,
    /// What the workers must be told before they use it.
    pub commands: Vec<Command>,
}

/// SRV priority becomes the tier. A host that is a peer already keeps its own settings.
pub fn register(sought: &Name, servers: &[Server], registry: &mut Registry) -> Result<Registered, String> {
    let identity = registry.identity().clone();
    let document = registry.config.document.clone();
    let ranks: BTreeSet<_> = servers.iter().map(|server| server.rank).collect();
    let mut room = document.discovery.max_peers.saturating_sub(registry.discovered_peers());
    let mut peers = Vec::new();
    let mut members = Vec::new();
    let mut commands = Vec::new();
    for server in servers.iter().filter(|server| !identity.is_named(server.host.as_ref())) {
        let settings = document.discovery.peer(server.host.clone(), &server.addresses, server.transport);
        let id = match registry.active_profile(&server.host).cloned() {
            Some(profile) if !profile.is_discovered() => profile.id,
            _ if !settings.trusted && takes_home_name(&server.host, sought, registry) => continue,
            Some(profile) => {
                let mut revised = registry.revise_transient(&profile, settings);
                commands.append(&mut revised);
                profile.id
            }
            None if room == 0 => continue,
            None => {
                room -= 1;
                let profile = registry.insert(settings, true);
                commands.push(Command::Admit(profile.clone()));
                profile.id
            }
        };
        let tier = ranks.range(..server.rank).count() as u8;
        peers.push(id);
        members.push(Member { host: server.host.clone(), weight: server.weight.max(1), tier });
    }
    if peers.is_empty() {
        return Err("its servers are this router, have home names, or would be more than discovery.max_peers".into());
    }
    let pool = Pool::new("", members.iter().enumerate(), Duration::ZERO);
    Ok(Registered { pool, peers: peers.into(), commands })
}

/// Without `edge`, a router may discover its own servers, but another realm's records still cannot name them.
fn takes_home_name(host: &Name, sought: &Name, registry: &Registry) -> bool {
    let Some(home) = registry.home_names().home_of(host) else { return false };
    registry.config.document.edge.is_some() || !is_within(sought.as_ref(), home)
}

/// Retires the peer if it was discovered, and returns what the workers must be told.
pub fn retire(id: PeerId, registry: &mut Registry) -> Vec<Command> {
    match registry.profile(id) {
        Some(profile) if profile.is_discovered() => registry.revise_transient(&profile, profile.config.retired()),
        _ => Vec::new(),
    }
}
