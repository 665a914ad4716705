//! Checks the keys that concern the node as a whole.

use super::checker::{Checker, DRMP};
use crate::config::document::{Cores, Document};

impl Checker<'_> {
    pub(super) fn node(&mut self) {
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

    pub(super) fn limits(&mut self) {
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

    pub(super) fn traffic(&mut self) {
        let Document { load, overload, .. } = self.document;
        self.at_least_1ms("/load/max_age", Some(load.max_age.0));
        self.at_least_1ms("/overload/max_delay", Some(overload.max_delay.0));
        self.within("/overload/default_drmp", overload.default_drmp, DRMP);
    }
}
