//! The thread that an endpoint runs on.

use std::sync::Mutex;
use std::thread::JoinHandle;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::LocalSet;

use super::SetupError;

/// Dropping it stops the thread, and waits for it.
#[derive(Debug)]
pub struct Thread {
    pub runtime: Handle,
    running: Mutex<Option<(oneshot::Sender<()>, JoinHandle<()>)>>,
}

impl Thread {
    /// `prepare` runs on the caller's thread, but may make sockets for the new one. `work` ends
    /// soon after its second argument fires.
    pub fn spawn<T: Send + 'static, R>(
        name: &str,
        prepare: impl FnOnce() -> Result<(T, R), SetupError>,
        work: impl AsyncFnOnce(T, oneshot::Receiver<()>) + Send + 'static,
    ) -> Result<(Thread, R), SetupError> {
        let failed = |error: std::io::Error| SetupError(format!("cannot start a thread: {error}"));
        let runtime = Builder::new_current_thread().enable_all().build().map_err(failed)?;
        let (handle, (stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        let (prepared, kept) = match (handle.enter(), prepare()).1 {
            Ok(both) => both,
            Err(error) => {
                // The caller may be inside a runtime of its own, where a plain drop would panic.
                runtime.shutdown_background();
                return Err(error);
            }
        };
        let run = move || {
            LocalSet::new().block_on(&runtime, work(prepared, stopped));
            runtime.shutdown_background();
        };
        let thread = std::thread::Builder::new().name(name.into()).spawn(run).map_err(failed)?;
        Ok((Thread { runtime: handle, running: Mutex::new(Some((stop, thread))) }, kept))
    }

    pub fn stop(&self) {
        if let Some((stop, thread)) = self.running.lock().ok().and_then(|mut running| running.take()) {
            drop(stop);
            // A handler may hold the last reference.
            if thread.thread().id() != std::thread::current().id() {
                let _ = thread.join();
            }
        }
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.stop();
    }
}
