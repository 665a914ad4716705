//! The keys for Load, overload, priority and limits on traffic.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::Span;

/// Load reports (RFC 8583).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Load {
    /// How long a node's last report counts.
    pub max_age: Span,
    /// Report no more spare capacity than the members of our pools do, on average.
    pub include_servers: bool,
}

impl Default for Load {
    fn default() -> Load {
        Load { max_age: Span(Duration::from_secs(5)), include_servers: false }
    }
}

/// Overload control (RFC 7683).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Overload {
    /// Act on host and realm overload reports on behalf of clients that do not support overload control.
    pub react: bool,
    /// How long traffic takes to return in full after a report that stopped all of it has ended.
    pub recovery: Span,
    /// A worker is overloaded when every pass of its event loop keeps taking longer than this.
    pub max_delay: Span,
    /// The priority of a request without DRMP, from 0 (highest) to 15.
    pub default_drmp: u8,
}

impl Default for Overload {
    fn default() -> Overload {
        Overload {
            react: false,
            recovery: Span(Duration::from_secs(1)),
            max_delay: Span(Duration::from_millis(50)),
            default_drmp: 10,
        }
    }
}

/// Requests a second, over all workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RateLimit {
    /// Requests a second from the peer or partner. Further ones get 3004.
    #[serde(rename = "in", skip_serializing_if = "Option::is_none")]
    pub inbound: Option<u32>,
    /// Requests a second to the peer or partner. Further ones go to another peer, or get 3004.
    #[serde(rename = "out", skip_serializing_if = "Option::is_none")]
    pub outbound: Option<u32>,
}

/// Which kinds of AVP may pass in one direction. The default for each is the value of `trusted`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Permissions {
    /// Load reports (RFC 8583).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load: Option<bool>,
    /// The AVPs of overload control (RFC 7683).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overload: Option<bool>,
    /// The DRMP AVP (RFC 7944).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<bool>,
}

/// Which kinds of traffic information may pass.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allowed {
    pub load: bool,
    pub overload: bool,
    pub priority: bool,
}

impl Permissions {
    pub fn or(&self, trusted: bool) -> Allowed {
        Allowed {
            load: self.load.unwrap_or(trusted),
            overload: self.overload.unwrap_or(trusted),
            priority: self.priority.unwrap_or(trusted),
        }
    }
}
