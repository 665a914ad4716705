//! Checks `local`, in `peers` and `accept`.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use crate::config::check::checker::Checker;
use crate::config::document::Document;
use crate::config::peers::Peer;
use crate::config::transport::{Listener, Transport};
use crate::config::values::Address;
use crate::wire::Name;

impl Checker<'_> {
    /// A request for one of our names is never relayed, so no peer can have it too.
    pub(super) fn local_hosts(&mut self) {
        let Document { peers, accept, .. } = self.document;
        let taken: HashSet<&Name> = peers.iter().map(|peer| &peer.host).collect();
        let of_peers = peers.iter().enumerate().map(|(index, peer)| ("peers", index, &peer.local));
        let of_rules = accept.iter().enumerate().map(|(index, rule)| ("accept", index, &rule.local));
        for (list, index, local) in of_peers.chain(of_rules) {
            if local.host.as_ref().is_some_and(|host| taken.contains(host)) {
                let fault = self.findings.fault(format!("/{list}/{index}/local/host"), "this is a peer's name");
                fault.suggest("give each node a name of its own");
            }
        }
    }

    pub(super) fn local_address<Host>(&mut self, place: &str, peer: &Peer<Host>) {
        if peer.local.address.is_none() || self.findings.is_damaged(format!("{place}/connect")) {
            return;
        }
        let place = format!("{place}/local/address");
        let Some(local) = peer.local.socket_address() else {
            return self.findings.fault(place, "a name cannot be dialled from").suggest("give an IP address");
        };
        if peer.connect.is_empty() {
            let fault = self.findings.fault(place, "the peer is not dialled");
            return fault.suggest("remove the key: a peer that dials us reaches an address in `listen`");
        }
        // A name's addresses are known only when it is dialled.
        let remotes = peer.connect.iter().filter_map(|remote| Some(remote.to_socket_address(0)?.ip()));
        let of_each_family = [remotes.clone().find(IpAddr::is_ipv4), remotes.clone().find(IpAddr::is_ipv6)];
        if let Some(remote) = of_each_family.into_iter().flatten().find(|remote| !peer.can_dial(*remote)) {
            let fault = self.findings.fault(&place, format_args!("{remote} cannot be dialled from {}", local.ip()));
            fault.suggest("make both IPv4, or both IPv6");
        }
        if local.port() == 0 {
            return;
        }
        let destinations: HashSet<_> = peer.destinations().collect();
        if usize::from(peer.connections) > destinations.len() {
            let fault = self.findings.fault(&place, "one port allows only one connection to an address");
            fault.suggest("leave the port out, or lower `connections`");
        }
        let listen = &self.document.listen;
        if self.effort.affords(listen.len())
            && listen.iter().any(|listener| holds_port(listener, local, peer.transport))
        {
            self.findings.fault(&place, "a listener holds this port").suggest("give another port, or none");
        }
    }

    /// Two connections cannot have the same addresses and ports.
    pub(super) fn shared_local_ports(&mut self) {
        let mut first_users = HashMap::new();
        for (index, peer) in self.document.peers.iter().enumerate() {
            let Some(local) = peer.local.socket_address().filter(|local| local.port() != 0) else { continue };
            let default_port = Address::default_port(peer.tls.as_ref().is_some_and(|tls| !tls.inband));
            for remote in peer.connect.iter() {
                let ends = (peer.transport, local, &remote.host, remote.port.unwrap_or(default_port));
                let first = *first_users.entry(ends).or_insert(index);
                if first != index {
                    let first = self.findings.describe(format!("/peers/{first}"));
                    let problem = format!("{first} dials {remote} from the same port");
                    let place = format!("/peers/{index}/local/address");
                    self.findings.fault(place, problem).suggest("give another port, or none");
                }
            }
        }
    }
}

fn holds_port(listener: &Listener, local: SocketAddr, transport: Transport) -> bool {
    let Some(bound) = listener.socket_address() else { return false };
    let covers_listener = local.ip().is_unspecified() && local.is_ipv4() == bound.is_ipv4();
    listener.transport == transport && bound.port() == local.port() && (covers_listener || listener.covers(local.ip()))
}
