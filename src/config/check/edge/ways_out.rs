//! Warns where a way to a partner passes the border unscreened, or cannot be taken.

use std::collections::{HashMap, HashSet};

use super::entries::{Entries, Entry};
use super::partners::Listed;
use super::realm_owners::RealmOwners;
use crate::config::check::checker::Checker;
use crate::config::edge::Edge;
use crate::config::partner_links::PartnerLinks;
use crate::config::routes::{Member, Route};
use crate::config::values::Pattern;

impl Checker<'_> {
    /// A trusted peer that is no node of ours, in the pool of a route for a partner's realm, is that partner's carrier.
    pub(super) fn routes_to_partners(&mut self, entries: &Entries, owners: &RealmOwners) {
        let pools: HashMap<_, _> = self.document.pools.iter().map(|pool| (&pool.id, pool)).collect();
        let partner_of = |route: &Route| {
            let mut realms = route.matching.destination_realm.as_deref()?.iter().filter_map(Pattern::base);
            realms.find_map(|realm| owners.partner_of(realm))
        };
        let is_trusted_carrier = |member: &&Member| {
            let is_trusted = entries.named(&member.host).is_some_and(Entry::is_trusted);
            // One in a partner's realm has a warning of its own.
            is_trusted && !owners.is_ours(&member.host) && owners.partner_of(&member.host).is_none()
        };
        let mut reported = HashSet::new();
        for (index, route) in self.document.routes.iter().flatten().enumerate() {
            let Some(pool) = route.pool.as_ref().and_then(|id| pools.get(id)) else { continue };
            let Some(partner) = partner_of(route).filter(|_| reported.insert(&pool.id)) else { continue };
            let Some(member) = pool.peers.iter().find(is_trusted_carrier) else { continue };
            let problem =
                format_args!("{} leads to partner `{}` and is trusted, so it is not screened", member.host, partner.id);
            let warning = self.findings.warning(format!("/routes/{index}/pool"), problem);
            warning.suggest("give it \"trusted\": false, or if it is an agent of ours, a name in our realm");
        }
    }

    /// No request goes back to the peer that it came from (RFC 6733 §6.1.7).
    pub(super) fn transit_on_one_link(&mut self, edge: &Edge) {
        let document = self.document;
        if edge.all_partners().all(|partner| partner.transit.is_empty()) {
            return;
        }
        let links = PartnerLinks::new(document);
        let only_link = |partner| match &links.of(partner)[..] {
            [Pattern::Exactly(link)] => Some(link.clone()),
            _ => None,
        };
        let only_links: HashMap<_, _> =
            edge.all_partners().filter_map(|partner| Some((&partner.id, only_link(partner)?))).collect();
        for listed in Listed::all(edge) {
            let Some(link) = only_links.get(&listed.partner().id) else { continue };
            let Some(other) = listed.partner().transit.iter().find(|id| only_links.get(id) == Some(link)) else {
                continue;
            };
            let problem = format_args!(
                "partner `{other}` has only the same link, {link}, and a request never returns to its sender, so it gets 3002"
            );
            listed.warning(self.findings, "transit", problem).suggest("let the carrier route between them");
        }
    }
}
