//! The key `local`: where we dial a peer from, and who we are to it.

use std::net::SocketAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::values::Address;
use crate::wire::Name;

/// Our end of the connections with one peer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Local {
    /// An IP address of this machine to dial from, with an optional port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// Our Origin-Host, in place of `node.host`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Name>,
    /// Our Origin-Realm, in place of `node.realm`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub realm: Option<Name>,
}

impl Local {
    pub fn is_empty(&self) -> bool {
        *self == Local::default()
    }

    /// The port is 0 where the kernel is to choose it.
    pub fn socket_address(&self) -> Option<SocketAddr> {
        self.address.as_ref()?.to_socket_address(0)
    }
}
