//! Watches the paths of SCTP associations. The kernel moves the traffic; this only tells of it.
//!
//! The handle that it keeps for that also keeps an association whose peer has restarted.

use std::collections::BTreeMap;
use std::io;

use crate::peer::PeerId;
use crate::transport::Connection;
use crate::transport::sctp::{self, Path, PathState};

/// By the serial number of their sockets.
#[derive(Default)]
pub struct Associations(BTreeMap<u64, Association>);

struct Association {
    peer: PeerId,
    socket: socket2::Socket,
    paths: Vec<Path>,
}

impl Associations {
    pub fn insert(&mut self, serial: u64, peer: PeerId, socket: socket2::Socket) {
        let paths = sctp::paths(&socket).unwrap_or_default();
        self.0.insert(serial, Association { peer, socket, paths });
    }

    pub fn remove(&mut self, serial: u64) {
        self.0.remove(&serial);
    }

    /// Its peer has restarted, and its worker has let go of it. It starts again as a connection that owes a CER.
    pub fn take_restarted(&mut self, serial: u64) -> Option<io::Result<Connection>> {
        let association = self.0.remove(&serial)?;
        Some(Connection::restarted(association.socket))
    }

    pub fn paths(&self, serial: u64) -> Option<&[Path]> {
        Some(&self.0.get(&serial)?.paths)
    }

    pub fn largest_message(&self, serial: u64) -> Option<usize> {
        self.0.get(&serial)?.socket.send_buffer_size().ok()
    }

    /// Asks the kernel, and returns the paths that have gone up or down.
    pub fn poll_changes(&mut self) -> Vec<(PeerId, Path)> {
        let mut changes = Vec::new();
        for association in self.0.values_mut() {
            let Ok(paths) = sctp::paths(&association.socket) else { continue };
            for path in &paths {
                if path.state != PathState::Unconfirmed && !association.paths.contains(path) {
                    changes.push((association.peer, *path));
                }
            }
            association.paths = paths;
        }
        changes
    }
}
