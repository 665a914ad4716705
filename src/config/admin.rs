//! The `admin` section.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::faults::Findings;
use super::transport::Tls;
use super::values::Address;

/// The HTTP port for operators.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Admin {
    /// The default is 127.0.0.1:9868, if that is free.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// Holds the bearer token that clients must send. Required unless the address is loopback.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_file: Option<PathBuf>,
    /// Holds a second token, which may read but not change anything.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_token_file: Option<PathBuf>,
    /// Serve HTTPS. With `ca`, clients need a certificate too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
}

impl Admin {
    pub const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 9868);

    pub fn socket_address(&self) -> Option<SocketAddr> {
        self.address.as_ref()?.to_socket_address(Self::DEFAULT_ADDRESS.port())
    }

    pub fn check(&self, findings: &mut Findings) {
        if self.tls.as_ref().is_some_and(|tls| tls.inband) {
            findings.fault("/admin/tls/inband", "HTTPS has no in-band handshake").suggest("remove the key");
        }
        if self.read_token_file.is_some() && self.token_file.is_none() {
            let fault = findings.fault("/admin/read_token_file", "anybody could still change the router");
            fault.suggest("set admin.token_file too");
        }
        match self.socket_address() {
            None if self.address.is_some() => {
                findings.fault("/admin/address", "a name cannot be listened on").suggest("give an IP address")
            }
            Some(address) if !address.ip().is_loopback() && self.token_file.is_none() => {
                let fault = findings.fault("/admin/address", "other machines could reach the admin port");
                fault.suggest("set admin.token_file, or use a loopback address");
            }
            _ => {}
        }
    }
}
