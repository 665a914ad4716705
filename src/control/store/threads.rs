//! A thread of the store, with a runtime of its own.

use std::thread::JoinHandle;

use tokio::task::{AbortHandle, LocalSet};

use crate::worker::{AbortOnPanic, run_on_any_of};

/// It may run on any of `cpus`, as may the threads that it starts.
pub fn spawn(cpus: &[usize], main: impl AsyncFnOnce() + Send + 'static) -> Result<JoinHandle<()>, String> {
    let describe = |error| format!("cannot start the store's thread: {error}");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(describe)?;
    let cpus = cpus.to_vec();
    let run = move || {
        let _abort_on_panic = AbortOnPanic;
        run_on_any_of(&cpus);
        LocalSet::new().block_on(&runtime, main());
        // A name look-up may still be blocked, and is not worth waiting for.
        runtime.shutdown_background();
    };
    std::thread::Builder::new().name("store".into()).spawn(run).map_err(describe)
}

/// Starts a task on the calling thread. The runtime would otherwise let it panic unnoticed.
pub fn spawn_task(task: impl Future<Output = ()> + 'static) -> AbortHandle {
    let guarded = async move {
        let _abort_on_panic = AbortOnPanic;
        task.await;
    };
    tokio::task::spawn_local(guarded).abort_handle()
}
