//! Applies a change.

use tracing::warn;

use super::proposal::{Compiled, Proposal, on_side_thread};
use super::report::Report;
use crate::control::configuration::{Config, ConfigError, free_on_side_thread, keep_copy};
use crate::control::core::Core;
use crate::control::handle::Handle;
use crate::control::peers::Changes;

/// `by` says who asked, for the log. Once begun, it goes on even if the caller leaves.
pub async fn apply(handle: &Handle, proposal: Proposal, by: String) -> Result<Report, ConfigError> {
    let turn = handle.turn_to_change().await;
    let handle = handle.clone();
    let task = tokio::spawn(async move {
        let outcome = compile_and_apply(&handle, proposal, by.clone()).await;
        if let Err(error) = &outcome {
            note_refused(&handle, error, &by).await;
        }
        drop(turn);
        outcome
    });
    task.await.unwrap_or_else(|error| Err(ConfigError::of("", error)))
}

async fn compile_and_apply(handle: &Handle, proposal: Proposal, by: String) -> Result<Report, ConfigError> {
    let old = handle.running().await;
    // It is held here so that the core is not the last to hold one that it refuses.
    let mut compiled = proposal.compile(handle, old.clone()).await?;
    let peers = match hand_over(handle, compiled.config.clone()).await {
        Ok(peers) => peers,
        Err(error) => {
            free_on_side_thread(compiled);
            return Err(error);
        }
    };
    // A first configuration has been given the admin port's settings by now.
    let applied = handle.call(|core| core.config().clone()).await;
    handle.adopt(&applied);
    free_on_side_thread(std::mem::replace(&mut compiled.config, applied));
    handle.collect().await;
    // Without waiting for the next tick, so that reloads in a row do not hold three sets of tables.
    handle.call(Core::free_unused_snapshots).await;
    let handle = handle.clone();
    on_side_thread(move || record(&handle, old.as_ref(), &compiled, peers, &by)).await?
}

async fn hand_over(handle: &Handle, config: Config) -> Result<Changes, ConfigError> {
    if handle.is_configured() {
        return handle.call(|core| core.configure(config)).await;
    }
    let peers = Changes::of_first(&config);
    handle.start_with(config).await?;
    Ok(peers)
}

/// Keeps and logs a configuration that has been applied.
fn record(
    handle: &Handle,
    old: Option<&Config>,
    new: &Compiled,
    peers: Changes,
    by: &str,
) -> Result<Report, ConfigError> {
    let report = Report::new(old, new, peers)?;
    let mut kept = (*handle.kept()).clone();
    match new.restores {
        Some(number) => kept.resume(number, &new.config),
        None if report.diff().can_be_undone() => kept.add(&new.config, by, report.diff().summary()),
        // Reloads on a timer would otherwise push out everything that is worth returning to.
        None => kept.resume(kept.running(), &new.config),
    }
    let report = report.applied_as(kept.running());
    handle.set_kept(kept);
    if let Some(path) = &handle.process_options().last_good {
        keep_copy(path, new.config.text_to_keep());
    }
    report.log(&new.config, by);
    Ok(report)
}

async fn note_refused(handle: &Handle, error: &ConfigError, by: &str) {
    let count = |core: &mut Core| {
        core.note_refused_configuration();
        (Some(core.config().id().to_owned()), core.config().concealments.log.clone())
    };
    let (router, concealment) = if handle.is_configured() { handle.call(count).await } else { Default::default() };
    warn!(router, by, cause = &*concealment.long_numbers(&error.to_string()), "refused a configuration");
}
