//! Warns where admission lets the outside pass for the inside, or will refuse a peer that is meant to connect.

use std::collections::{HashMap, HashSet};

use super::entries::{Entries, Entry};
use super::realm_owners::RealmOwners;
use crate::config::check::checker::Checker;
use crate::config::transport::{Listener, Tls, Transport};
use crate::config::values::{Network, Pattern};

impl Checker<'_> {
    pub(super) fn admission(&mut self, entries: &Entries, owners: &RealmOwners) {
        self.listeners_have_peers(entries);
        let has_border = self.document.edge.is_some() || entries.untrusted().next().is_some();
        if !has_border || !entries.has_outside() {
            return;
        }
        self.claimable_inside_names(entries);
        self.addresses_of_both_sides(entries);
        let listeners = one_of_each_kind(self.document.listen.iter());
        for entry in entries.untrusted() {
            self.covered_home_names(entry, entries, owners);
            self.claimable_permissions(entry, &listeners);
        }
        if self.document.edge.as_ref().is_some_and(|edge| edge.hide.is_some()) {
            self.wildcard_associations(entries);
        }
    }

    fn listeners_have_peers(&mut self, entries: &Entries) {
        let listen = &self.document.listen;
        let Some(first_outside) = listen.iter().position(|listener| !listener.trusted) else { return };
        if !entries.has_outside() {
            let problem = "no peer is untrusted, so every CER here will be refused";
            let warning = self.findings.warning(format!("/listen/{first_outside}/trusted"), problem);
            warning.suggest("give each carrier's link \"trusted\": false");
        }
        if listen.iter().any(|listener| listener.trusted) {
            return;
        }
        for entry in entries.trusted().filter(|entry| entry.settings().connect.is_empty()) {
            let problem = format_args!("every listener is the outside's, so {} will be refused", entry.host());
            self.findings.warning(entry.place(), problem).suggest("add a listener for the inside");
        }
    }

    fn claimable_inside_names(&mut self, entries: &Entries) {
        let listen = &self.document.listen;
        // An outside with a listener of its own is taken to reach no other, unless that is on every address.
        let outside_has_listener = listen.iter().any(|listener| !listener.trusted);
        let is_exposed = |listener: &&Listener| listener.trusted && (!outside_has_listener || listener.is_wildcard());
        let exposed = one_of_each_kind(listen.iter().filter(is_exposed));
        for entry in entries.trusted() {
            if exposed.iter().any(|listener| admits_anybody(entry, listener)) {
                let problem = format_args!(
                    "{} is trusted and can be claimed from any address that is not given to the outside",
                    entry.host()
                );
                let warning = self.findings.warning(entry.place(), problem);
                warning.suggest("give it `from` or mutual TLS, or give each side a listener on an address of its own");
            }
        }
    }

    fn addresses_of_both_sides(&mut self, entries: &Entries) {
        let listen = &self.document.listen;
        if !listen.iter().any(|listener| listener.trusted) {
            return;
        }
        let effort = self.effort;
        let is_listened_on = |range: &Network| {
            let holds = |listener: &Listener| !listener.is_wildcard() && listener.covers(range.0.addr());
            !effort.affords(listen.len()) || listen.iter().any(holds)
        };
        let mut outside = HashMap::new();
        for entry in entries.untrusted() {
            let destinations = entry.settings().remote_destinations().filter(|range| !is_listened_on(range));
            for range in entry.settings().source_ranges().chain(destinations) {
                outside.entry(range.0).or_insert(entry);
            }
        }
        for entry in entries.trusted() {
            let settings = entry.settings();
            // An address that it is only dialled at admits nobody if its `from` lacks that.
            let sources = settings.from.as_ref().map_or(0, |ranges| ranges.len());
            let admits = |range: &Network| effort.affords(sources) && settings.admits_source(range.0.addr());
            let mut shared = settings.own_ranges().filter_map(|range| Some((range, outside.get(&range.0)?)));
            let Some((range, other)) = shared.find(|(range, _)| admits(range)) else { continue };
            let other = self.findings.describe(other.place());
            let problem = format_args!(
                "{range} is given to the untrusted {other} too, so the outside can claim {} from there",
                entry.host()
            );
            self.findings.warning(entry.place(), problem).suggest("give each side addresses of its own");
        }
    }

    fn covered_home_names(&mut self, entry: &Entry, entries: &Entries, owners: &RealmOwners) {
        if entry.is_named() {
            return;
        }
        let pattern = entry.host();
        let Some(own) = self.withheld_realm(pattern, owners).or_else(|| self.withheld_hosts(pattern, entries)) else {
            return;
        };
        let extent = if pattern.covers(&own) { "" } else { "some of " };
        let problem = format_args!("it is untrusted and covers {extent}our own {own}, which it will refuse");
        self.findings.warning(entry.key("host"), problem).suggest("give a pattern that fits only the carrier's names");
    }

    /// The names below a home realm, if an untrusted pattern fits some of them and is no exception to that realm.
    fn withheld_realm(&self, pattern: &Pattern, owners: &RealmOwners) -> Option<Pattern> {
        if !self.effort.affords(owners.home_domains().len()) {
            return None;
        }
        let realms = owners.home_domains().iter().filter(|realm| !pattern.is_strictly_below(realm.as_ref()));
        realms.cloned().map(Pattern::Below).find(|names| names.overlaps(pattern))
    }

    /// The same for the names of a trusted entry.
    fn withheld_hosts(&self, pattern: &Pattern, entries: &Entries) -> Option<Pattern> {
        let sharing = entries.sharing_names(pattern, self.effort)?;
        let has_no_exception = |wider: &&&Entry| match wider.host() {
            Pattern::Below(parent) => !pattern.is_strictly_below(parent.as_ref()),
            names => !names.has_any_depth(),
        };
        let mut others =
            sharing.within.iter().chain(&sharing.crossing).chain(sharing.around.iter().filter(has_no_exception));
        others.find(|other| other.is_trusted() && *other.host() != Pattern::Any).map(|other| other.host().clone())
    }

    /// These keys are the operator's choice for one carrier. They open the border if anybody can be that carrier.
    fn claimable_permissions(&mut self, entry: &Entry, listeners: &[&Listener]) {
        let settings = entry.settings();
        if !listeners.iter().any(|listener| admits_anybody(entry, listener)) {
            return;
        }
        let believed = settings.believe.or(false);
        let permissions = [
            ("follow_redirects", settings.follow_redirects == Some(true), "redirect our requests"),
            ("believe", believed.load || believed.overload || believed.priority, "steer or displace our traffic"),
        ];
        for (key, is_given, effect) in permissions {
            if is_given {
                let problem = format_args!("anybody can connect as {}, and then {effect}", entry.host());
                self.findings.warning(entry.key(key), problem).suggest("give it `from` or mutual TLS");
            }
        }
    }

    /// INIT and INIT ACK list every address that an association is bound to (RFC 9260 §5.1.2).
    fn wildcard_associations(&mut self, entries: &Entries) {
        let problem = "SCTP's own handshake shows the outside every address of this machine";
        let listen = &self.document.listen;
        let outside_has_listener = listen.iter().any(|listener| !listener.trusted);
        for (index, listener) in listen.iter().enumerate() {
            let serves_outside = !listener.trusted || !outside_has_listener;
            if serves_outside && listener.transport == Transport::Sctp && listener.is_wildcard() {
                let warning = self.findings.warning(format!("/listen/{index}/address"), problem);
                warning.suggest("give the outside a listener on the addresses that face it");
            }
        }
        for entry in entries.untrusted() {
            let settings = entry.settings();
            if settings.transport == Transport::Sctp && !settings.connect.is_empty() && settings.dials_from_wildcard() {
                self.findings.warning(entry.key("transport"), problem).suggest("give `local.address`");
            }
        }
    }
}

/// Whether the entry's name alone gets a caller in on this listener.
fn admits_anybody(entry: &Entry, listener: &Listener) -> bool {
    let settings = entry.settings();
    let has_transport = settings.transport == Transport::Tcp || listener.transport == Transport::Sctp;
    entry.admits_any_source() && has_transport && !is_mutual(&settings.tls) && !is_mutual(&listener.tls)
}

/// One listener for each kind that `admits_anybody` tells apart.
fn one_of_each_kind<'a>(listeners: impl Iterator<Item = &'a Listener>) -> Vec<&'a Listener> {
    let mut seen = HashSet::new();
    listeners.filter(|listener| seen.insert((listener.transport, is_mutual(&listener.tls)))).collect()
}

fn is_mutual(tls: &Option<Tls>) -> bool {
    tls.as_ref().is_some_and(|tls| tls.mutual)
}
