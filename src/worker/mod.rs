//! A pinned thread that runs one relay: over io_uring under a glommio executor, or over epoll.

mod channels;
mod records;
mod turns;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use glommio::{LocalExecutor, LocalExecutorBuilder, Placement};
use rustix::thread::{CpuSet, sched_setaffinity};

pub use channels::{ControlEnd, Ends, Order, StoreEnd, WorkerEnd, connect};
pub use records::RecorderEnd;

use crate::relay::{Relay, Snapshot};
use crate::transport::{Doorbell, Epoll, Ring, check_locked_memory, explain_ring_failure};

/// Which driver reads and writes the sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DriverKind {
    Ring,
    Epoll,
}

/// Why a worker did not start, and what to change.
pub enum SpawnError {
    /// It might start with epoll.
    NoRing(String),
    Other(String),
}

/// A driver that is set up, on the thread that will use it.
enum Prepared {
    Ring(Box<Ring>, LocalExecutor),
    Epoll(Epoll),
}

/// Starts a worker on `cpu`, and returns once it is running. `epoch` is `Time::START`.
pub fn spawn(
    cpu: usize,
    driver: DriverKind,
    end: WorkerEnd,
    snapshot: Arc<Snapshot>,
    epoch: Instant,
) -> Result<JoinHandle<()>, SpawnError> {
    let (started, outcome) = crossbeam_channel::bounded(1);
    let number = end.number;
    let work = move || {
        let _abort_on_panic = AbortOnPanic;
        let prepared = match set_up(cpu, driver, &end) {
            Ok(prepared) => prepared,
            Err(problem) => {
                let _ = started.send(Err(problem));
                return;
            }
        };
        let _ = started.send(Ok(()));
        let relay = Relay::new(number, end.workers(), snapshot, fastrand::u64(..));
        let outcome = match prepared {
            // The task waits in its own ring. The executor's way of waiting would allocate, and count as iowait.
            Prepared::Ring(ring, executor) => executor.run(async { turns::run(relay, *ring, end, epoch) }),
            Prepared::Epoll(epoll) => turns::run(relay, epoll, end, epoch),
        };
        outcome.expect("the worker's driver keeps working");
    };
    let thread = std::thread::Builder::new().name(format!("worker-{number}")).spawn(work);
    let thread = thread.map_err(|error| SpawnError::Other(format!("cannot start a worker thread: {error}")))?;
    let outcome = outcome.recv().map_err(|error| SpawnError::Other(error.to_string()))?;
    outcome.map(|()| thread)
}

/// Runs on the worker's own thread.
fn set_up(cpu: usize, driver: DriverKind, end: &WorkerEnd) -> Result<Prepared, SpawnError> {
    pin(cpu).map_err(SpawnError::Other)?;
    match driver {
        DriverKind::Ring => set_up_ring(end.doorbell(), end.workers()).map_err(SpawnError::NoRing),
        DriverKind::Epoll => match Epoll::new(end.doorbell()) {
            Ok(epoll) => Ok(Prepared::Epoll(epoll)),
            Err(error) => Err(SpawnError::Other(format!("cannot set up epoll: {error}"))),
        },
    }
}

fn set_up_ring(doorbell: Arc<Doorbell>, workers: usize) -> Result<Prepared, String> {
    let explain = |error: io::Error| explain_ring_failure(&error, workers);
    // The limit is raised before the ring needs it. But if io_uring is forbidden, that is the cause to tell.
    let has_locked_memory = check_locked_memory(workers);
    let ring = Ring::new(doorbell).map_err(explain)?;
    has_locked_memory?;
    // The executor reads and writes nothing, so it gets the smallest rings and buffers.
    let builder = LocalExecutorBuilder::new(Placement::Unbound).io_memory(0).ring_depth(16);
    let executor = builder.make().map_err(|error| explain(error.into()))?;
    Ok(Prepared::Ring(Box::new(ring), executor))
}

/// Fails where the first of that many workers would on io_uring.
pub fn try_ring(workers: usize) -> Result<(), String> {
    let doorbell = Doorbell::new().map_err(|error| explain_ring_failure(&error, workers))?;
    set_up_ring(doorbell.into(), workers).map(drop)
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
