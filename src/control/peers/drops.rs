//! Which links a new configuration closes, and why.

use super::entry::Entry;
use crate::config::Peer;
use crate::wire::Name;

/// Links of one peer that are closed.
#[derive(Debug)]
pub struct DroppedLinks {
    pub peer: Name,
    pub count: usize,
    pub cause: DropCause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DropCause {
    Removed,
    NotAccepted,
    NotDiscovered,
    FewerConnections,
    ShutOut,
    Transport,
    GainsTrust,
    Local,
    Capabilities,
    OtherAddress,
}

impl DroppedLinks {
    /// The links of `entry` from the connection numbered `first` on. `None` if it has none.
    pub(super) fn of(entry: &Entry, first: u8, cause: DropCause) -> Option<DroppedLinks> {
        let count = entry.links_from(first);
        (count > 0).then(|| DroppedLinks { peer: entry.profile.config.host.clone(), count, cause })
    }
}

impl DropCause {
    /// What a link of `entry` was opened with that does not hold under the `new` settings.
    pub(super) fn of_outdated_link(entry: &Entry, new: &Peer<Name>) -> Option<DropCause> {
        let old = &entry.profile.config;
        // Other files for the same kind of TLS apply from the next handshake on.
        let tls_kind = |peer: &Peer<Name>| peer.tls.as_ref().map(|tls| (tls.inband, tls.mutual));
        let capabilities_differ = old.identity_per_connection != new.identity_per_connection
            || old.advertise != new.advertise
            || old.host_ip_addresses != new.host_ip_addresses;
        if old.transport != new.transport || old.sctp != new.sctp || tls_kind(old) != tls_kind(new) {
            Some(DropCause::Transport)
        } else if new.trusted && !old.trusted {
            Some(DropCause::GainsTrust)
        } else if old.local != new.local {
            Some(DropCause::Local)
        } else if capabilities_differ {
            Some(DropCause::Capabilities)
        } else if entry.dialled().any(|address| !new.connect.contains(address)) {
            Some(DropCause::OtherAddress)
        } else {
            None
        }
    }

    pub fn text(self) -> &'static str {
        match self {
            DropCause::Removed => "the peer is removed",
            DropCause::NotAccepted => "`accept` no longer admits the peer",
            DropCause::NotDiscovered => "the peer was found in DNS, and everything is to be discovered anew",
            DropCause::FewerConnections => "the peer has fewer `connections`",
            DropCause::ShutOut => "the peer may no longer connect from its address, or to its listener",
            DropCause::Transport => "the peer must reconnect for another `transport`, `sctp` or `tls`",
            DropCause::GainsTrust => "the peer must reconnect to become trusted",
            DropCause::Local => "the peer must reconnect for another `local`",
            DropCause::Capabilities => "the peer must reconnect to be told other applications, addresses or names",
            DropCause::OtherAddress => "`connect` no longer has the address that was dialled",
        }
    }
}
