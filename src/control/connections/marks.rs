//! The DSCP of each socket that a worker has, kept so that a reload can change it without closing the socket.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::listeners::Listeners;
use crate::config::Transport;
use crate::control::peers::Registry;
use crate::peer::{PeerId, Profile};
use crate::transport::Socket;

/// By the sockets' serial numbers.
#[derive(Default)]
pub struct Marks(BTreeMap<u64, Mark>);

struct Mark {
    peer: PeerId,
    /// The socket's own end, which tells the listener that accepted it, if one did.
    local: SocketAddr,
    transport: Transport,
    /// It outlasts the listener.
    listener_dscp: Option<u8>,
    dscp: u8,
}

impl Mark {
    /// The peer's `dscp` comes before the listener's.
    fn update(&mut self, profile: &Profile, listeners: &Listeners) {
        if let Some(listener) = listeners.listening().settings_at(self.local, self.transport) {
            self.listener_dscp = listener.dscp;
        }
        self.dscp = profile.config.dscp.or(self.listener_dscp).unwrap_or_default();
    }
}

impl Marks {
    /// A socket that has already failed is left for its worker to report.
    pub fn insert(&mut self, serial: u64, socket: &Socket, profile: &Profile, listeners: &Listeners) {
        let Some(local) = socket.local_address() else { return };
        let mut mark = Mark { peer: profile.id, local, transport: socket.transport(), listener_dscp: None, dscp: 0 };
        mark.update(profile, listeners);
        let _ = socket.set_dscp(mark.dscp);
        self.0.insert(serial, mark);
    }

    pub fn remove(&mut self, serial: u64) {
        self.0.remove(&serial);
    }

    /// Returns the sockets whose DSCP changes, each with its new one.
    pub fn revise(&mut self, registry: &Registry, listeners: &Listeners) -> BTreeMap<u64, u8> {
        let mut changes = BTreeMap::new();
        for (serial, mark) in &mut self.0 {
            let Some(entry) = registry.get(mark.peer) else { continue };
            let before = mark.dscp;
            mark.update(&entry.profile, listeners);
            if mark.dscp != before {
                changes.insert(*serial, mark.dscp);
            }
        }
        changes
    }
}
