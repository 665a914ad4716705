//! Gives a running router another configuration.

use std::sync::Arc;

use super::Core;
use crate::control::configuration::{Config, ConfigError, free_on_side_thread};
use crate::control::discovery::Discovery;
use crate::control::peers::Changes;
use crate::control::recorder;
use crate::relay::Command;
use crate::transport;

impl Core {
    /// Applies all of `config`, or nothing of it.
    pub fn configure(&mut self, mut config: Config) -> Result<Changes, ConfigError> {
        if self.stopping {
            return Err(ConfigError::of("", "the router is stopping"));
        }
        let running = &self.registry.config;
        self.configuration.check_fixed_keys(running, &config)?;
        transport::raise_limits(self.workers.count(), config.document.sockets())
            .map_err(|problem| ConfigError::of("peers", problem))?;
        if let Some(records) =
            config.document.records.as_ref().filter(|new| Some(*new) != running.document.records.as_ref())
        {
            recorder::check_writable(records).map_err(|problem| ConfigError::of("records.file", problem))?;
        }
        self.connections.listen(&config.document).map_err(|problem| ConfigError::of("listen", problem))?;

        // Nothing below can fail.
        config.inherit_admin(&running.document.admin, &running.access);
        let outdates_discovery = Discovery::settings_differ(running, &config);
        self.registry.follow_listeners(|local, transport| self.connections.listener_trust(local, transport));
        let replaced = self.registry.config.clone();
        let (commands, changes) = self.registry.reconfigure(config);
        free_on_side_thread(replaced);
        self.observation.configure(&self.registry.config);
        self.recorder.configure(&self.registry.config);
        for command in commands {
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
        if outdates_discovery || Discovery::has_found_home_name(&self.registry) {
            self.discovery.reset(&mut self.registry);
            self.drain_discovery();
        }
        Ok(changes)
    }

    pub fn free_unused_snapshots(&mut self) {
        self.configuration.free_unused_snapshots();
    }

    pub fn note_refused_configuration(&mut self) {
        self.configuration.note_refused();
    }
}
