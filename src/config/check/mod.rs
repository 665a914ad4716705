//! Checks that a document's values are in range and agree with each other.

mod edge;
mod routes;
mod transport;

use std::collections::HashMap;
use std::fmt::Display;
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::document::Cores;
use super::rewrite::PeerRewrites;
use super::traffic::RateLimit;
use super::{Address, Document, Findings, Location, Peer, Timers, Transport};

/// RFC 7944 §9.1.
const DRMP: RangeInclusive<u8> = 0..=15;

pub fn check(document: &Document, findings: &mut Findings) {
    let mut checker = Checker { document, findings };
    checker.node();
    checker.listeners();
    document.admin.check(checker.findings);
    checker.limits();
    checker.traffic();
    checker.timers("/timers", &document.timers);
    checker.peers();
    checker.pools();
    checker.routes();
    checker.discovery();
    checker.edge();
    checker.bindings();
}

struct Checker<'a> {
    document: &'a Document,
    findings: &'a mut Findings,
}

impl Checker<'_> {
    fn node(&mut self) {
        let Document { version, node, cores, .. } = self.document;
        if *version != Document::version() {
            let fault = self.findings.fault("/version", format_args!("this release does not read version {version}"));
            fault.suggest("write version 1, or use a newer release");
        }
        if node.is_none() && !self.findings.is_damaged("/node") {
            self.findings.fault("", "the key `node` is missing").suggest("add it, with `host` and `realm`");
        }
        if let Some(workers) = &cores.workers
            && !(1..=Cores::MAX_WORKERS).contains(&workers.len())
        {
            let fault = self.findings.fault("/cores/workers", format_args!("{} workers", workers.len()));
            fault.suggest(format_args!("list 1 to {} CPUs", Cores::MAX_WORKERS));
        }
    }

    fn limits(&mut self) {
        let limits = self.document.limits;
        self.within("/limits/message_bytes", limits.message_bytes, 256..=16_000_000);
        self.within("/limits/pending", limits.pending, 1..=4_000_000);
        self.within("/limits/pending_bytes", limits.pending_bytes, limits.message_bytes..=1 << 40);
        self.within("/limits/send_queue_bytes", limits.send_queue_bytes, 4096..=1 << 28);
        let least_unread = limits.send_queue_bytes.saturating_add(limits.message_bytes);
        self.within("/limits/unread_bytes", limits.unread_bytes, least_unread..=1 << 30);
        self.within("/limits/handshakes", limits.handshakes, 1..=1_000_000);
        self.within("/limits/accepted_peers", limits.accepted_peers, 1..=1_000_000);
        self.within("/limits/redirects", limits.redirects, 0..=10_000_000);
    }

    fn traffic(&mut self) {
        let Document { load, overload, .. } = self.document;
        self.not_instant("/load/max_age", Some(load.max_age.0));
        self.not_instant("/overload/max_delay", Some(overload.max_delay.0));
        self.within("/overload/default_drmp", overload.default_drmp, DRMP);
    }

    fn bindings(&mut self) {
        let bindings = &self.document.bindings;
        self.within("/bindings/capacity", bindings.capacity, 1..=1_000_000_000);
        self.within("/bindings/queue", bindings.queue, 1..=1_000_000);
        self.not_instant("/bindings/lifetime", Some(bindings.lifetime.0));
        self.not_instant("/bindings/timeout", Some(bindings.timeout.0));
        self.within("/bindings/unbound", bindings.unbound.code().unwrap_or_default(), 3000..=5999);
        let is_for_redis = !bindings.sentinels.is_empty() || bindings.password_file.is_some() || bindings.tls.is_some();
        if is_for_redis && bindings.store == Location::Memory && !self.findings.is_damaged("/bindings") {
            self.findings.fault("/bindings/store", "other keys here are for Redis").suggest("give a redis:// URL");
        }
    }

    fn timers(&mut self, place: &str, timers: &Timers) {
        for (name, span) in timers.spans() {
            self.not_instant(format!("{place}/{name}"), span.map(|span| span.0));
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

    fn peers(&mut self) {
        let Document { node, peers, accept, .. } = self.document;
        self.distinct("/peers", "/host", "peer", peers.iter().map(|peer| Some(&peer.host)));
        for (index, peer) in peers.iter().enumerate() {
            self.peer(&format!("/peers/{index}"), peer);
            if node.as_ref().is_some_and(|node| node.host == peer.host) {
                let fault = self.findings.fault(format!("/peers/{index}/host"), "this is the router's own name");
                fault.suggest("give each node a name of its own");
            }
        }
        for (index, rule) in accept.iter().enumerate() {
            self.peer(&format!("/accept/{index}"), rule);
            if !rule.connect.is_empty() {
                let fault = self.findings.fault(format!("/accept/{index}/connect"), "a pattern cannot be dialled");
                fault.suggest("list the peer under `peers`");
            }
        }
    }

    fn peer<Host>(&mut self, place: &str, peer: &Peer<Host>) {
        self.within(format!("{place}/connections"), peer.connections, 1..=Peer::<Host>::MAX_CONNECTIONS);
        self.timers(&format!("{place}/timers"), &peer.timers);
        self.not_empty(format!("{place}/from"), peer.from.as_deref());
        self.not_empty(format!("{place}/advertise"), peer.advertise.as_deref());
        self.transport(place, peer.transport == Transport::Sctp, &peer.tls, &peer.sctp, !peer.connect.is_empty());
        self.rate_limit(place, peer.rate_limit);
        let PeerRewrites { requests_in, requests_out, answers_in, answers_out } = &peer.rewrite;
        for (key, steps) in [
            ("requests_in", requests_in),
            ("requests_out", requests_out),
            ("answers_in", answers_in),
            ("answers_out", answers_out),
        ] {
            self.steps(&format!("{place}/rewrite/{key}"), steps, key.starts_with("requests"));
        }
        self.within(format_args!("{place}/max_pending"), peer.max_pending.unwrap_or(1), 1..=u32::MAX);
        let ports = peer.connect.iter().map(|address| address.port.unwrap_or(Address::DIAMETER_PORT));
        if peer.transport == Transport::Sctp && ports.clone().min() != ports.max() {
            let fault = self.findings.fault(format!("{place}/connect"), "an SCTP association has one port");
            fault.suggest("give every address the same");
        }
        if let Some(index) = peer.connect.iter().position(|address| address.port == Some(0)) {
            self.findings
                .fault(format!("{place}/connect/{index}"), "port 0 cannot be dialled")
                .suggest("the usual one is 3868");
        }
    }

    fn rate_limit(&mut self, place: &str, limit: RateLimit) {
        for (key, rate) in [("in", limit.inbound), ("out", limit.outbound)] {
            self.within(format_args!("{place}/rate_limit/{key}"), rate.unwrap_or(1), 1..=u32::MAX);
        }
    }

    fn within<T: PartialOrd + Display>(&mut self, place: impl Display, value: T, range: RangeInclusive<T>) {
        if !range.contains(&value) {
            let fault = self.findings.fault(&place, format_args!("{value} is out of range"));
            fault.suggest(format_args!("give {} to {}", range.start(), range.end()));
        }
    }

    fn not_instant(&mut self, place: impl Display, duration: Option<Duration>) {
        if duration.is_some_and(|duration| duration < Duration::from_millis(1)) {
            self.findings.fault(&place, "the duration is too short").suggest("give 1ms or more");
        }
    }

    fn not_empty<T>(&mut self, place: impl Display, list: Option<&[T]>) {
        if list.is_some_and(<[T]>::is_empty) && !self.findings.is_damaged(&place) {
            self.findings.fault(&place, "the list is empty").suggest("give at least one value");
        }
    }

    /// Reports each item of `list` whose key an earlier one has.
    fn distinct<K: Hash + Eq>(&mut self, list: &str, field: &str, kind: &str, keys: impl Iterator<Item = Option<K>>) {
        let mut seen = HashMap::new();
        for (index, key) in keys.enumerate().filter_map(|(index, key)| Some((index, key?))) {
            let first = *seen.entry(key).or_insert(index);
            if first != index && !self.findings.is_full() {
                let first = self.findings.describe(format!("{list}/{first}"));
                let fault = self.findings.fault(format!("{list}/{index}{field}"), format_args!("duplicate {kind}"));
                fault.suggest(format_args!("{first} is the same, so remove or rename one"));
            }
        }
    }
}
