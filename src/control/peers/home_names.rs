//! The names that are the inside's, which an untrusted `accept` entry or DNS cannot give to a peer.

use crate::config::{Document, Pattern};
use crate::peer::split_numbered_name;
use crate::wire::{Name, NameMap, is_within};

#[derive(Default)]
pub struct HomeNames {
    /// The hosts that trusted entries name one by one.
    hosts: NameMap<Name>,
    /// The parents of trusted patterns. The names below them are home names.
    parents: NameMap<Name>,
    /// With `edge`. These and the names below them are home names.
    home_realms: NameMap<Name>,
    partner_realms: NameMap<()>,
}

impl HomeNames {
    pub fn new(document: &Document) -> HomeNames {
        let mut names = HomeNames::default();
        for entry in document.peer_entries().filter(|entry| entry.trusted) {
            match &entry.host {
                Pattern::Exactly(host) => names.hosts.insert(host, host.clone()),
                Pattern::Below(parent) => names.parents.insert(parent, parent.clone()),
                Pattern::Any => None,
            };
        }
        let Some(edge) = &document.edge else { return names };
        for realm in document.home_domains() {
            names.home_realms.insert(&realm, realm.clone());
        }
        for realm in edge.all_partners().flat_map(|partner| partner.all_realms()) {
            names.partner_realms.insert(&realm, ());
        }
        names
    }

    /// The nearest host, pattern's parent or realm that makes `host` a home name. `None` if it is not one.
    pub fn home_of(&self, host: &Name) -> Option<&Name> {
        let host = host.as_ref();
        let plain = split_numbered_name(host).map_or(host, |(_, plain)| plain);
        if let Some(home) = self.hosts.get(host).or(self.hosts.get(plain)).or(self.home_realms.get(host)) {
            return Some(home);
        }
        if self.partner_realms.get(host).is_some() {
            return None;
        }
        for parent in Pattern::parents(host) {
            if let Some(home) = self.parents.get(parent).or(self.home_realms.get(parent)) {
                return Some(home);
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
        let Some(home) = self.home_of(host) else { return false };
        let is_exception = pattern.base().is_some_and(|base| base != home && is_within(base.as_ref(), home.as_ref()));
        !is_exception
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
            accept: [{host: '*.core.org'}, {host: '*'}]\n\
            edge: {home: {plmns: 001-01}, partners: [{id: mvno, realms: mvno.example.net, via: hub.org}]}";
        let names = HomeNames::new(&Config::parse(document).unwrap().document);
        for (host, pattern, is_withheld) in [
            ("stranger.org", "*", false),
            ("HSS.vendor.org.", "hss.vendor.org", true),
            ("c2.hss.vendor.org", "*.vendor.org", true),
            ("other.vendor.org", "*.vendor.org", false),
            ("mme.core.org", "*.core.org", true),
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
