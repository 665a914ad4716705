//! `ctl reload --pid`, which is what `systemctl reload` runs.

use std::io::{self, Write};

use rustix::process::{Pid, Signal, kill_process};

use super::report;
use crate::cli::ctl::client::Client;
use crate::cli::failure::Failure;
use crate::control::request_reload;

pub fn reload(client: &Client, pid: u32) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let reply = match runtime.block_on(request_reload(pid)) {
        Ok(reply) => reply,
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => return signal_older_router(pid),
        Err(error) => return Err(Failure::Failed(format!("cannot have process {pid} reload: {error}"))),
    };
    match reply["error"].as_str() {
        Some(faults) if reply["faults"].is_array() => Err(Failure::Invalid(faults.into())),
        Some(problem) => Err(Failure::Failed(problem.into())),
        None => client.show(&reply, report::change),
    }
}

/// Upgrading the package restarts nothing, so the unit may be newer than the router that it reloads.
fn signal_older_router(pid: u32) -> Result<(), Failure> {
    let command_line = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    let mut words = command_line.split('\0');
    let is_router = words.next().is_some_and(|program| program.ends_with("ringroad")) && words.next() == Some("run");
    let Some(process) = i32::try_from(pid).ok().and_then(Pid::from_raw).filter(|_| is_router) else {
        return Err(Failure::Failed(format!("process {pid} is not a router")));
    };
    kill_process(process, Signal::HUP)?;
    writeln!(io::stderr(), "ringroad: process {pid} cannot tell the outcome, so it was sent SIGHUP; see its log")?;
    Ok(())
}
