//! Watches the paths of SCTP associations. The kernel moves the traffic; this only tells of it.

use std::collections::BTreeMap;

use super::core::Core;
use crate::peer::PeerId;
use crate::transport::sctp::{self, Path, PathState};

/// By the serial number of their sockets.
pub type Associations = BTreeMap<u64, Association>;

pub struct Association {
    pub peer: PeerId,
    socket: socket2::Socket,
    pub paths: Vec<Path>,
}

impl Association {
    pub fn new(peer: PeerId, socket: socket2::Socket) -> Association {
        Association { peer, paths: sctp::paths(&socket).unwrap_or_default(), socket }
    }

    /// The longest message that it can send.
    pub fn largest_message(&self) -> usize {
        self.socket.send_buffer_size().unwrap_or(usize::MAX)
    }
}

impl Core {
    pub(super) fn watch_paths(&mut self) {
        for association in self.associations.values_mut() {
            let (Some(entry), Ok(paths)) = (self.registry.get(association.peer), sctp::paths(&association.socket))
            else {
                continue;
            };
            let before = std::mem::replace(&mut association.paths, paths);
            for path in
                association.paths.iter().filter(|path| path.state != PathState::Unconfirmed && !before.contains(path))
            {
                self.journal.path(&entry.profile, path);
                self.metrics.note_path(&entry.profile, path.state, self.crew.now());
            }
        }
    }
}
