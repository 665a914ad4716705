//! Checks `edge`, and the border that `trusted` draws with or without it.

mod admission;
mod entries;
mod imsi_owners;
mod links;
mod partners;
mod realm_owners;
mod rules;
mod ways_out;

use self::entries::Entries;
use self::realm_owners::RealmOwners;
use super::checker::Checker;
use crate::config::edge::{Check, Edge, Mode, Reaction};

/// Each with what is open if it is off.
const ESSENTIAL_CHECKS: [(Check, &str); 3] = [
    (Check::OriginRealm, "the outside may speak as us, or as any partner"),
    (Check::Transit, "the outside may reach any partner through us"),
    (Check::ImsiOrigin, "a partner may act on another's subscribers"),
];

impl Checker<'_> {
    pub(super) fn edge(&mut self) {
        let document = self.document;
        let entries = Entries::new(document);
        let owners = RealmOwners::new(document);
        // What is left of a faulty list would make a sound border look open.
        let is_whole = ["/listen", "/peers", "/accept"].iter().all(|list| !self.findings.is_damaged(list));
        if is_whole {
            self.outside_is_screened(&entries);
            self.admission(&entries, &owners);
        }
        let Some(edge) = &document.edge else { return };
        self.partners(edge, &entries);
        self.imsi_owners(edge);
        self.rules("/edge/screening/rules", &edge.screening.rules);
        if is_whole {
            self.links(edge, &entries, &owners);
            self.routes_to_partners(&entries, &owners);
            self.transit_on_one_link(edge);
        }
        if let Some(hide) = &edge.hide {
            self.within("/edge/hide/pseudonyms_per_host", hide.pseudonyms_per_host, 1..=64);
        }
    }

    fn outside_is_screened(&mut self, entries: &Entries) {
        match &self.document.edge {
            None if self.findings.is_damaged("/edge") => {}
            None => {
                let Some(entry) = entries.untrusted().next() else { return };
                let problem = "there is no `edge`, so untrusted peers are not screened, and they see our inner names";
                self.findings.warning(entry.key("trusted"), problem).suggest("add `edge`");
            }
            Some(_) if !entries.has_outside() => {
                let warning = self.findings.warning("/edge", "no peer is untrusted, so nothing is screened or hidden");
                warning.suggest("give each carrier's link \"trusted\": false");
            }
            Some(edge) => self.screening_mode(edge),
        }
    }

    fn screening_mode(&mut self, edge: &Edge) {
        if edge.screening.mode == Mode::Off {
            let warning = self.findings.warning("/edge/screening/mode", "the outside's messages pass unscreened");
            warning.suggest("give `enforce`, or `log` to see first what would be stopped");
        } else if edge.home.plmns.is_empty() && edge.home.imsi_prefixes.is_empty() {
            self.findings.warning("/edge/home", "no IMSI counts as ours").suggest("add `plmns`");
        }
        for (check, opening) in ESSENTIAL_CHECKS {
            if edge.screening.checks.get(&check) == Some(&Reaction::Off) {
                let warning = self.findings.warning(format!("/edge/screening/checks/{}", check.name()), opening);
                warning.suggest("make the exception for the partner that needs it");
            }
        }
    }
}
