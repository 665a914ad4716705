//! Checks `edge`.

use std::collections::HashSet;
use std::fmt::Display;
use std::hash::Hash;

use super::checker::Checker;
use crate::config::document::Document;
use crate::config::edge::{Edge, Mode, Partner};

impl Checker<'_> {
    pub(super) fn edge(&mut self) {
        let Document { edge: Some(edge), node, peers, accept, .. } = self.document else { return };
        let own_realm = node.as_ref().map(|node| &node.realm);
        let mut realms = HashSet::from_iter(edge.home.all_realms(own_realm));
        let mut plmns = HashSet::from_iter(edge.home.plmns.iter());
        self.distinct("/edge/partners", "/id", "partner", edge.partners.iter().map(|partner| Some(&partner.id)));
        for (index, partner) in edge.partners.iter().enumerate() {
            let place = format!("/edge/partners/{index}");
            self.not_empty(format_args!("{place}/via"), Some(&partner.via));
            self.not_empty(format_args!("{place}/realms"), Some(&partner.all_realms()));
            self.one_owner(&place, partner.all_realms(), &mut realms);
            self.one_owner(&place, partner.plmns.iter(), &mut plmns);
            self.transit(&place, partner, edge);
            self.via(&place, partner);
        }
        let has_outside = peers.iter().any(|peer| !peer.trusted) || accept.iter().any(|rule| !rule.trusted);
        if has_outside && edge.home.plmns.is_empty() && edge.screening.mode != Mode::Off {
            self.findings.warning("/edge/home", "no IMSI counts as ours").suggest("add `plmns`");
        }
        if let Some(hide) = &edge.hide {
            self.within("/edge/hide/pseudonyms_per_host", hide.pseudonyms_per_host, 1..=64);
        }
    }

    /// Adds a partner's realms or PLMNs to `owned`, and reports those that are there already.
    fn one_owner<T: Display + Hash + Eq>(
        &mut self,
        place: &str,
        claimed: impl IntoIterator<Item = T>,
        owned: &mut HashSet<T>,
    ) {
        for item in claimed {
            if owned.contains(&item) {
                let fault = self.findings.fault(place, format_args!("{item} is ours, or another partner's"));
                fault.suggest("give it one owner");
            }
            owned.insert(item);
        }
    }

    fn transit(&mut self, place: &str, partner: &Partner, edge: &Edge) {
        let ids = || edge.partners.iter().map(|partner| partner.id.as_str());
        for id in partner.transit.iter() {
            if !ids().any(|known| known == id) {
                let fault = self.findings.fault(format!("{place}/transit"), format_args!("unknown partner `{id}`"));
                fault.suggest_nearest(id, ids(), "give the `id` of another");
            }
        }
    }

    fn via(&mut self, place: &str, partner: &Partner) {
        for peer in &self.document.peers {
            if peer.trusted && partner.via.iter().any(|via| via.matches(peer.host.as_ref())) {
                let problem = format_args!("{} is trusted, so it is not screened", peer.host);
                self.findings.warning(format!("{place}/via"), problem).suggest("give it \"trusted\": false");
            }
        }
    }
}
