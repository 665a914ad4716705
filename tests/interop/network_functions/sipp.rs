//! SIPp as a phone, playing the scenarios in `sipp/`.

use std::net::{IpAddr, UdpSocket};

use super::program::Program;
use super::*;

pub const PASSWORD: &str = "secret";

pub fn free_udp_address() -> SocketAddr {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

/// Each subscriber's phone has an address of its own on loopback.
pub fn phone_ip(subscriber: u8) -> [u8; 4] {
    [127, 0, 1, subscriber]
}

pub struct Sipp(Program);

impl Sipp {
    /// Plays `scenario` once towards `proxy`. It may name the address of the `far_end`.
    pub fn phone(scenario: &str, subscriber: u8, proxy: SocketAddr, far_end: Option<SocketAddr>) -> Sipp {
        let address = UdpSocket::bind((IpAddr::from(phone_ip(subscriber)), 0)).unwrap().local_addr().unwrap();
        let mut command = command(scenario, address);
        command.args(["-s", &imsi(subscriber), "-key", "realm", IMS_REALM]);
        command.args(["-au", &format!("{}@{IMS_REALM}", imsi(subscriber)), "-ap", PASSWORD, "-auth_uri", IMS_REALM]);
        if let Some(far_end) = far_end {
            command.args(["-key", "far_end", &far_end.to_string()]);
        }
        command.arg(proxy.to_string());
        Sipp(Program::start(tempfile::tempdir().unwrap(), &command))
    }

    /// Plays `scenario` once, for the first to call `address`. A caller that comes early repeats its request.
    pub fn far_end(scenario: &str, address: SocketAddr) -> Sipp {
        Sipp(Program::start(tempfile::tempdir().unwrap(), &command(scenario, address)))
    }

    #[track_caller]
    pub fn assert_completes(mut self) {
        let status = self.0.await_exit();
        assert!(status.success(), "sipp ended with {status}; its output follows");
    }
}

fn command(scenario: &str, address: SocketAddr) -> Command {
    let ip = address.ip().to_string();
    let mut command = Command::new("sipp");
    command
        .arg("-sf")
        .arg(format!("{}/tests/interop/network_functions/sipp/{scenario}.xml", env!("CARGO_MANIFEST_DIR")));
    command.args(["-m", "1", "-nostdin"]);
    command.args(["-bind_local", "-i", &ip, "-p", &address.port().to_string()]);
    // It opens sockets for media and remote control whether or not they are used.
    command.args(["-mi", &ip, "-mp", &free_udp_address().port().to_string()]);
    command.args(["-ci", &ip, "-cp", &free_udp_address().port().to_string()]);
    command
}
