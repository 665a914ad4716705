//! Debian's redis-server, in a folder of its own.

use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};

use super::*;

pub struct Redis {
    pub address: SocketAddr,
    pub process: Child,
    folder: tempfile::TempDir,
}

impl Redis {
    /// `settings` are lines of its configuration, in which PORT stands for its port.
    pub fn start(settings: &str) -> Redis {
        let (folder, address) = (tempfile::tempdir().unwrap(), free_address());
        let settings =
            format!("bind 127.0.0.1\nport PORT\nsave \"\"\n{settings}\n").replace("PORT", &address.port().to_string());
        std::fs::write(folder.path().join("redis.conf"), settings).unwrap();
        Redis { address, process: launch(&folder, address), folder }
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    pub fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }

    pub fn restart(&mut self) {
        self.process = launch(&self.folder, self.address);
    }

    pub fn ask(&self, command: &[&str]) -> String {
        let output = Command::new("redis-cli").args(["-p", &self.address.port().to_string()]).args(command).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    }
}

fn launch(folder: &tempfile::TempDir, address: SocketAddr) -> Child {
    let is_sentinel = std::fs::read_to_string(folder.path().join("redis.conf")).unwrap().contains("sentinel monitor");
    let mut command = Command::new("redis-server");
    let process = command
        .current_dir(folder)
        .arg("./redis.conf")
        .args(is_sentinel.then_some("--sentinel"))
        .stdout(Stdio::null())
        .spawn();
    let process = process.expect("redis-server; scripts/interop installs it");
    eventually("Redis to listen", || TcpStream::connect(address).ok());
    process
}

impl Drop for Redis {
    fn drop(&mut self) {
        self.kill();
    }
}
