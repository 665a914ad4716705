//! The router between other people's Diameter stacks. `scripts/interop` installs them and runs these.

#[path = "../support/mod.rs"]
mod support;

mod captures;
mod discovery;
mod free_diameter;
mod guest;
mod operations;
mod redis;
mod sctp;
mod stacks;
mod tls;
mod tools;
mod wireshark;

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use support::*;

const ACCOUNTING: u32 = 3;

/// A child that is killed when the test is done with it.
struct Process(Child);

impl Process {
    fn spawn(command: &mut Command) -> Process {
        let child = command.stdin(Stdio::null()).spawn();
        Process(child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}; scripts/interop installs it")))
    }

    /// Starts a program, and waits for its first line of output.
    fn spawn_and_read(command: &mut Command) -> (Process, String) {
        let (mut process, mut line) = (Process::spawn(command.stdout(Stdio::piped())), String::new());
        BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert!(!line.is_empty(), "{command:?} printed nothing; scripts/interop installs what it needs");
        (process, line.trim().into())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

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

/// For programs that cannot be told to choose a port.
fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}
