//! Finds the links that a peer left behind when it restarted (RFC 6733 §8.16).

use super::Connections;
use super::handover::Record;
use crate::peer::{Event, LinkId, PeerId, Security};

impl Connections {
    /// Has every worker compare the peer's links with the Origin-State-Id that this one announced.
    pub(super) fn spread_state_id(&mut self, id: LinkId) {
        // Until its TLS is up, nothing shows that it is who it says.
        let Some(link) = self.links.get(id).filter(|link| link.opened.security != Security::InBand) else { return };
        let Some(state_id) = link.announced.as_ref().and_then(|announced| announced.state_id) else { return };
        let peer = link.connection.peer;
        self.outbox.tell_others(&Record::StateId(peer, state_id));
        self.probe_links_older_than(peer, state_id);
    }

    /// They are probed rather than closed, since several instances may share a name.
    pub fn probe_links_older_than(&mut self, peer: PeerId, state_id: u32) {
        for id in self.machines.of_peer(peer) {
            let link = self.machines.get(id).and_then(|connection| self.links.get(connection.machine.link()?));
            let announced = link.and_then(|link| link.announced.as_ref());
            if announced.is_some_and(|announced| announced.is_older_than(state_id)) {
                self.drive(id, Event::Restarted);
            }
        }
    }
}
