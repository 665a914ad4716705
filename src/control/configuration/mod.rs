//! Configurations: where they come from, compiling them, and what lasts from one to the next.

mod compiled;
mod cpus;
mod fixed_keys;
mod kept;
mod rollback;
mod source;
mod text;

use std::sync::Arc;

pub use self::compiled::{Config, ConfigError};
pub use self::cpus::{Placement, usable_cpus};
pub use self::fixed_keys::{check_fixed_admin_keys, fixed_keys_that_differ};
pub use self::kept::KeptVersions;
pub use self::rollback::{Restored, restore};
pub use self::source::{Source, keep_copy};
use crate::relay::Snapshot;

/// What a running router keeps about the configurations that it has been given.
pub struct Configuration {
    placement: Placement,
    current: Arc<Snapshot>,
    /// KeptVersions until no worker uses them, so that it is never a worker that has to free one.
    snapshots: Vec<Arc<Snapshot>>,
    counts: ConfigurationCounts,
}

#[derive(Clone, Copy)]
pub struct ConfigurationCounts {
    /// The first included.
    pub applied: u64,
    pub refused: u64,
}

impl Configuration {
    pub fn new(placement: Placement, first: Arc<Snapshot>) -> Configuration {
        let counts = ConfigurationCounts { applied: 1, refused: 0 };
        Configuration { placement, current: first.clone(), snapshots: vec![first], counts }
    }

    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.current
    }

    /// As the first configuration set it.
    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    pub fn counts(&self) -> ConfigurationCounts {
        self.counts
    }

    /// Refuses `new` if it differs in a key that cannot change while the router runs.
    pub fn check_fixed_keys(&self, running: &Config, new: &Config) -> Result<(), ConfigError> {
        fixed_keys::check_fixed_keys(running, &self.placement, new)
    }

    pub fn note_applied(&mut self, snapshot: Arc<Snapshot>) {
        self.current = snapshot.clone();
        self.snapshots.push(snapshot);
        self.counts.applied += 1;
    }

    pub fn note_refused(&mut self) {
        self.counts.refused += 1;
    }

    pub fn free_unused_snapshots(&mut self) {
        for snapshot in self.snapshots.extract_if(.., |snapshot| Arc::strong_count(snapshot) == 1) {
            free_on_side_thread(snapshot);
        }
    }
}

/// For whatever may be the last to hold a configuration's tables. Freeing large ones would stall the control core.
pub fn free_on_side_thread(holder: impl Send + 'static) {
    tokio::task::spawn_blocking(move || drop(holder));
}
