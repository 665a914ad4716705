//! Tries a change without applying it.

use tokio::sync::OwnedSemaphorePermit;

use super::proposal::{Compiled, Proposal, on_side_thread};
use super::report::Report;
use crate::config::{Fault, Io};
use crate::control::configuration::{
    Config, ConfigError, Placement, check_fixed_admin_keys, fixed_keys_that_differ, free_on_side_thread, usable_cpus,
};
use crate::control::connections::{self, Listening};
use crate::control::core::{Preview, check_machine};
use crate::control::handle::Handle;
use crate::control::peers::{Changes, Registry};
use crate::control::replay::{NamedSender, Replay};
use crate::worker;

/// A configuration, and a copy of what it would be applied to.
pub struct Trial {
    compiled: Compiled,
    preview: Preview,
    /// What a running router would refuse. Between two files it may be meant for a restart.
    fixed_keys: Vec<&'static str>,
    /// It lasts as long as the compiled configuration does.
    _turn: Option<OwnedSemaphorePermit>,
}

/// Says what `apply` would, and refuses what that would. Nothing is applied, counted or kept.
pub async fn dry_run(handle: &Handle, proposal: Proposal, turn: OwnedSemaphorePermit) -> Result<Report, ConfigError> {
    let handle = handle.clone();
    // In a task of its own, so that a caller who leaves cannot give up the turn while a document is still compiled.
    let task = tokio::spawn(async move {
        if !handle.is_configured() {
            return try_first(&handle, proposal, turn).await;
        }
        let trial = Trial::of_running(&handle, proposal, turn).await?;
        on_side_thread(move || trial.report()).await?
    });
    task.await.unwrap_or_else(|error| Err(ConfigError::of("", error)))
}

impl Trial {
    /// The router must have a configuration.
    pub async fn of_running(
        handle: &Handle,
        proposal: Proposal,
        turn: OwnedSemaphorePermit,
    ) -> Result<Trial, ConfigError> {
        let compiled = proposal.compile(handle, handle.running().await).await?;
        let config = compiled.config.clone();
        match handle.call(move |core| core.preview(&config)).await {
            Ok(preview) => Ok(Trial { compiled, preview, fixed_keys: Vec::new(), _turn: Some(turn) }),
            Err(error) => {
                free_on_side_thread(compiled);
                Err(error)
            }
        }
    }

    /// As for a router that runs `old`, and has no links.
    pub fn offline(old: Config, mut new: Config) -> Trial {
        new.inherit_admin(&old.document.admin, &old.access);
        let placement = Placement::among(&usable_cpus(), &old.document.cores);
        let fixed_keys = fixed_keys_that_differ(&old, &placement, &new);
        let listening = Listening::of(&old.document);
        let (registry, _) = Registry::new(old, 0);
        let preview = Preview::new(registry, listening, Listening::of(&new.document));
        let compiled = Compiled { config: new, restores: None, warnings: Vec::new() };
        Trial { compiled, preview, fixed_keys, _turn: None }
    }

    pub fn report(&self) -> Result<Report, ConfigError> {
        let (_, peers) = self.preview.after(self.compiled.config.clone());
        let mut report = Report::new(Some(&self.preview.before().registry.config), &self.compiled, peers)?;
        for key in &self.fixed_keys {
            report.warn(Fault::new(key, "a running router refuses to change it, so this takes a restart"));
        }
        Ok(report)
    }

    pub fn replay(&self, senders: &[NamedSender]) -> Replay {
        let (after, _) = self.preview.after(self.compiled.config.clone());
        Replay::new(self.preview.before().clone(), after, senders)
    }
}

/// For a router that has only its admin port so far.
async fn try_first(handle: &Handle, proposal: Proposal, turn: OwnedSemaphorePermit) -> Result<Report, ConfigError> {
    let mut compiled = proposal.compile(handle, None).await?;
    let admin = handle.process_options().admin.clone();
    let access = handle.access();
    on_side_thread(move || {
        let _turn = turn;
        check_fixed_admin_keys(&admin, &compiled.config.document.admin)?;
        compiled.config.inherit_admin(&admin, &access);
        check_start(&compiled.config).map_err(|problem| ConfigError::of("", problem))?;
        Report::new(None, &compiled, Changes::of_first(&compiled.config))
    })
    .await?
}

/// What `Core::start` needs of the machine, but for the store.
fn check_start(config: &Config) -> Result<(), String> {
    let placement = Placement::among(&usable_cpus(), &config.document.cores);
    check_machine(config, &placement)?;
    if placement.io == Io::Uring {
        worker::try_ring(placement.workers.len())?;
    }
    // A thread of its own is pinned, as this one has other work to come.
    let pin_to_each =
        move || placement.workers.iter().chain([&placement.control]).try_for_each(|cpu| worker::pin(*cpu));
    let pinning = std::thread::Builder::new().spawn(pin_to_each).map_err(|error| error.to_string())?;
    pinning.join().map_err(|_| "the CPUs could not be tried")??;
    connections::probe_listeners(&config.document)
}
