//! The names that the configuration gives to trusted peers. They need not lie in a realm of ours.

use crate::config::{Document, Pattern};
use crate::peer::split_numbered_name;
use crate::wire::NameMap;

#[derive(Debug)]
pub struct InsideNames {
    peers: NameMap<()>,
    accepted: Vec<Pattern>,
}

impl InsideNames {
    pub fn new(document: &Document) -> InsideNames {
        let mut peers = NameMap::default();
        for peer in document.peers.iter().filter(|peer| peer.trusted) {
            peers.insert(&peer.host, ());
        }
        let patterns = document.accept.iter().filter(|rule| rule.trusted).map(|rule| rule.host.clone());
        InsideNames { peers, accepted: patterns.filter(|pattern| *pattern != Pattern::Any).collect() }
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        let is_peer = |name| self.peers.get(name).is_some();
        is_peer(name)
            || split_numbered_name(name).is_some_and(|(_, plain)| is_peer(plain))
            || self.accepted.iter().any(|pattern| pattern.matches(name))
    }
}
