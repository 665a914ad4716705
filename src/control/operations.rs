//! What operators can ask of the control core.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tracing::info;

use super::core::Core;
use super::explain::Description;
use super::reload::{Changes, fixed_keys};
use super::trace::Format;
use super::{Config, ConfigError};
use crate::config::Admin;
use crate::relay::{Command, Explanation, Filter};
use crate::transport;
use crate::wire::Name;
use crate::worker::Order;

impl Core {
    /// Applies all of `config`, or nothing of it.
    pub fn configure(&mut self, mut config: Config) -> Result<Changes, ConfigError> {
        if self.stopping {
            return Err(ConfigError::of("", "the router is stopping"));
        }
        let running = &self.registry.config;
        ConfigError::check_fixed(fixed_keys(running, &self.placement, &config))?;
        transport::raise_limits(self.crew.workers(), config.document.sockets())
            .map_err(|problem| ConfigError::of("peers", problem))?;
        self.listeners.configure(&config.document).map_err(|problem| ConfigError::of("listen", problem))?;
        if config.document.admin == Admin::default() {
            config.keep_admin(running.document.admin.clone(), running.access.clone());
        }
        let sought = |config: &Config| (config.document.discovery.clone(), config.table.discoverable.clone());
        let outdates_findings = sought(running) != sought(&config);
        let (commands, changes) = self.registry.reconfigure(config);
        for command in commands {
            if let Command::Configure(snapshot) = &command {
                self.snapshots.push(snapshot.clone());
            }
            self.crew.broadcast(command);
        }
        if outdates_findings {
            self.forget_findings();
        }
        self.metrics.configurations += 1;
        Ok(changes)
    }

    /// Starts a drain, or with `None` ends it. Returns the peer's name, if it is known.
    pub fn set_draining(&mut self, host: &str, over: Option<Duration>) -> Option<Name> {
        let profile = self.registry.named(host.as_bytes())?.profile.clone();
        self.registry.get_mut(profile.id)?.draining = over.is_some();
        let (router, peer) = (self.registry.config.id(), profile.config.host.as_str());
        match over {
            Some(over) => info!(router, peer, ?over, "draining a peer"),
            None => info!(router, peer, "enabled a peer"),
        }
        self.crew.broadcast(Command::Drain(profile.id, over));
        Some(profile.config.host.clone())
    }

    /// The result fires once every worker has obeyed all earlier orders and handed in its statistics.
    pub fn collect(&mut self) -> oneshot::Receiver<()> {
        let (done, collected) = oneshot::channel();
        self.metrics.begin_collection(Some(done));
        self.crew.broadcast(Command::Collect);
        collected
    }

    pub fn explain(&mut self, description: &Description) -> Result<oneshot::Receiver<Explanation>, String> {
        let (question, (asker, explanation)) = (description.to_question(&self.registry)?, oneshot::channel());
        self.askers.push_back(asker);
        self.crew.send(0, Order::Command(Command::Explain(Arc::new(question))));
        Ok(explanation)
    }

    /// The trace runs until it has `count` exchanges, or the result is dropped.
    pub fn trace(
        &mut self,
        filter: Filter,
        format: Format,
        count: Option<u64>,
    ) -> Result<mpsc::Receiver<Vec<u8>>, String> {
        self.traces.end_abandoned().into_iter().for_each(|id| self.crew.broadcast(Command::Trace(id, None)));
        let (id, output) = self.traces.start(format, count)?;
        info!(router = self.registry.config.id(), ?format, "started a trace");
        self.crew.broadcast(Command::Trace(id, Some(Arc::new(filter))));
        Ok(output)
    }
}
