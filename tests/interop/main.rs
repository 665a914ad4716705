//! The router between other people's Diameter stacks. `scripts/interop` installs them and runs these.

#[path = "../support/mod.rs"]
mod support;

mod browser;
mod captures;
mod discovery;
mod free_diameter;
mod guest;
mod host_names;
mod importing;
mod io_uring;
mod local_sctp;
mod network_functions;
mod operations;
mod redis;
mod redis_cluster;
mod redis_errors;
mod sctp;
mod sctp_restart;
mod stacks;
mod status_page;
mod tls;
mod tools;
mod two_edges;
mod upgrade;
mod wireshark;

use std::net::{SocketAddr, TcpListener};
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use support::*;

const ACCOUNTING: u32 = 3;

/// Runs a program to its end, and returns what it printed.
fn output_of(command: &mut Command) -> String {
    let output = command.output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}; scripts/interop installs it"));
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat())
    );
    String::from_utf8(output.stdout).unwrap()
}
