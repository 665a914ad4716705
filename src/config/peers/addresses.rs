//! The addresses that an entry of `peers` or `accept` names as its own.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::Peer;
use crate::config::values::Network;

impl<Host> Peer<Host> {
    /// The ranges of `from`, without their host bits. One that holds every address names none.
    pub fn source_ranges(&self) -> impl Iterator<Item = Network> {
        let ranges = self.from.as_deref().unwrap_or_default().iter();
        ranges.filter(|range| range.0.prefix_len() > 0).map(|range| Network(range.0.trunc()))
    }

    /// The IP addresses of `connect`, but for localhost, from which any program on this machine connects.
    pub fn remote_destinations(&self) -> impl Iterator<Item = Network> {
        let is_remote = |address: &IpAddr| *address != Ipv4Addr::LOCALHOST && *address != Ipv6Addr::LOCALHOST;
        self.dialled_addresses().filter(is_remote).map(|address| Network(address.into()))
    }

    /// Those of `from` and of `connect`.
    pub fn own_ranges(&self) -> impl Iterator<Item = Network> {
        self.source_ranges().chain(self.dialled_addresses().map(|address| Network(address.into())))
    }

    /// Whether `from` is missing, or holds every address of a family.
    pub fn admits_any_source(&self) -> bool {
        self.from.as_ref().is_none_or(|ranges| ranges.iter().any(|range| range.0.prefix_len() == 0))
    }

    /// Whether its associations are dialled from every address of this machine.
    pub fn dials_from_wildcard(&self) -> bool {
        match self.local.socket_address() {
            Some(local) => local.ip().is_unspecified(),
            None => self.sctp.as_ref().is_none_or(|sctp| sctp.local_addresses.is_empty()),
        }
    }

    fn dialled_addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.connect.iter().filter_map(|address| Some(address.to_socket_address(0)?.ip().to_canonical()))
    }
}
