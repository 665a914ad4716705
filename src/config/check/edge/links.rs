//! Warns where a partner's links are not screened, do not exist, or disagree with its pool.

use std::collections::{HashMap, HashSet};

use super::entries::{Entries, Entry, Sharing};
use super::partners::Listed;
use super::realm_owners::RealmOwners;
use crate::config::check::checker::Checker;
use crate::config::edge::Edge;
use crate::config::routes::{Member, Pool};
use crate::config::values::Pattern;

const DISTRUST: &str = "give it \"trusted\": false";

impl Checker<'_> {
    /// Hundreds of partners may share a link or a pool, so each is reported once, at the first that has it.
    pub(super) fn links(&mut self, edge: &Edge, entries: &Entries, owners: &RealmOwners) {
        let pools: HashMap<_, _> = self.document.pools.iter().map(|pool| (&pool.id, pool)).collect();
        let mut seen_patterns = HashSet::new();
        let mut seen_pools = HashSet::new();
        let mut seen_pairs = HashSet::new();
        let mut reported = HashSet::new();
        for listed in Listed::all(edge) {
            let partner = listed.partner();
            for via in partner.via.iter() {
                if seen_patterns.insert(via) {
                    self.via(listed, via, entries, owners, &mut reported);
                }
            }
            let Some(pool) = partner.pool.as_ref().and_then(|id| pools.get(id)) else { continue };
            if seen_pools.insert(&pool.id) {
                self.trusted_members(listed, pool, entries, owners);
            }
            if !partner.via.is_empty() && seen_pairs.insert((&pool.id, &*partner.via)) {
                self.members_beyond_via(listed, pool, entries);
            }
        }
        for entry in entries.trusted().filter(|entry| !reported.contains(entry.host())) {
            let Some(partner) = owners.partner_of_some(entry.host(), self.effort) else { continue };
            let problem = format_args!(
                "{} is in a realm of partner `{}` and is trusted, so it is not screened",
                entry.host(),
                partner.id
            );
            self.findings.warning(entry.key("host"), problem).suggest(DISTRUST);
        }
    }

    /// `reported` holds the trusted entries' hosts that have had their warning.
    fn via<'e>(
        &mut self,
        listed: Listed,
        via: &Pattern,
        entries: &'e Entries,
        owners: &RealmOwners,
        reported: &mut HashSet<&'e Pattern>,
    ) {
        let Some(sharing) = entries.sharing_names(via, self.effort) else { return };
        let names_nobody = sharing.within.is_empty() && sharing.around.is_empty() && sharing.crossing.is_empty();
        if names_nobody && !entries.discovers_outside() {
            let problem = format_args!("{via} fits nothing in `peers` or `accept`, so no message can come by it");
            listed.warning(self.findings, "via", problem).suggest("correct it, or add the link");
        }
        for entry in trusted_links(via, &sharing, owners) {
            if reported.insert(entry.host()) {
                let problem = if entry.is_named() {
                    format!("{} is trusted, so it is not screened", entry.host())
                } else {
                    let place = self.findings.describe(entry.place());
                    format!("{place} admits {via} as trusted, so it is not screened")
                };
                let suggestion =
                    if entry.is_named() { DISTRUST } else { "give the link an entry with \"trusted\": false" };
                listed.warning(self.findings, "via", problem).suggest(suggestion);
            }
        }
    }

    /// A mate on standby is sound, as it screens at its own border.
    fn trusted_members(&mut self, listed: Listed, pool: &Pool, entries: &Entries, owners: &RealmOwners) {
        let is_outside = |member: &&Member| entries.is_outside_peer(&member.host);
        let is_trusted = |member: &&Member| entries.named(&member.host).is_some_and(Entry::is_trusted);
        let outside_tier = pool.peers.iter().filter(is_outside).map(|member| member.tier).min();
        for member in pool.peers.iter().filter(is_trusted) {
            let is_standby = outside_tier.is_some_and(|tier| member.tier > tier);
            if !is_standby || !owners.is_ours(&member.host) {
                let problem = format_args!(
                    "{} in pool `{}` is trusted, so what it is sent for the partner is not hidden, nor its answers \
                     screened",
                    member.host, pool.id
                );
                let warning = listed.warning(self.findings, "pool", problem);
                warning.suggest(format_args!("{DISTRUST}, or if it is the mate, a higher `tier` than the links"));
            }
        }
    }

    fn members_beyond_via(&mut self, listed: Listed, pool: &Pool, entries: &Entries) {
        if !self.effort.affords(pool.peers.len() * listed.partner().via.len()) {
            return;
        }
        let is_in_via = |member: &&Member| listed.partner().via.iter().any(|via| via.matches(member.host.as_ref()));
        let is_outside = |member: &&Member| entries.is_outside_peer(&member.host);
        let Some(member) = pool.peers.iter().filter(|member| !is_in_via(member)).find(is_outside) else { return };
        let problem = format_args!(
            "it lacks {} of pool `{}`, so the partner's answers and requests on that link will be refused",
            member.host, pool.id
        );
        listed.warning(self.findings, "via", problem).suggest("add it, or leave `via` out");
    }
}

/// The trusted entries that a link named by `via` would be admitted under.
fn trusted_links<'e>(via: &Pattern, sharing: &Sharing<'e>, owners: &RealmOwners) -> Vec<&'e Entry> {
    let Sharing { around, within, crossing } = sharing;
    if let Some(named) = around.iter().find(|entry| entry.is_named()) {
        return if named.is_trusted() { vec![named] } else { Vec::new() };
    }
    // A wide pattern that happens to fit our own nodes does not make them a carrier's.
    let is_foreign = |entry: &&Entry| match entry.host().base() {
        Some(name) => !owners.is_ours(name),
        None => *entry.host() != Pattern::Any,
    };
    let partial = within.iter().chain(crossing).copied();
    let mut links: Vec<_> = partial.filter(|entry| entry.is_trusted()).filter(is_foreign).collect();
    let has_named_link = within.iter().any(|entry| !entry.is_trusted() && entry.host() != via);
    // An untrusted entry's `from` takes its addresses from a trusted entry that comes before it.
    let has_own_addresses = around.iter().any(|entry| !entry.is_trusted() && !entry.admits_any_source());
    let has_untrusted = around.iter().any(|entry| !entry.is_trusted());
    let takes_link = |entry: &&&Entry| !has_untrusted || entry.admits_any_source();
    if !has_named_link && !has_own_addresses {
        links.extend(around.iter().take_while(|entry| entry.is_trusted()).find(takes_link));
    }
    links
}
