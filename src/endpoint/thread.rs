//! The thread that an endpoint runs on.

use std::sync::Mutex;
use std::thread::JoinHandle;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::LocalSet;

use super::options::SetupError;

/// Dropping it stops the thread, and waits for it.
#[derive(Debug)]
pub struct Thread {
    pub runtime: Handle,
    running: Mutex<Option<Running>>,
}

#[derive(Debug)]
struct Running {
    /// Dropping it tells the thread to stop.
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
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
        let handle = runtime.handle().clone();
        let (stop, stopped) = oneshot::channel();
        let outcome = {
            let _in_runtime = handle.enter();
            prepare()
        };
        let (prepared, kept) = match outcome {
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
        let running = Mutex::new(Some(Running { stop, thread }));
        Ok((Thread { runtime: handle, running }, kept))
    }

    pub fn stop(&self) {
        let running = self.running.lock().ok().and_then(|mut running| running.take());
        let Some(Running { stop, thread }) = running else { return };
        drop(stop);
        // A handler may hold the last reference.
        if thread.thread().id() != std::thread::current().id() {
            let _ = thread.join();
        }
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.stop();
    }
}
