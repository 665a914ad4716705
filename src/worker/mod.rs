//! A pinned thread whose glommio executor drives one relay over one ring.

mod channels;
mod driver;
mod records;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use glommio::{LocalExecutor, LocalExecutorBuilder, Placement};
use rustix::thread::{CpuSet, sched_setaffinity};

pub use channels::{ControlEnd, Ends, Order, StoreEnd, WorkerEnd, connect};
pub use records::RecorderEnd;

use crate::relay::{Relay, Snapshot};
use crate::transport::{Ring, explain_ring_failure};

/// Starts a worker on `cpu`, and returns once it is running. `epoch` is `Time::START`.
pub fn spawn(cpu: usize, end: WorkerEnd, snapshot: Arc<Snapshot>, epoch: Instant) -> Result<JoinHandle<()>, String> {
    let (started, outcome) = crossbeam_channel::bounded(1);
    let number = end.number;
    let workers = end.workers();
    let work = move || {
        let _abort_on_panic = AbortOnPanic;
        let (ring, executor) = match set_up(cpu, &end) {
            Ok(ready) => ready,
            Err(problem) => {
                let _ = started.send(Err(problem));
                return;
            }
        };
        let _ = started.send(Ok(()));
        let relay = Relay::new(number, workers, snapshot, fastrand::u64(..));
        executor.run(driver::run(relay, ring, end, epoch)).expect("the worker's ring keeps working");
    };
    let thread = std::thread::Builder::new().name(format!("worker-{number}")).spawn(work);
    let thread = thread.map_err(|error| format!("cannot start a worker thread: {error}"))?;
    let outcome = outcome.recv().map_err(|error| error.to_string())?;
    outcome.map(|()| thread)
}

/// Runs on the worker's own thread.
fn set_up(cpu: usize, end: &WorkerEnd) -> Result<(Ring, LocalExecutor), String> {
    pin(cpu)?;
    let explain = |error: io::Error| explain_ring_failure(&error, end.workers());
    let ring = Ring::new(end.doorbell()).map_err(explain)?;
    // The executor only parks and keeps time, so it gets the smallest rings and buffers.
    let builder = LocalExecutorBuilder::new(Placement::Unbound).io_memory(0).ring_depth(16);
    let executor = builder.make().map_err(|error| explain(error.into()))?;
    Ok((ring, executor))
}

/// Pins the calling thread.
pub fn pin(cpu: usize) -> Result<(), String> {
    let refusal = || format!("this process may not use CPU {cpu}; change `cores`, or the process's cpuset");
    if cpu >= libc::CPU_SETSIZE as usize {
        return Err(refusal());
    }
    let is_pinned = core_affinity::set_for_current(core_affinity::CoreId { id: cpu });
    if is_pinned { Ok(()) } else { Err(refusal()) }
}

/// Lets the calling thread, and those that it starts, run on any of `cpus`. If that fails, it stays where it is.
pub fn run_on_any_of(cpus: &[usize]) {
    let mut allowed = CpuSet::new();
    for cpu in cpus {
        allowed.set(*cpu);
    }
    let _ = sched_setaffinity(None, &allowed);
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
