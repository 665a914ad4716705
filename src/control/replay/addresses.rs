//! What the two configurations, and a running router's links, say about addresses and realms.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use crate::config::{Address, Edge, Pattern, Transport};
use crate::control::configuration::Config;
use crate::control::connections::Listening;
use crate::control::core::Peering;
use crate::control::peers::Arrival;
use crate::peer::Identity;
use crate::wire::{Name, NameMap, PartnerId};

/// Where the two disagree, the one before the change holds, as the capture is likelier to be from then.
pub struct Addresses {
    identities: [Identity; 2],
    listening: [Listening; 2],
    /// The peers' ends of connections: those that we dial, and those of live links.
    sockets: HashMap<SocketAddr, Name>,
    /// The named peers that have each range in `from` or `connect`.
    ranges: HashMap<IpNet, Vec<Name>>,
    /// How each peer that is connected came in.
    arrivals: NameMap<Arrival>,
    /// The peers that each partner may use, by its realms.
    partners_links: NameMap<Vec<Pattern>>,
}

impl Addresses {
    pub fn new(before: &Peering, after: &Peering) -> Addresses {
        let both = [before, after];
        let mut addresses = Addresses {
            identities: both.map(|side| side.registry.identity().clone()),
            listening: both.map(|side| side.listening.clone()),
            sockets: HashMap::new(),
            ranges: HashMap::new(),
            arrivals: NameMap::default(),
            partners_links: NameMap::default(),
        };
        for entry in before.registry.entries() {
            let host = &entry.profile.config.host;
            for remote in entry.remotes() {
                addresses.sockets.insert(remote.address, host.clone());
                if let Some(arrival) = remote.arrival {
                    addresses.arrivals.insert(host, arrival);
                }
            }
        }
        for side in both {
            addresses.add_configuration(&side.registry.config);
        }
        addresses
    }

    pub fn is_our_name(&self, name: &[u8]) -> bool {
        self.identities.iter().any(|identity| identity.is_named(name))
    }

    /// A listener on every address tells nothing, since servers use the same port.
    pub fn is_our_listener(&self, address: SocketAddr) -> bool {
        let listens = |listening: &Listening, transport| {
            listening.settings_at(address, transport).is_some_and(|listener| !listener.is_wildcard())
        };
        self.listening.iter().any(|listening| listens(listening, Transport::Tcp) || listens(listening, Transport::Sctp))
    }

    pub fn peer_at(&self, address: SocketAddr) -> Option<&Name> {
        self.sockets.get(&address)
    }

    /// The peers with the narrowest range that holds the address.
    pub fn peers_around(&self, address: IpAddr) -> &[Name] {
        let mut widening = std::iter::successors(Some(IpNet::from(address.to_canonical())), IpNet::supernet);
        widening.find_map(|range| self.ranges.get(&range)).map_or(&[], Vec::as_slice)
    }

    pub fn live_arrival(&self, host: &Name) -> Option<Arrival> {
        self.arrivals.get(host.as_ref()).copied()
    }

    /// The peers that the partner with this realm may use.
    pub fn links_of_realm(&self, realm: &[u8]) -> &[Pattern] {
        self.partners_links.get(realm).map_or(&[], Vec::as_slice)
    }

    fn add_configuration(&mut self, config: &Config) {
        let document = &config.document;
        for peer in &document.peers {
            let port = Address::default_port(peer.tls.as_ref().is_some_and(|tls| !tls.inband));
            for address in peer.connect.iter().filter_map(|address| address.to_socket_address(port)) {
                self.sockets.entry(address).or_insert_with(|| peer.host.clone());
            }
            for range in peer.source_ranges().chain(peer.remote_destinations()) {
                self.ranges.entry(range.0).or_default().push(peer.host.clone());
            }
        }
        let Some(border) = &config.border else { return };
        for partner in document.edge.iter().flat_map(Edge::all_partners) {
            let links = border.links_of(PartnerId::of(&partner.id));
            for realm in partner.all_realms() {
                self.partners_links.get_or_insert_with(&realm, || links.to_vec());
            }
        }
    }
}
