//! The binary's own tools, as processes.

use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use super::ringroad;

/// Its exit code, its output, and its complaints. `arguments` are split at spaces.
pub fn run_tool(arguments: &str, input: impl AsRef<[u8]>) -> (i32, String, String) {
    let mut command = Command::new("timeout");
    command.arg("100").arg(ringroad().get_program());
    let mut tool = command
        .args(arguments.split_whitespace())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, input) = (tool.stdin.take().unwrap(), input.as_ref().to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    let output = tool.wait_with_output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

/// `ringroad serve`, which is killed when this is dropped.
pub struct Serve {
    pub host: String,
    pub address: SocketAddr,
    pub process: Child,
}

impl Serve {
    pub fn start(host: &str, arguments: &str) -> Serve {
        Serve::spawn(ringroad(), host, "127.0.0.1:0", arguments)
    }

    pub fn spawn(mut ringroad: Command, host: &str, address: &str, arguments: &str) -> Serve {
        ringroad
            .args(["serve", "--json", "--listen", address, "--origin-host", host])
            .args(arguments.split_whitespace());
        let (mut process, mut line) = (ringroad.stdout(Stdio::piped()).spawn().unwrap(), String::new());
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address = serde_json::from_value(serde_json::from_str::<Value>(&line).unwrap()["listen"].take()).unwrap();
        Serve { host: host.into(), address, process }
    }

    /// Its entry in `peers`.
    pub fn peer(&self) -> Value {
        json!({"host": self.host, "connect": self.address})
    }
}

impl Drop for Serve {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
