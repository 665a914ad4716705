//! What operators can have the control core do.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tracing::info;

use super::Core;
use crate::control::explain::Description;
use crate::control::observation::Format;
use crate::control::recorder;
use crate::control::store::Bindings;
use crate::records::Filter;
use crate::relay::{Command, Explanation};
use crate::wire::Name;

impl Core {
    /// Starts a drain, or with `None` ends it. Returns the peer's name, if it is known.
    pub fn set_draining(&mut self, host: &str, over: Option<Duration>) -> Option<Name> {
        let profile = self.registry.named(host.as_bytes())?.profile.clone();
        self.registry.set_draining(profile.id, over.is_some());
        let router = self.registry.config.id();
        let peer = profile.config.host.as_str();
        match over {
            Some(over) => info!(router, peer, ?over, "draining a peer"),
            None => info!(router, peer, "enabled a peer"),
        }
        self.workers.broadcast(Command::Drain(profile.id, over));
        Some(profile.config.host.clone())
    }

    /// The result fires once every worker has obeyed all earlier orders and handed in its statistics.
    pub fn collect(&mut self) -> oneshot::Receiver<()> {
        self.workers.broadcast(Command::Collect);
        self.observation.begin_collection()
    }

    pub fn explain(&mut self, description: &Description) -> Result<oneshot::Receiver<Explanation>, String> {
        let request = description.to_explain_request(&self.registry)?;
        // Always the same worker, so that explanations come back in order.
        self.workers.command(0, Command::Explain(Arc::new(request)));
        Ok(self.observation.await_explanation())
    }

    pub fn bindings(&self) -> Bindings {
        self.store.bindings(self.configuration.snapshot().clone())
    }

    pub fn recorder(&self) -> recorder::Client {
        self.recorder.client()
    }

    /// The trace runs until it has `count` exchanges, or the result is dropped.
    pub fn trace(
        &mut self,
        filter: Filter,
        format: Format,
        count: Option<u64>,
    ) -> Result<mpsc::Receiver<Vec<u8>>, String> {
        self.end_finished_traces();
        let (id, output) = self.observation.start_trace(format, count)?;
        info!(router = self.registry.config.id(), ?format, "started a trace");
        self.workers.broadcast(Command::Trace(id, Some(Arc::new(filter))));
        Ok(output)
    }
}
