//! Whose realm a name lies in.

use crate::config::document::Document;
use crate::config::edge::{Edge, Partner};
use crate::config::effort::Effort;
use crate::config::values::Pattern;
use crate::wire::{Name, NameMap, is_within};

pub struct RealmOwners<'a> {
    realms: NameMap<Owner<'a>>,
    /// The names below each partner's realms, in the order of the document.
    partners_hosts: Vec<(Pattern, &'a Partner)>,
    home_domains: Vec<Name>,
    /// What follows the first label of `node.host`.
    own_domain: Option<&'a [u8]>,
}

#[derive(Clone, Copy)]
enum Owner<'a> {
    Home,
    Partner(&'a Partner),
}

impl<'a> RealmOwners<'a> {
    pub fn new(document: &'a Document) -> RealmOwners<'a> {
        let mut realms = NameMap::default();
        let mut partners_hosts = Vec::new();
        for partner in document.edge.iter().flat_map(Edge::all_partners) {
            for realm in partner.all_realms() {
                realms.insert(&realm, Owner::Partner(partner));
                partners_hosts.push((Pattern::Below(realm), partner));
            }
        }
        let home_domains = document.home_domains();
        for realm in &home_domains {
            realms.insert(realm, Owner::Home);
        }
        let own_domain = document.node.as_ref().and_then(|node| Pattern::parents(node.host.as_ref()).next());
        RealmOwners { realms, partners_hosts, home_domains, own_domain }
    }

    pub fn home_domains(&self) -> &[Name] {
        &self.home_domains
    }

    /// The partner whose realm is the nearest that holds `name`.
    pub fn partner_of(&self, name: &Name) -> Option<&'a Partner> {
        match self.nearest(name)? {
            Owner::Partner(partner) => Some(partner),
            Owner::Home => None,
        }
    }

    /// A partner in whose realm all the pattern's names lie, or whose realm a `*` within its labels can spell.
    pub fn partner_of_some(&self, pattern: &Pattern, effort: &Effort) -> Option<&'a Partner> {
        let of_all = pattern.base().and_then(|name| self.partner_of(name));
        if of_all.is_some() || !matches!(pattern, Pattern::Wildcard(_)) || !effort.affords(self.partners_hosts.len()) {
            return of_all;
        }
        let is_spelt = |hosts: &Pattern| {
            let is_below_base = pattern.base().is_none_or(|base| hosts.is_strictly_below(base.as_ref()));
            is_below_base && hosts.overlaps(pattern)
        };
        self.partners_hosts.iter().find(|(hosts, _)| is_spelt(hosts)).map(|(_, partner)| *partner)
    }

    /// Whether it is in a home realm, or in this node's own domain, as a mate is.
    pub fn is_ours(&self, name: &Name) -> bool {
        match self.nearest(name) {
            Some(owner) => matches!(owner, Owner::Home),
            None => self.own_domain.is_some_and(|domain| is_within(name.as_ref(), domain)),
        }
    }

    fn nearest(&self, name: &Name) -> Option<Owner<'a>> {
        Pattern::with_parents(name.as_ref()).find_map(|realm| self.realms.get(realm).copied())
    }
}
