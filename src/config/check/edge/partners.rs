//! Checks each partner's own keys.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::hash::Hash;

use super::entries::Entries;
use crate::config::check::checker::{Checker, similar};
use crate::config::edge::{Edge, Partner};
use crate::config::faults::{Fault, Findings};
use crate::config::prefix::Prefix;
use crate::config::routes::Pool;

const NOT_DIGITS: &str = "an IMSI is digits only";

/// A partner, and where it is written.
#[derive(Clone, Copy)]
pub struct Listed<'a> {
    partner: &'a Partner,
    /// Its position in `partners`. `None` for a row of `partners_file`.
    index: Option<usize>,
}

impl<'a> Listed<'a> {
    pub fn all(edge: &'a Edge) -> impl Iterator<Item = Listed<'a>> {
        let listed = |(index, partner)| Listed { partner, index: (index < edge.partners.len()).then_some(index) };
        edge.all_partners().enumerate().map(listed)
    }

    pub fn partner(self) -> &'a Partner {
        self.partner
    }

    /// `key` is empty for the partner as a whole.
    pub fn fault<'f>(self, findings: &'f mut Findings, key: &str, problem: impl Display) -> &'f mut Fault {
        findings.fault(self.place(key), self.text(key, problem))
    }

    pub fn warning<'f>(self, findings: &'f mut Findings, key: &str, problem: impl Display) -> &'f mut Fault {
        findings.warning(self.place(key), self.text(key, problem))
    }

    fn is_damaged(self, findings: &Findings, key: &str) -> bool {
        self.index.is_some() && findings.is_damaged(self.place(key))
    }

    fn place(self, key: &str) -> String {
        match self.index {
            Some(index) if key.is_empty() => format!("/edge/partners/{index}"),
            Some(index) => format!("/edge/partners/{index}/{key}"),
            None => "/edge/partners_file".into(),
        }
    }

    /// A row's place is the whole file, so the text says which row and column.
    fn text(self, key: &str, problem: impl Display) -> String {
        match self.index {
            Some(_) => problem.to_string(),
            None if key.is_empty() => format!("partner `{}`: {problem}", self.partner.id),
            None => format!("partner `{}`, {}: {problem}", self.partner.id, key.replace('/', ".")),
        }
    }
}

impl Checker<'_> {
    pub(super) fn partners(&mut self, edge: &Edge, entries: &Entries) {
        self.partner_count(edge);
        self.distinct_partners(edge);
        let own_realm = self.document.node.as_ref().map(|node| &node.realm);
        let mut realms = HashSet::from_iter(edge.home.all_realms(own_realm));
        let mut plmns = HashSet::from_iter(edge.home.plmns.iter());
        let leads_outside = |pool: &Pool| pool.peers.iter().any(|member| entries.is_outside_peer(&member.host));
        let pools = self.document.pools.iter().map(|pool| (pool.id.as_str(), leads_outside(pool))).collect();
        if !edge.home.imsi_prefixes.iter().all(Prefix::is_digits) {
            suggest_range(self.findings.fault("/edge/home/imsi_prefixes", NOT_DIGITS));
        }
        for listed in Listed::all(edge) {
            if self.findings.is_full() {
                return;
            }
            self.partner_values(listed);
            self.way_to_partner(listed, &pools);
            self.one_owner(listed, listed.partner.all_realms(), &mut realms);
            self.one_owner(listed, listed.partner.plmns.iter(), &mut plmns);
            for id in listed.partner.transit.iter() {
                if !self.knows_partner(id) && !self.findings.is_full() {
                    let fault = listed.fault(self.findings, "transit", format_args!("unknown partner `{id}`"));
                    let ids = edge.all_partners().map(|partner| partner.id.as_str());
                    fault.suggest_nearest(id, similar(id, ids), "give the `id` of another");
                }
            }
        }
        for (index, partner) in edge.partners.iter().enumerate() {
            self.rules(&format!("/edge/partners/{index}/rules"), &partner.rules);
        }
    }

    fn partner_count(&mut self, edge: &Edge) {
        let count = edge.all_partners().count();
        if count > Edge::MAX_PARTNERS {
            let place = if edge.partners.len() > Edge::MAX_PARTNERS { "/edge/partners" } else { "/edge/partners_file" };
            let fault = self.findings.fault(place, format_args!("there are {count} partners"));
            fault.suggest(format_args!("give at most {}", Edge::MAX_PARTNERS));
        }
    }

    fn distinct_partners(&mut self, edge: &Edge) {
        self.distinct("/edge/partners", "/id", "partner", edge.partners.iter().map(|partner| Some(&partner.id)));
        let mut ids = HashSet::new();
        for listed in Listed::all(edge) {
            let is_new = ids.insert(&listed.partner.id);
            if !is_new && listed.index.is_none() {
                listed.fault(self.findings, "", "duplicate partner").suggest("remove or rename one");
            }
        }
    }

    fn partner_values(&mut self, listed: Listed) {
        let Partner { realms, plmns, imsi_prefixes, rate_limit, .. } = listed.partner;
        let is_damaged = listed.is_damaged(self.findings, "realms") || listed.is_damaged(self.findings, "plmns");
        if realms.is_empty() && plmns.is_empty() && !is_damaged {
            listed.fault(self.findings, "realms", "the partner has no realm").suggest("give `realms` or `plmns`");
        }
        if !imsi_prefixes.iter().all(Prefix::is_digits) {
            suggest_range(listed.fault(self.findings, "imsi_prefixes", NOT_DIGITS));
        }
        for (key, limit) in [("rate_limit/in", rate_limit.inbound), ("rate_limit/out", rate_limit.outbound)] {
            if limit == Some(0) {
                listed.fault(self.findings, key, "0 is out of range").suggest(format_args!("give 1 to {}", u32::MAX));
            }
        }
    }

    /// `pools` says of each pool whether it has an untrusted member.
    fn way_to_partner(&mut self, listed: Listed, pools: &HashMap<&str, bool>) {
        let Partner { via, pool, .. } = listed.partner;
        let leads_outside = match pool.as_deref() {
            None => false,
            Some(id) if let Some(leads_outside) = pools.get(id) => *leads_outside,
            Some(id) => {
                let fault = listed.fault(self.findings, "pool", format_args!("unknown pool `{id}`"));
                let known = self.document.pools.iter().map(|pool| pool.id.as_str());
                return fault.suggest_nearest(id, similar(id, known), "add it to `pools`");
            }
        };
        if via.is_empty() && !leads_outside && !listed.is_damaged(self.findings, "") {
            let fault = listed.fault(self.findings, "via", "no link is the partner's");
            fault.suggest("give `via`, or a `pool` with an untrusted member");
        }
    }

    /// Adds a partner's realms or PLMNs to `owned`, and reports those that are there already.
    fn one_owner<T: Display + Hash + Eq>(
        &mut self,
        listed: Listed,
        claimed: impl IntoIterator<Item = T>,
        owned: &mut HashSet<T>,
    ) {
        for item in claimed {
            if owned.contains(&item) {
                let fault = listed.fault(self.findings, "", format_args!("{item} is ours, or another partner's"));
                fault.suggest("give it one owner");
            }
            owned.insert(item);
        }
    }
}

fn suggest_range(fault: &mut Fault) {
    fault.suggest("write a range as an object with `from` and `to`");
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::check::check;
    use crate::config::read;

    #[test]
    fn a_finding_in_the_file_is_placed_there_and_names_its_partner() {
        let text = "node: {host: dra.example.net, realm: example.net}\n\
            peers: [{host: hub.org, trusted: false}]\n\
            edge: {home: {plmns: 001-01}, partners: [{id: a, plmns: 001-02, via: hub.org, transit: b},\n  \
            {id: a, plmns: 001-03, via: hub.org}, {id: b, plmns: 001-04, via: ipx.org, rate_limit: {in: 0}}]}";
        let mut document = read(text.as_bytes(), &mut Findings::default()).unwrap();
        let edge = document.edge.as_mut().unwrap();
        edge.partners_from_file = edge.partners.split_off(1);
        let mut findings = Findings::default();
        check(&document, &mut findings);
        let (faults, warnings) = findings.finish();
        let texts = faults.iter().chain(&warnings).map(|finding| format!("{}: {}", finding.place, finding.problem));
        assert_eq!(
            Vec::from_iter(texts),
            [
                "edge.partners_file: partner `a`: duplicate partner",
                "edge.partners_file: partner `b`, rate_limit.in: 0 is out of range",
                "edge.partners_file: partner `b`, via: ipx.org fits nothing in `peers` or `accept`, so no message can \
                 come by it",
            ]
        );
    }
}
