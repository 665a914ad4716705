//! Which addresses and listeners the configuration gives to the inside, and which to the outside.

use std::collections::HashMap;
use std::net::IpAddr;

use ipnet::IpNet;

use super::arrival::Arrival;
use crate::config::{Document, Network, Pattern, Peer};

pub struct Sides {
    /// The untrusted entries of `peers` and `accept`.
    outside_entries: Vec<Peer<Pattern>>,
    /// Each with the position in `outside_entries` of the first that names it.
    outside_sources: Ranges,
    outside_destinations: Ranges,
    inside: Ranges,
    has_edge: bool,
}

#[derive(Default)]
struct Ranges(HashMap<IpNet, usize>);

/// A range that holds an address.
#[derive(Clone, Copy)]
struct Holder {
    prefix_length: u8,
    entry: usize,
}

impl Sides {
    pub fn new(document: &Document) -> Sides {
        let mut sides = Sides {
            outside_entries: Vec::new(),
            outside_sources: Ranges::default(),
            outside_destinations: Ranges::default(),
            inside: Ranges::default(),
            has_edge: document.edge.is_some(),
        };
        for (position, entry) in document.peer_entries().enumerate() {
            if entry.trusted {
                sides.inside.insert(entry.own_ranges(), position);
                continue;
            }
            let position = sides.outside_entries.len();
            sides.outside_sources.insert(entry.source_ranges(), position);
            sides.outside_destinations.insert(entry.remote_destinations(), position);
            sides.outside_entries.push(entry);
        }
        sides
    }

    /// Whether the connection may be this entry's. A trusted entry is admitted from an outside address only if it
    /// names that address at least as narrowly itself.
    pub fn admit<Host>(&self, entry: &Peer<Host>, arrival: &Arrival) -> bool {
        if !entry.admits_source(arrival.source()) {
            return false;
        }
        if !entry.trusted {
            return true;
        }
        if !arrival.is_on_trusted_listener() {
            return false;
        }
        let Some(outside) = self.outside_holder(arrival) else { return true };
        let is_as_narrow = |range: &Network| range.0.prefix_len() >= outside.prefix_length;
        entry.own_ranges().filter(is_as_narrow).any(|range| range.0.contains(&arrival.source()))
    }

    /// Whether its listener is the outside's, or its address is and no trusted entry names that more narrowly.
    fn is_outside(&self, arrival: &Arrival) -> bool {
        if !arrival.is_on_trusted_listener() {
            return true;
        }
        let Some(outside) = self.outside_holder(arrival) else { return false };
        self.inside.narrowest(arrival.source()).is_none_or(|inside| inside.prefix_length <= outside.prefix_length)
    }

    /// Whether it must be told no more than the outside is. At an edge, that holds for every address that no trusted
    /// entry names.
    pub fn may_be_outside(&self, arrival: &Arrival) -> bool {
        self.is_outside(arrival) || (self.has_edge && self.inside.narrowest(arrival.source()).is_none())
    }

    /// The untrusted entry that a stranger is answered as. It does not depend on the name that the stranger claims.
    pub fn entry_for_stranger(&self, arrival: &Arrival) -> Option<&Peer<Pattern>> {
        if let Some(holder) = self.outside_holder(arrival) {
            return self.outside_entries.get(holder.entry);
        }
        let preference = |entry: &&Peer<Pattern>| (!entry.admits_source(arrival.source()), entry.local.host.is_none());
        self.outside_entries.iter().min_by_key(preference)
    }

    fn outside_holder(&self, arrival: &Arrival) -> Option<Holder> {
        // A peer that is dialled on this machine shares its address with every other program here.
        if !arrival.is_from_own_address()
            && let Some(destination) = self.outside_destinations.narrowest(arrival.source())
        {
            return Some(destination);
        }
        self.outside_sources.narrowest(arrival.source())
    }
}

impl Ranges {
    fn insert(&mut self, ranges: impl Iterator<Item = Network>, entry: usize) {
        for range in ranges {
            self.0.entry(range.0).or_insert(entry);
        }
    }

    fn narrowest(&self, address: IpAddr) -> Option<Holder> {
        if self.0.is_empty() {
            return None;
        }
        let mut widening = std::iter::successors(Some(IpNet::from(address)), IpNet::supernet);
        widening.find_map(|range| Some(Holder { prefix_length: range.prefix_len(), entry: *self.0.get(&range)? }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Transport;
    use crate::control::configuration::Config;

    /// Whether the first of `peers` is admitted from `source`, on a listener at 192.0.2.1.
    fn admits_first(peers: &str, source: &str) -> bool {
        let config = Config::parse(format!("node: {{host: dra.example.net, realm: example.net}}\npeers: {peers}"));
        let document = config.unwrap().document;
        let arrival = Arrival::new(source.parse().unwrap(), "192.0.2.1:3868".parse().unwrap(), Transport::Tcp, true);
        Sides::new(&document).admit(&document.peers[0], &arrival)
    }

    #[test]
    fn the_narrower_range_decides_and_a_tie_admits() {
        for (inside, outside, is_admitted) in [
            ("", "from: 10.1.0.0/16", false),
            ("", "from: 10.1.9.9/16", false),
            ("", "connect: 10.1.2.3", false),
            ("", "from: 0.0.0.0/0", true),
            ("", "from: 10.2.0.0/16", true),
            ("from: 0.0.0.0/0", "from: 10.1.0.0/16", false),
            ("from: 10.0.0.0/8", "from: 10.1.0.0/16", false),
            ("from: [10.0.0.0/8, 10.9.9.9]", "from: 10.1.0.0/16", false),
            ("from: 10.1.0.0/16", "from: 10.1.0.0/16", true),
            ("from: 10.1.2.0/24", "from: 10.1.0.0/16", true),
            ("from: 10.1.2.0/24", "from: 10.1.0.0/16, connect: 10.1.2.3", false),
            ("connect: 10.1.2.3", "from: 10.1.0.0/16", true),
        ] {
            let peers = format!("[{{host: hss.example.net, {inside}}}, {{host: hub.org, trusted: false, {outside}}}]");
            assert_eq!(admits_first(&peers, "10.1.2.3"), is_admitted, "{peers}");
            assert_eq!(admits_first(&peers, "::ffff:10.1.2.3"), is_admitted, "{peers}");
        }
    }

    #[test]
    fn an_address_of_this_machine_is_not_given_away_by_dialling_it() {
        for address in ["192.0.2.1", "127.0.0.1", "::1"] {
            let peers = |key| format!("[{{host: hss.net}}, {{host: hub.org, trusted: false, {key}: '{address}'}}]");
            assert!(admits_first(&peers("connect"), address), "{address}");
            assert!(!admits_first(&peers("from"), address), "{address}");
        }
    }
}
