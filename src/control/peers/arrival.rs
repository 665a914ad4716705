//! Where an accepted connection came from, and where it came in.

use std::net::{IpAddr, SocketAddr};

use crate::config::Transport;

#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    source: IpAddr,
    local: SocketAddr,
    transport: Transport,
    /// The `trusted` of its listener.
    is_on_trusted_listener: bool,
}

impl Arrival {
    pub fn new(source: IpAddr, local: SocketAddr, transport: Transport, is_on_trusted_listener: bool) -> Arrival {
        Arrival { source: source.to_canonical(), local, transport, is_on_trusted_listener }
    }

    pub(super) fn source(&self) -> IpAddr {
        self.source
    }

    pub(super) fn transport(&self) -> Transport {
        self.transport
    }

    pub(super) fn is_on_trusted_listener(&self) -> bool {
        self.is_on_trusted_listener
    }

    /// Whether both ends have the same address.
    pub(super) fn is_from_own_address(&self) -> bool {
        self.source == self.local.ip().to_canonical()
    }

    /// `trust_at` gives the `trusted` of the listener at a local address. If that has closed, its last value stays.
    pub fn follow_listener(&mut self, trust_at: &impl Fn(SocketAddr, Transport) -> Option<bool>) {
        if let Some(is_trusted) = trust_at(self.local, self.transport) {
            self.is_on_trusted_listener = is_trusted;
        }
    }
}
