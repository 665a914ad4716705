//! What reading an input gives.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

/// The packet that completed a message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Packet {
    pub number: u64,
    /// Since 1970.
    pub time: Duration,
    /// From and to.
    pub ends: Option<(SocketAddr, SocketAddr)>,
    /// The innermost one that has a number.
    pub tunnel: Option<Tunnel>,
}

/// A tunnel's kind, with its virtual network, session or key.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum Tunnel {
    Vxlan(u32),
    Geneve(u32),
    Erspan(u16),
    Gre(u32),
}

pub enum Found<'a> {
    /// It may be malformed, or cut short.
    Message(&'a [u8], Option<Packet>),
    /// A packet's number and its comment. It comes before the messages that the packet completes.
    Comment(u64, &'a str),
    /// The input is text that starts as JSON does.
    Json(&'a str),
    /// Something that had to be passed over.
    Gap(String),
}

impl fmt::Display for Tunnel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Tunnel::Vxlan(network) => write!(f, "VXLAN {network}"),
            Tunnel::Geneve(network) => write!(f, "Geneve {network}"),
            Tunnel::Erspan(session) => write!(f, "ERSPAN {session}"),
            Tunnel::Gre(key) => write!(f, "GRE {key}"),
        }
    }
}
