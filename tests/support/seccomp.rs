//! Forbids system calls, as a container's seccomp profile does.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

pub const IO_URING_CALLS: [i64; 3] = [libc::SYS_io_uring_setup, libc::SYS_io_uring_enter, libc::SYS_io_uring_register];

/// From now on `calls` meet `action` on this thread, and in the threads and processes that it starts.
pub fn forbid(calls: &[i64], action: SeccompAction) {
    let rules = calls.iter().map(|call| (*call, Vec::new())).collect();
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, action, architecture).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}

pub fn failing_with(error: i32) -> SeccompAction {
    SeccompAction::Errno(error as u32)
}
