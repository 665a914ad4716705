//! Checks `listen`, `discovery`, and the `tls` and `sctp` sections.

use super::Checker;
use crate::config::{Document, Sctp, Tls, Transport};

impl Checker<'_> {
    pub(super) fn listeners(&mut self) {
        let listen = &self.document.listen;
        for (index, listener) in listen.iter().enumerate() {
            let place = format!("/listen/{index}");
            if listener.socket_address().is_none() {
                let fault = self.findings.fault(format!("{place}/address"), "a name cannot be listened on");
                fault.suggest("give an IP address of this machine");
            }
            if listener.tls.as_ref().is_some_and(|tls| tls.inband) {
                let fault =
                    self.findings.fault(format!("{place}/tls/inband"), "in-band TLS begins on a plain listener");
                fault.suggest("move `tls` to the peer's entry");
            }
            self.transport(&place, listener.transport == Transport::Sctp, &listener.tls, &listener.sctp, false);
        }
        let keys = listen.iter().map(|listener| Some((listener.socket_address()?, listener.transport)));
        self.distinct("/listen", "/address", "listener", keys.map(|key| key.filter(|(at, _)| at.port() != 0)));
    }

    pub(super) fn discovery(&mut self) {
        let Document { discovery, routes, .. } = self.document;
        let is_used = routes.iter().flatten().any(|route| route.discover);
        if is_used && discovery.networks.is_empty() && !self.findings.is_damaged("/discovery") {
            let fault = self.findings.fault("/discovery/networks", "a name server could have any address dialled");
            fault.suggest("list the address ranges of the peers that may be discovered");
        }
        if discovery.name_servers.iter().any(|server| server.to_socket_address(0).is_none()) {
            self.findings
                .fault("/discovery/name_servers", "a name server cannot be a name")
                .suggest("give IP addresses");
        }
        self.not_empty("/discovery/transports", Some(&discovery.transports));
        self.within("/discovery/max_peers", discovery.max_peers, 1..=100_000);
        self.within("/discovery/queue", discovery.queue, 1..=100_000);
        self.not_instant("/discovery/wait", Some(discovery.wait.0));
        self.not_instant("/discovery/idle", Some(discovery.idle.0));
        self.rate_limit("/discovery", discovery.rate_limit);
        let is_sctp = discovery.transports.contains(&Transport::Sctp);
        self.transport("/discovery", is_sctp, &discovery.tls, &discovery.sctp, true);
    }

    pub(super) fn transport(
        &mut self,
        place: &str,
        is_sctp: bool,
        tls: &Option<Tls>,
        sctp: &Option<Sctp>,
        dials: bool,
    ) {
        let tls_place = format!("{place}/tls");
        match tls {
            Some(_) if is_sctp => {
                let fault = self.findings.fault(tls_place, "`tls` with `sctp` would be DTLS, which is not supported");
                fault.suggest("protect SCTP with IPsec, or use TCP");
            }
            Some(tls) if tls.ca.is_none() && (dials || tls.mutual) && !self.findings.is_damaged(&tls_place) => {
                let fault = self.findings.fault(tls_place, "the other side's certificate cannot be checked");
                fault.suggest("add `ca`");
            }
            _ => {}
        }
        let (place, Some(sctp)) = (format!("{place}/sctp"), sctp) else { return };
        if !is_sctp {
            self.findings.fault(&place, "the transport is not SCTP").suggest("set the transport to `sctp`");
        } else if !dials && !place.starts_with("/listen") {
            self.findings.fault(&place, "the peer is not dialled").suggest("give these settings to the listener");
        }
        let Sctp { streams, path_retransmissions, retransmissions, heartbeat, rto_initial, rto_min, rto_max, .. } =
            *sctp;
        for (key, count) in
            [("streams", streams), ("path_retransmissions", path_retransmissions), ("retransmissions", retransmissions)]
        {
            self.within(format_args!("{place}/{key}"), count.unwrap_or(1), 1..=1024);
        }
        for (key, span) in
            [("heartbeat", heartbeat), ("rto_initial", rto_initial), ("rto_min", rto_min), ("rto_max", rto_max)]
        {
            self.not_instant(format_args!("{place}/{key}"), span.map(|span| span.0));
        }
        if rto_min.zip(rto_max).is_some_and(|(least, most)| least.0 > most.0) {
            self.findings.fault(format!("{place}/rto_min"), "it is longer than `rto_max`").suggest("swap them");
        }
    }
}
