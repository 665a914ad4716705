//! The names that are the inside's, which an untrusted `accept` entry or DNS cannot give to a peer.

use crate::config::{Document, Pattern, Wildcards};
use crate::peer::split_numbered_name;
use crate::wire::{Name, NameMap};

#[derive(Default)]
pub struct HomeNames {
    /// The hosts that trusted entries name one by one.
    hosts: NameMap<()>,
    /// The parents of trusted patterns. The names below them are home names.
    parents: NameMap<()>,
    /// The other trusted patterns. Each counts as all the hosts, or all the parents, that it stands for.
    wildcards: Wildcards,
    /// With `edge`. These and the names below them are home names.
    home_realms: NameMap<()>,
    partner_realms: NameMap<()>,
}

impl HomeNames {
    pub fn new(document: &Document) -> HomeNames {
        let mut names = HomeNames::default();
        for entry in document.peer_entries().filter(|entry| entry.trusted) {
            match &entry.host {
                Pattern::Exactly(host) => _ = names.hosts.insert(host, ()),
                Pattern::Below(parent) => _ = names.parents.insert(parent, ()),
                Pattern::Wildcard(wildcard) => _ = names.wildcards.insert(wildcard),
                Pattern::Any => {}
            }
        }
        let Some(edge) = &document.edge else { return names };
        for realm in document.home_domains() {
            names.home_realms.insert(&realm, ());
        }
        for realm in edge.all_partners().flat_map(|partner| partner.all_realms()) {
            names.partner_realms.insert(&realm, ());
        }
        names
    }

    /// The nearest host, pattern's parent or realm that makes `host` a home name. `None` if it is not one.
    pub fn home_of<'a>(&self, host: &'a Name) -> Option<&'a [u8]> {
        let host = host.as_ref();
        let plain = split_numbered_name(host).map_or(host, |(_, plain)| plain);
        for name in [host, plain] {
            if self.hosts.get(name).is_some() || self.longest_matched_part(name) == Some(name.len()) {
                return Some(name);
            }
        }
        if self.home_realms.get(host).is_some() {
            return Some(host);
        }
        if self.partner_realms.get(host).is_some() {
            return None;
        }
        let matched_bytes = self.longest_matched_part(host);
        for parent in Pattern::parents(host) {
            if self.parents.get(parent).or(self.home_realms.get(parent)).is_some()
                || matched_bytes == Some(parent.len())
            {
                return Some(parent);
            }
            if self.partner_realms.get(parent).is_some() {
                return None;
            }
        }
        None
    }

    /// Whether an untrusted `accept` entry with this pattern, which fits `host`, must not admit it. A pattern that
    /// lies strictly below a home realm is the operator's own exception.
    pub fn is_withheld(&self, host: &Name, pattern: &Pattern) -> bool {
        self.home_of(host).is_some_and(|home| !pattern.is_strictly_below(home))
    }

    fn longest_matched_part(&self, name: &[u8]) -> Option<usize> {
        self.wildcards.fitting(name).filter_map(|(wildcard, _)| wildcard.matched_part(name)).map(<[u8]>::len).max()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::configuration::Config;

    #[test]
    fn the_nearest_owner_decides_unless_the_pattern_is_an_exception() {
        let document = "node: {host: dra.example.net, realm: example.net}\n\
            peers: [{host: hss.vendor.org}]\n\
            accept: [{host: '*.core.org'}, {host: 'pcrf*.vendor.org'}, {host: '*.site*.org'}, {host: '*'}]\n\
            edge: {home: {plmns: 001-01}, partners: [{id: mvno, realms: mvno.example.net, via: hub.org}]}";
        let names = HomeNames::new(&Config::parse(document).unwrap().document);
        for (host, pattern, is_withheld) in [
            ("stranger.org", "*", false),
            ("HSS.vendor.org.", "hss.vendor.org", true),
            ("c2.hss.vendor.org", "*.vendor.org", true),
            ("other.vendor.org", "*.vendor.org", false),
            ("mme.core.org", "*.core.org", true),
            ("pcrf7.vendor.org", "*.vendor.org", true),
            ("pcrf7.vendor.org.", "pcrf7.vendor.org", true),
            ("c2.pcrf7.vendor.org", "*.vendor.org", true),
            ("a.b.site1.org", "*.site1.org", true),
            ("a.ipx.site1.org", "*.ipx.site1.org", false),
            ("dea1.example.net", "dea*.example.net", true),
            ("dea1.ipx.example.net", "dea*.ipx.example.net", false),
            ("mme.epc.mnc001.mcc001.3gppnetwork.org", "*.epc.mnc*.mcc001.3gppnetwork.org", true),
            ("mme.epc.mnc002.mcc001.3gppnetwork.org", "*.epc.mnc*.mcc001.3gppnetwork.org", false),
            ("core.org", "*", false),
            ("example.net", "*", true),
            ("mme.example.net", "*.example.net", true),
            ("mme.example.net", "mme.example.net", false),
            ("dea.ipx.example.net", "*.ipx.example.net", false),
            ("mme.mvno.example.net", "*", false),
            ("mme.epc.mnc001.mcc001.3gppnetwork.org", "*.epc.mnc001.mcc001.3gppnetwork.org", true),
            ("scscf.ims.mnc001.mcc001.3gppnetwork.org", "*.3gppnetwork.org", true),
            ("mme.epc.mnc002.mcc001.3gppnetwork.org", "*.3gppnetwork.org", false),
        ] {
            assert_eq!(names.is_withheld(&host.parse().unwrap(), &pattern.parse().unwrap()), is_withheld, "{host}");
        }
    }
}
