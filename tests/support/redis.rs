//! Debian's redis-server, in a folder of its own.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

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

    /// For one connection, which passes on so many bytes a second to Redis. A new session takes about 600.
    pub fn url_with_limit(&self, bytes_per_second: u32) -> String {
        let (listener, address) = (TcpListener::bind("127.0.0.1:0").unwrap(), self.address);
        let url = format!("redis://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let (mut client, mut server) = (listener.accept().ok()?.0, TcpStream::connect(address).ok()?);
            let (mut to_client, mut from_server) = (client.try_clone().ok()?, server.try_clone().ok()?);
            [&client, &server].iter().for_each(|stream| stream.set_nodelay(true).unwrap());
            std::thread::spawn(move || std::io::copy(&mut from_server, &mut to_client));
            let (mut bytes, mut due) = (vec![0; bytes_per_second as usize / 200], Instant::now());
            while let Ok(count @ 1..) = client.read(&mut bytes) {
                // It makes up for sleeping too long, but not for having been idle.
                due = due.max(Instant::now() - Duration::from_millis(5));
                due += Duration::from_secs(count as u64) / bytes_per_second;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                server.write_all(&bytes[..count]).ok()?;
            }
            Some(())
        });
        url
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
