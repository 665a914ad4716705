//! `without_io_uring COMMAND...` runs the command where io_uring is forbidden, as it is in a default container.

mod seccomp;

use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

fn main() -> ExitCode {
    let mut arguments = std::env::args_os().skip(1);
    let Some(program) = arguments.next() else {
        eprintln!("usage: without_io_uring COMMAND...");
        return ExitCode::FAILURE;
    };
    seccomp::forbid(&seccomp::IO_URING_CALLS, seccomp::failing_with(libc::EPERM));
    let error = Command::new(&program).args(arguments).exec();
    eprintln!("cannot run {}: {error}", program.display());
    ExitCode::FAILURE
}
