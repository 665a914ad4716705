//! Other programs.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener};
use std::process::{Child, Command, Stdio};

/// A child that is killed when the test is done with it.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Process {
        let child = command.stdin(Stdio::null()).spawn();
        Process(child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}; scripts/interop installs it")))
    }

    /// Starts a program, and waits for its first line of output.
    pub fn spawn_and_read(command: &mut Command) -> (Process, String) {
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

/// For programs that cannot be told to choose a port.
pub fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}
