//! What reading an input gives.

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
