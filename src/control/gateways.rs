//! Tells from their links which gateways have restarted (RFC 6733 §8.16).
//!
//! Several instances may share a name. So a higher Origin-State-Id counts as a restart only once the links with a lower
//! one have closed, and not if one of those has answered the watchdog that it was sent.

use std::collections::BTreeMap;

use super::peers::Entry;
use crate::peer::{Capabilities, PeerId, Status};
use crate::store::{Restart, SESSION_APPLICATIONS, keys};

#[derive(Debug, PartialEq)]
pub struct Start {
    pub restart: Restart,
    /// No other instance runs under its name.
    pub ends_older: bool,
}

#[derive(Default)]
pub struct Gateways {
    /// For each peer that has links, the Origin-State-Id last reported under each of its names.
    reported: BTreeMap<PeerId, BTreeMap<u64, u32>>,
}

impl Gateways {
    /// Call whenever one of the peer's links has changed. `has_survived` says that a stale one has answered.
    pub fn review(&mut self, peer: &Entry, has_survived: bool) -> Vec<Start> {
        let is_outside = !peer.profile.config.trusted;
        let states = peer.live_connections().map(|(_, connection)| &connection.state);
        let links = states.filter_map(|state| Some(&*state.link.as_ref()?.announced));
        let mut ranges: BTreeMap<u64, (u32, u32)> = BTreeMap::new();
        for announced in links.filter(|announced| has_sessions(announced)) {
            let Some(id) = announced.state_id else { continue };
            let gateway = keys::gateway(announced.host.as_ref(), is_outside);
            let (lowest, highest) = ranges.entry(gateway).or_insert((id, id));
            *lowest = id.min(*lowest);
            *highest = id.max(*highest);
        }
        let mut reported = self.reported.remove(&peer.profile.id).unwrap_or_default();
        reported.retain(|gateway, _| ranges.contains_key(gateway));
        let mut starts = Vec::new();
        for (gateway, (lowest, state_id)) in ranges {
            let is_alone = lowest == state_id;
            if (is_alone || has_survived) && reported.insert(gateway, state_id) != Some(state_id) {
                starts.push(Start { restart: Restart { gateway, state_id }, ends_older: is_alone });
            }
        }
        if !reported.is_empty() {
            self.reported.insert(peer.profile.id, reported);
        }
        starts
    }

    /// Whether a link that had status `before` has now answered the watchdog that a restart brought it.
    pub fn has_survived(before: Status, now: Status) -> bool {
        before == Status::Stale && now == Status::Open
    }
}

fn has_sessions(announced: &Capabilities) -> bool {
    SESSION_APPLICATIONS.iter().any(|id| announced.supports(*id))
}
