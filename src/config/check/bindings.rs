//! Checks the keys of `bindings`.

use super::checker::Checker;
use crate::config::bindings::{Bindings, Location};

impl Checker<'_> {
    pub(super) fn bindings(&mut self) {
        let bindings = &self.document.bindings;
        self.within("/bindings/capacity", bindings.capacity, 1..=1_000_000_000);
        self.within("/bindings/queue", bindings.queue, 1..=1_000_000);
        self.at_least_1ms("/bindings/lifetime", Some(bindings.lifetime.0));
        self.at_least_1ms("/bindings/timeout", Some(bindings.timeout.0));
        self.within("/bindings/unbound", bindings.unbound.code().unwrap_or_default(), 3000..=5999);
        if !self.findings.is_damaged("/bindings") {
            self.store();
        }
        for (id, gateways) in &bindings.ip_domains {
            if id.is_empty() || (gateways.is_empty() && !self.findings.is_damaged("/bindings/ip_domains")) {
                let fault = self.findings.fault("/bindings/ip_domains", format_args!("the domain {id:?} is empty"));
                fault.suggest("give each IP-Domain-Id the Origin-Host of its gateways");
            }
        }
    }

    fn store(&mut self) {
        let Bindings { store, file, cluster, sentinels, password_file, tls, prefix, .. } = &self.document.bindings;
        let is_for_redis = cluster.is_some() || !sentinels.is_empty() || password_file.is_some() || tls.is_some();
        if is_for_redis && *store == Location::Memory {
            self.findings.fault("/bindings/store", "other keys here are for Redis").suggest("give a redis:// URL");
        }
        if matches!(store, Location::Redis(url) if url.contains(":hidden@")) {
            let warning =
                self.findings.warning("/bindings/store", "`hidden` is how a password is shown, not the password");
            warning.suggest("put the real one back, or the next start will not get into Redis");
        }
        if file.is_some() && *store != Location::Memory {
            let fault = self.findings.fault("/bindings/file", "only the embedded store has a file");
            fault.suggest("remove it, and set `appendonly yes` in Redis");
        }
        if cluster.is_some() && !sentinels.is_empty() {
            let fault = self.findings.fault("/bindings/sentinels", "a cluster fails over by itself");
            fault.suggest("give either `cluster` or `sentinels`");
        }
        if cluster.is_some() && prefix.contains('{') {
            let fault = self.findings.fault("/bindings/prefix", "a hash tag would put every key on one primary");
            fault.suggest("remove the braces");
        }
    }
}
