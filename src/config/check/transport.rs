//! Checks `listen`, `discovery`, and the `tls` and `sctp` sections.

use std::time::Duration;

use super::checker::Checker;
use crate::config::document::Document;
use crate::config::transport::{Listener, Sctp, Tls, Transport};

/// How long a peer usually holds back the SACK for a lone packet. It is Linux's `net.sctp.sack_timeout`.
const DELAYED_SACK: Duration = Duration::from_millis(200);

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
        // Port 0 may repeat, since each listener is then given a port of its own.
        let key = |listener: &Listener| {
            let address = listener.socket_address().filter(|address| address.port() != 0)?;
            Some((address, listener.transport))
        };
        self.distinct("/listen", "/address", "listener", listen.iter().map(key));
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
        self.at_least_1ms("/discovery/wait", Some(discovery.wait.0));
        self.at_least_1ms("/discovery/idle", Some(discovery.idle.0));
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
        let Some(sctp) = sctp else { return };
        let place = format!("{place}/sctp");
        if !is_sctp {
            self.findings.fault(&place, "the transport is not SCTP").suggest("set the transport to `sctp`");
        } else if !dials && !place.starts_with("/listen") {
            self.findings.fault(&place, "the peer is not dialled").suggest("give these settings to the listener");
        }
        self.sctp(&place, sctp);
    }

    fn sctp(&mut self, place: &str, sctp: &Sctp) {
        let counts = [
            ("streams", sctp.streams),
            ("path_retransmissions", sctp.path_retransmissions),
            ("retransmissions", sctp.retransmissions),
        ];
        for (key, count) in counts {
            self.within(format_args!("{place}/{key}"), count.unwrap_or(1), 1..=1024);
        }
        let timers = [
            ("heartbeat", sctp.heartbeat),
            ("rto_initial", sctp.rto_initial),
            ("rto_min", sctp.rto_min),
            ("rto_max", sctp.rto_max),
        ];
        for (key, span) in timers {
            self.at_least_1ms(format_args!("{place}/{key}"), span.map(|span| span.0));
        }
        if let (Some(least), Some(most)) = (sctp.rto_min, sctp.rto_max)
            && least.0 > most.0
        {
            self.findings.fault(format!("{place}/rto_min"), "it is longer than `rto_max`").suggest("swap them");
        }
        self.rto_above_delayed_sack(place, sctp);
    }

    /// Each of the three can be the timeout in force: `rto_max` also caps the other two.
    fn rto_above_delayed_sack(&mut self, place: &str, sctp: &Sctp) {
        for (key, span) in [("rto_initial", sctp.rto_initial), ("rto_min", sctp.rto_min), ("rto_max", sctp.rto_max)] {
            if span.is_some_and(|span| span.0 <= DELAYED_SACK) {
                let problem = format_args!(
                    "a peer's delayed SACK usually takes {DELAYED_SACK:?}, so data that has arrived would be sent \
                     again, and a sound path taken to be down"
                );
                let warning = self.findings.warning(format!("{place}/{key}"), problem);
                warning.suggest("give 300ms or more, unless the peer's SACK delay is shorter");
            }
        }
    }
}
