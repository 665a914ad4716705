//! What the peers' names in a configuration tell of which side a name is on. They need lie in nobody's realm.

use crate::config::{Document, Edge, Pattern, Wildcards};
use crate::peer::split_numbered_name;
use crate::wire::{Name, NameMap};

#[derive(Debug)]
pub struct InsideNames {
    trusted: Names,
    untrusted: Names,
    /// Those that this node and its trusted peers lie in, and nothing outside does. Hosts behind a mate are there too.
    domains: NameMap<()>,
}

/// Those of `peers` and `accept`, on one side. `*` tells nothing.
#[derive(Debug, Default)]
struct Names {
    hosts: NameMap<()>,
    parents: NameMap<()>,
    wildcards: Wildcards,
}

impl InsideNames {
    pub fn new(document: &Document) -> InsideNames {
        let trusted = Names::of(document, true);
        let untrusted = Names::of(document, false);
        let partners = document.edge.iter().flat_map(Edge::all_partners);
        let partners_realms: Vec<_> = partners.flat_map(|partner| partner.all_realms()).collect();
        let outside = untrusted.hosts.iter().chain(untrusted.parents.iter()).map(|(name, ())| name);
        let outside = outside.chain(untrusted.wildcards.iter().filter_map(|wildcard| wildcard.domain()));
        let mut shared = NameMap::default();
        for domain in
            outside.chain(&partners_realms).flat_map(|name| Pattern::with_parents(name.as_ref())).filter_map(Name::new)
        {
            shared.insert(&domain, ());
        }

        let inside = trusted.hosts.iter().map(|(name, ())| name).chain(document.node.as_ref().map(|node| &node.host));
        let mut domains = NameMap::default();
        let of_hosts = inside.filter_map(|host| Pattern::parents(host.as_ref()).next()).filter_map(Name::new);
        let of_wildcards = trusted.wildcards.iter().filter_map(|wildcard| wildcard.parent().cloned());
        for domain in of_hosts.chain(of_wildcards) {
            if shared.get(domain.as_ref()).is_none() {
                domains.insert(&domain, ());
            }
        }
        InsideNames { trusted, untrusted, domains }
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.trusted.contains(name) || Pattern::with_parents(name).any(|domain| self.domains.get(domain).is_some())
    }

    pub fn is_outside_link(&self, name: &[u8]) -> bool {
        self.untrusted.hosts.get(name).is_some() || (self.untrusted.contains(name) && !self.contains(name))
    }
}

impl Names {
    fn of(document: &Document, trusted: bool) -> Names {
        let mut names = Names::default();
        for entry in document.peer_entries().filter(|entry| entry.trusted == trusted) {
            match &entry.host {
                Pattern::Exactly(host) => _ = names.hosts.insert(host, ()),
                Pattern::Below(parent) => _ = names.parents.insert(parent, ()),
                Pattern::Wildcard(wildcard) => _ = names.wildcards.insert(wildcard),
                Pattern::Any => {}
            }
        }
        names
    }

    fn contains(&self, name: &[u8]) -> bool {
        let is_host = |name| self.hosts.get(name).is_some();
        is_host(name)
            || split_numbered_name(name).is_some_and(|(_, plain)| is_host(plain))
            || Pattern::parents(name).any(|parent| self.parents.get(parent).is_some())
            || (!self.wildcards.is_empty() && self.fits_a_wildcard(name))
    }

    #[inline(never)]
    fn fits_a_wildcard(&self, name: &[u8]) -> bool {
        let fits = |name| self.wildcards.fitting(name).next().is_some();
        fits(name) || split_numbered_name(name).is_some_and(|(_, plain)| fits(plain))
    }
}
