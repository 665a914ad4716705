//! A pinned thread whose glommio executor drives one relay over one ring.

mod channels;
mod driver;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use glommio::{LocalExecutorBuilder, Placement};

pub use channels::{ControlEnd, Order, WorkerEnd, connect};

use crate::relay::{Relay, Snapshot};
use crate::transport::{Ring, explain_ring_failure};

/// Starts a worker on `cpu`, and returns once it is running. `epoch` is `Time::START`.
pub fn spawn(cpu: usize, end: WorkerEnd, snapshot: Arc<Snapshot>, epoch: Instant) -> Result<JoinHandle<()>, String> {
    let (started, outcome) = crossbeam_channel::bounded(1);
    let (number, workers) = (end.number, end.workers());
    let work = move || {
        let _loud = AbortOnPanic;
        let ready = pin(cpu).and_then(|()| {
            let ring = Ring::new(end.doorbell()).map_err(|error| explain_ring_failure(&error, workers))?;
            // The executor only parks and keeps time, so it gets the smallest rings and buffers.
            let builder = LocalExecutorBuilder::new(Placement::Unbound).io_memory(0).ring_depth(16);
            Ok((ring, builder.make().map_err(|error| explain_ring_failure(&io::Error::from(error), workers))?))
        });
        let _ = started.send(ready.as_ref().map(drop).map_err(String::clone));
        let Ok((ring, executor)) = ready else { return };
        let relay = Relay::new(number, workers, snapshot, fastrand::u64(..));
        executor.run(driver::run(relay, ring, end, epoch)).expect("the worker's ring keeps working");
    };
    let thread = std::thread::Builder::new().name(format!("worker-{number}")).spawn(work);
    let thread = thread.map_err(|error| format!("cannot start a worker thread: {error}"))?;
    outcome.recv().map_err(|error| error.to_string())?.map(|()| thread)
}

/// Pins the calling thread.
pub fn pin(cpu: usize) -> Result<(), String> {
    let pinned = cpu < libc::CPU_SETSIZE as usize && core_affinity::set_for_current(core_affinity::CoreId { id: cpu });
    pinned
        .then_some(())
        .ok_or_else(|| format!("this process may not use CPU {cpu}; change `cores`, or the process's cpuset"))
}

/// A router that has lost a thread would drop its traffic in silence. Better that its peers fail over.
pub struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::process::abort();
        }
    }
}
