//! Checks `edge`, and the steps of rewrites.

use std::collections::HashSet;

use super::Checker;
use crate::config::{Document, Edge, Mode, Step, Steps};

const MAX_STEPS: usize = 64;

impl Checker<'_> {
    pub(super) fn edge(&mut self) {
        let Document { edge: Some(edge), node, peers, accept, .. } = self.document else { return };
        let mut realms = HashSet::<_>::from_iter(edge.home.all_realms(node.as_ref().map(|node| &node.realm)));
        let mut plmns = HashSet::<_>::from_iter(edge.home.plmns.iter());
        self.distinct("/edge/partners", "/id", "partner", edge.partners.iter().map(|partner| Some(&partner.id)));
        for (index, partner) in edge.partners.iter().enumerate() {
            let place = format!("/edge/partners/{index}");
            self.not_empty(format_args!("{place}/via"), Some(&partner.via));
            self.not_empty(format_args!("{place}/realms"), Some(&partner.all_realms()));
            let taken = partner
                .all_realms()
                .into_iter()
                .filter(|realm| !realms.insert(realm.clone()))
                .map(|realm| realm.to_string());
            for taken in taken.chain(partner.plmns.iter().filter(|plmn| !plmns.insert(plmn)).map(ToString::to_string)) {
                self.findings
                    .fault(&place, format_args!("{taken} is ours, or another partner's"))
                    .suggest("give it one owner");
            }
            let ids = || edge.partners.iter().map(|partner| partner.id.as_str());
            for unknown in partner.transit.iter().filter(|id| ids().all(|known| known != *id)) {
                let fault =
                    self.findings.fault(format!("{place}/transit"), format_args!("unknown partner `{unknown}`"));
                fault.suggest_nearest(unknown, ids(), "give the `id` of another");
            }
            for peer in peers
                .iter()
                .filter(|peer| peer.trusted && partner.via.iter().any(|via| via.matches(peer.host.as_ref())))
            {
                let warning = self
                    .findings
                    .warning(format!("{place}/via"), format_args!("{} is trusted, so it is not screened", peer.host));
                warning.suggest("give it \"trusted\": false");
            }
        }
        let has_outside = peers.iter().any(|peer| !peer.trusted) || accept.iter().any(|rule| !rule.trusted);
        if has_outside && edge.home.plmns.is_empty() && edge.screening.mode != Mode::Off {
            self.findings.warning("/edge/home", "no IMSI counts as ours").suggest("add `plmns`");
        }
        if let Some(hide) = &edge.hide {
            self.within("/edge/hide/pseudonyms_per_host", hide.pseudonyms_per_host, 1..=64);
        }
    }

    pub(super) fn steps(&mut self, place: &str, steps: &Steps, on_requests: bool) {
        if steps.len() > MAX_STEPS {
            self.findings
                .fault(place, format_args!("{} steps", steps.len()))
                .suggest(format_args!("give {MAX_STEPS} at most"));
        }
        let knows_plmns =
            |edge: &Edge| !edge.home.plmns.is_empty() || edge.partners.iter().any(|partner| !partner.plmns.is_empty());
        for (index, step) in steps.iter().enumerate() {
            let (problem, suggestion) = match **step {
                Step::MapResult { .. } if on_requests => {
                    ("a request has no result", "move the step to those for answers")
                }
                Step::SetEpcRealm(_) if !on_requests => {
                    ("an answer has no IMSI", "move the step to those for requests")
                }
                Step::SetEpcRealm(_) if !self.document.edge.as_ref().is_some_and(knows_plmns) => {
                    ("no PLMN is known, so the length of an MNC is not", "list them in edge.home and edge.partners")
                }
                _ => continue,
            };
            self.findings.fault(format!("{place}/{index}"), problem).suggest(suggestion);
        }
    }
}
