//! What the router needs of the kernel and of its resource limits, and what to tell an operator when it is missing.

use std::io;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// What one worker's rings lock, rounded up to the least that glommio accepts.
const LOCKED_BYTES_PER_WORKER: u64 = 512 << 10;
const DESCRIPTORS_PER_WORKER: u64 = 8;
const OTHER_DESCRIPTORS: u64 = 32;

/// Raises the soft limit to the hard one. Only io_uring locks memory.
pub fn check_locked_memory(workers: usize) -> Result<(), String> {
    let locked = raise(Resource::Memlock);
    if locked < LOCKED_BYTES_PER_WORKER { Err(locked_memory_advice(locked, workers)) } else { Ok(()) }
}

/// Raises the soft limit to the hard one. Returns how many descriptors are left for unnamed peers.
pub fn raise_descriptor_limit(workers: usize, sockets: usize) -> Result<u64, String> {
    let descriptors = raise(Resource::Nofile);
    let needed = OTHER_DESCRIPTORS + DESCRIPTORS_PER_WORKER * workers as u64 + sockets as u64;
    descriptors.checked_sub(needed).ok_or_else(|| {
        format!(
            "the limit of {descriptors} open files is too low: this configuration needs {needed}, and one more for each \
             accepted peer; raise it with `ulimit -n`, or LimitNOFILE= under systemd"
        )
    })
}

fn raise(resource: Resource) -> u64 {
    let Rlimit { maximum, .. } = getrlimit(resource);
    let _ = setrlimit(resource, Rlimit { current: maximum, maximum });
    getrlimit(resource).current.unwrap_or(u64::MAX)
}

fn locked_memory_advice(limit: u64, workers: usize) -> String {
    format!(
        "the locked-memory limit of {} KiB is too low: this user's processes share it, and the workers' rings need \
         {} KiB; raise it with `ulimit -l`, or LimitMEMLOCK= under systemd",
        limit >> 10,
        (LOCKED_BYTES_PER_WORKER * workers as u64) >> 10
    )
}

pub fn explain_ring_failure(error: &io::Error, workers: usize) -> String {
    match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => format!(
            "io_uring is disabled ({error}); set `sysctl kernel.io_uring_disabled=0`, and in a container or service \
             allow the io_uring_setup, io_uring_enter and io_uring_register system calls"
        ),
        Some(libc::ENOMEM) => locked_memory_advice(raise(Resource::Memlock), workers),
        Some(libc::EINVAL | libc::EOPNOTSUPP) => format!(
            "Linux {} is too old for the io_uring features in use; run Linux 6.1 or later",
            rustix::system::uname().release().to_string_lossy()
        ),
        _ => format!("cannot set up io_uring: {error}"),
    }
}
