//! Watches the paths of SCTP associations. The kernel moves the traffic; this only tells of it.

use std::collections::BTreeMap;

use crate::peer::PeerId;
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
