//! Checks `peers`, `accept`, `timers` and `dscp`.

mod local;

use std::time::Duration;

use super::checker::Checker;
use super::rewrite::Applies;
use crate::config::document::Document;
use crate::config::peers::{Advertise, Deliveries, Peer, Timers};
use crate::config::transport::Transport;
use crate::config::values::{Address, Application, Pattern};
use crate::wire::Name;
use crate::wire::codes::application;

/// RFC 2474 §3.
const MAX_DSCP: u8 = 63;

impl Checker<'_> {
    pub(super) fn timers(&mut self, place: &str, timers: &Timers) {
        for (name, span) in timers.spans() {
            self.at_least_1ms(format!("{place}/{name}"), span.map(|span| span.0));
        }
        if let Some(factor) = timers.reconnect_backoff {
            self.within(format!("{place}/reconnect_backoff"), factor, 1.0..=100.0);
        }
        if timers.watchdog.is_some_and(|span| span.0 < Duration::from_secs(6)) {
            let warning =
                self.findings.warning(format!("{place}/watchdog"), "under the 6s that RFC 3539 §3.4.1 requires");
            warning.suggest("a short stall will fail the peer over");
        }
    }

    pub(super) fn peers(&mut self) {
        let Document { node, listen, peers, accept, .. } = self.document;
        let deliveries = Deliveries::new(self.document);
        self.distinct("/peers", "/host", "peer", peers.iter().map(|peer| Some(&peer.host)));
        for (index, peer) in peers.iter().enumerate() {
            self.peer(&format!("/peers/{index}"), peer);
            self.routed_applications(&format!("/peers/{index}"), peer, Some(&peer.host), &deliveries);
            if node.as_ref().is_some_and(|node| node.host == peer.host) {
                let fault = self.findings.fault(format!("/peers/{index}/host"), "this is the router's own name");
                fault.suggest("give each node a name of its own");
            }
        }
        for (index, rule) in accept.iter().enumerate() {
            self.peer(&format!("/accept/{index}"), rule);
            let host = if let Pattern::Exactly(host) = &rule.host { Some(host) } else { None };
            self.routed_applications(&format!("/accept/{index}"), rule, host, &deliveries);
            if !rule.connect.is_empty() {
                let fault = self.findings.fault(format!("/accept/{index}/connect"), "a pattern cannot be dialled");
                fault.suggest("list the peer under `peers`");
            }
        }
        self.local_hosts();
        self.shared_local_ports();
        for (index, listener) in listen.iter().enumerate() {
            self.dscp(&format!("/listen/{index}"), listener.dscp);
        }
    }

    fn dscp(&mut self, place: &str, dscp: Option<u8>) {
        self.within(format_args!("{place}/dscp"), dscp.unwrap_or_default(), 0..=MAX_DSCP);
    }

    fn routed_applications<Host>(
        &mut self,
        place: &str,
        peer: &Peer<Host>,
        host: Option<&Name>,
        deliveries: &Deliveries,
    ) {
        if peer.advertise != Some(Advertise::Routed) || self.findings.is_damaged("/routes") {
            return;
        }
        if !self.effort.affords(deliveries.steps_to(host)) {
            return;
        }
        let place = format!("{place}/advertise");
        let finding = match deliveries.to(host)[..] {
            [] => self.findings.fault(place, "no route delivers any application for this peer"),
            [Application(application::RELAY)] => {
                self.findings.warning(place, "no route names an application for this peer, so relay is announced")
            }
            _ => return,
        };
        finding.suggest("give a route `match.application`, or list the applications here");
    }

    fn peer<Host>(&mut self, place: &str, peer: &Peer<Host>) {
        self.within(format!("{place}/connections"), peer.connections, 1..=Peer::<Host>::MAX_CONNECTIONS);
        self.timers(&format!("{place}/timers"), &peer.timers);
        self.not_empty(format!("{place}/from"), peer.from.as_deref());
        self.not_empty(format!("{place}/advertise"), peer.advertised());
        self.local_address(place, peer);
        self.dscp(place, peer.dscp);
        let is_sctp = peer.transport == Transport::Sctp;
        let dials = !peer.connect.is_empty();
        self.transport(place, is_sctp, &peer.tls, &peer.sctp, dials);
        self.rate_limit(place, peer.rate_limit);
        let rewrite = &peer.rewrite;
        self.steps(&format!("{place}/rewrite/requests_in"), &rewrite.requests_in, Applies::ToRequests);
        self.steps(&format!("{place}/rewrite/requests_out"), &rewrite.requests_out, Applies::ToRequests);
        self.steps(&format!("{place}/rewrite/answers_in"), &rewrite.answers_in, Applies::ToAnswers);
        self.steps(&format!("{place}/rewrite/answers_out"), &rewrite.answers_out, Applies::ToAnswers);
        self.within(format_args!("{place}/max_pending"), peer.max_pending.unwrap_or(1), 1..=u32::MAX);
        let ports = peer.connect.iter().map(|address| address.port.unwrap_or(Address::DIAMETER_PORT));
        if is_sctp && ports.clone().min() != ports.max() {
            let fault = self.findings.fault(format!("{place}/connect"), "an SCTP association has one port");
            fault.suggest("give every address the same");
        }
        if let Some(index) = peer.connect.iter().position(|address| address.port == Some(0)) {
            self.findings
                .fault(format!("{place}/connect/{index}"), "port 0 cannot be dialled")
                .suggest("the usual one is 3868");
        }
    }
}
