//! Gives a running router another configuration, or shows what that would do.

use std::sync::Arc;

use super::Core;
use crate::control::configuration::{Config, ConfigError, free_on_side_thread};
use crate::control::connections::Listening;
use crate::control::discovery::Discovery;
use crate::control::peers::{Changes, Registry};
use crate::control::recorder;
use crate::relay::Command;
use crate::transport;

/// A copy of what a change acts on, so that the change can be made away from the router.
pub struct Preview {
    before: Peering,
    listening_after: Listening,
}

/// The peers and the listeners under one configuration.
#[derive(Clone)]
pub struct Peering {
    pub registry: Registry,
    pub listening: Listening,
}

/// What is left to do once the registry has a new configuration.
struct Remaining {
    commands: Vec<Command>,
    changes: Changes,
    resets_discovery: bool,
}

impl Core {
    /// Applies all of `config`, or nothing of it.
    pub fn configure(&mut self, config: Config) -> Result<Changes, ConfigError> {
        self.check(&config)?;
        self.connections.listen(&config.document).map_err(|problem| ConfigError::of("listen", problem))?;

        // Nothing below can fail.
        let replaced = self.registry.config.clone();
        let remaining = reconfigure_peers(&mut self.registry, config, self.connections.listening());
        free_on_side_thread(replaced);
        self.observation.configure(&self.registry.config);
        self.recorder.configure(&self.registry.config, self.workers.now());
        for command in remaining.commands {
            if let Command::Configure(snapshot) = &command {
                self.configuration.note_applied(snapshot.clone());
            }
            self.workers.broadcast(command);
        }
        // A route may now bind for the first time.
        for peer in Vec::from_iter(self.registry.entries().map(|entry| entry.profile.id)) {
            self.review_gateway(peer, false);
        }
        let dscps = self.connections.revise_dscps(&self.registry);
        self.workers.broadcast(Command::SetDscps(Arc::new(dscps)));
        if remaining.resets_discovery {
            self.discovery.reset(&mut self.registry);
            self.drain_discovery();
        }
        Ok(remaining.changes)
    }

    /// Refuses `config` as `configure` would, and changes nothing.
    pub fn preview(&self, config: &Config) -> Result<Preview, ConfigError> {
        self.check(config)?;
        let after = self.connections.probe(&config.document).map_err(|problem| ConfigError::of("listen", problem))?;
        Ok(Preview::new(self.registry.clone(), self.connections.listening().clone(), after))
    }

    pub fn free_unused_snapshots(&mut self) {
        self.configuration.free_unused_snapshots();
    }

    pub fn note_refused_configuration(&mut self) {
        self.configuration.note_refused();
    }

    fn check(&self, config: &Config) -> Result<(), ConfigError> {
        if self.stopping {
            return Err(ConfigError::of("", "the router is stopping"));
        }
        self.configuration.check_fixed_keys(&self.registry.config, config)?;
        transport::raise_descriptor_limit(self.workers.count(), config.document.sockets())
            .map_err(|problem| ConfigError::of("peers", problem))?;
        if let Some(records) = &config.document.records
            && config.document.records != self.registry.config.document.records
        {
            recorder::check_writable(records).map_err(|problem| ConfigError::of("records.file", problem))?;
        }
        Ok(())
    }
}

impl Preview {
    pub fn new(registry: Registry, listening: Listening, listening_after: Listening) -> Preview {
        Preview { before: Peering { registry, listening }, listening_after }
    }

    pub fn before(&self) -> &Peering {
        &self.before
    }

    pub fn after(&self, config: Config) -> (Peering, Changes) {
        let mut registry = self.before.registry.clone();
        let remaining = reconfigure_peers(&mut registry, config, &self.listening_after);
        (Peering { registry, listening: self.listening_after.clone() }, remaining.changes)
    }
}

/// All that decides which links a change closes. `listening` is as `config` has it.
fn reconfigure_peers(registry: &mut Registry, config: Config, listening: &Listening) -> Remaining {
    let outdates_discovery = Discovery::settings_differ(&registry.config, &config);
    registry.follow_listeners(|local, transport| Some(listening.settings_at(local, transport)?.trusted));
    let (commands, mut changes) = registry.reconfigure(config);
    let resets_discovery = outdates_discovery || Discovery::has_found_home_name(registry);
    if resets_discovery {
        changes.dropped.extend(registry.links_of_discovered_peers());
    }
    Remaining { commands, changes, resets_discovery }
}
