//! Whose each realm, host, network and IMSI is.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use crate::config::{Edge, Pattern, Prefix, Spans};
use crate::wire::{Name, NameMap, Plmn, is_within};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    Home,
    /// With its position among the partners.
    Partner(usize),
}

#[derive(Debug)]
pub struct Owners {
    /// Each with its name in lower case and without a final dot.
    realms: NameMap<(Owner, Name)>,
    /// Each network's `mncXXX.mccYYY.3gppnetwork.org`, which holds its IMS and NAI realms too (TS 23.003).
    domains: NameMap<Owner>,
    plmns: HashMap<Plmn, Owner>,
    imsis: Spans<ImsiRange>,
}

#[derive(Debug)]
struct ImsiRange {
    owner: Owner,
    /// A longer prefix has a smaller one.
    width: u128,
}

/// What one operator lists as its own.
struct Claim<'a> {
    owner: Owner,
    realms: Vec<Name>,
    plmns: &'a [Plmn],
    imsi_prefixes: &'a [Prefix],
}

impl Owners {
    pub fn new(edge: &Edge, own_realm: Option<&Name>) -> Owners {
        let of_partners = edge.all_partners().enumerate().map(|(position, partner)| Claim {
            owner: Owner::Partner(position),
            realms: partner.all_realms(),
            plmns: &partner.plmns,
            imsi_prefixes: &partner.imsi_prefixes,
        });
        let home = &edge.home;
        let realms = home.all_realms(own_realm);
        let ours = Claim { owner: Owner::Home, realms, plmns: &home.plmns, imsi_prefixes: &home.imsi_prefixes };

        let mut realms = NameMap::default();
        let mut domains = NameMap::default();
        let mut plmns = HashMap::new();
        let mut imsis = BTreeMap::new();
        // Ours come last, so that they stay ours though a partner lists them too.
        for claim in of_partners.chain([ours]) {
            let owner = claim.owner;
            for realm in claim.realms.iter().filter_map(|realm| Name::new(realm.canonical())) {
                realms.insert(&realm, (owner, realm.clone()));
            }
            for domain in claim.plmns.iter().filter_map(|plmn| plmn.domain()) {
                domains.insert(&domain, owner);
            }
            plmns.extend(claim.plmns.iter().map(|plmn| (*plmn, owner)));
            for prefix in claim.plmns.iter().filter_map(prefix_of).chain(claim.imsi_prefixes.iter().cloned()) {
                let (first, last) = prefix.span().into_inner();
                imsis.insert((first, last), ImsiRange { owner, width: last - first });
            }
        }
        Owners { realms, domains, plmns, imsis: Spans::new(imsis) }
    }

    #[inline]
    pub fn of_realm(&self, realm: &[u8]) -> Option<Owner> {
        self.realms.get(realm).map(|(owner, _)| *owner)
    }

    /// The owner of the nearest realm that holds `host`.
    pub fn of_host(&self, host: &[u8]) -> Option<Owner> {
        Pattern::with_parents(host).find_map(|realm| self.of_realm(realm))
    }

    /// The same, or else the owner of the network in whose 3GPP domain the name lies.
    pub fn of_name(&self, name: &[u8]) -> Option<Owner> {
        self.of_host(name).or_else(|| Pattern::parents(name).find_map(|domain| self.domains.get(domain).copied()))
    }

    /// Whether `host` may sign with `realm`, which is `owner`'s. One core may serve several of an operator's realms.
    #[inline]
    pub fn is_host_of(&self, owner: Option<Owner>, host: &[u8], realm: &[u8]) -> bool {
        self.of_host(host) == owner && (owner.is_some() || is_within(host, realm))
    }

    pub fn of_plmn(&self, plmn: Plmn) -> Option<Owner> {
        self.plmns.get(&plmn).copied()
    }

    /// By the longest prefix. `imsi` may be only its leading digits.
    pub fn of_imsi(&self, imsi: &[u8]) -> Option<Owner> {
        let mut narrowest: Option<&ImsiRange> = None;
        self.imsis.search(Prefix::key(imsi), |range| {
            if narrowest.is_none_or(|known| range.width < known.width) {
                narrowest = Some(range);
            }
        });
        narrowest.map(|range| range.owner)
    }

    /// In lower case and without a final dot, if it is `owner`'s.
    pub fn realm_if_of(&self, owner: Owner, realm: &[u8]) -> Option<&Name> {
        self.realms.get(realm).filter(|(known, _)| *known == owner).map(|(_, name)| name)
    }

    /// The digits do not say how long the MNC is, so only a configured network is found.
    pub fn network_of(&self, imsi: &[u8]) -> Option<(Plmn, Owner)> {
        [6, 5].into_iter().find_map(|length| {
            let plmn = Plmn::from_digits(imsi.get(..length)?)?;
            Some((plmn, self.of_plmn(plmn)?))
        })
    }
}

fn prefix_of(plmn: &Plmn) -> Option<Prefix> {
    let digits = str::from_utf8(plmn.digits()).ok()?;
    Prefix::new(digits, digits).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_longest_prefix_decides_whose_an_imsi_is() {
        let edge = json!({
            "home": {"plmns": "001-01", "imsi_prefixes": ["0010277", "00101995"]},
            "partners": [
                {"id": "sponsor", "plmns": "001-02"},
                {"id": "mvno", "imsi_prefixes": ["0010199", {"from": "00102100", "to": "00102149"}]},
                {"id": "longer", "plmns": "001-023"},
            ],
        });
        let owners = Owners::new(&serde_json::from_value(edge).unwrap(), None);
        let [home, sponsor, mvno, longer] =
            [Owner::Home, Owner::Partner(0), Owner::Partner(1), Owner::Partner(2)].map(Some);
        for (imsi, owner) in [
            ("001010000000001", home),
            ("001019900000001", mvno),
            ("001019950000001", home),
            ("001020000000001", sponsor),
            ("001021490000001", mvno),
            ("001021500000001", sponsor),
            ("001027700000001", home),
            ("001023000000001", longer),
            ("00101", home),
            ("0010", None),
            ("001030000000001", None),
        ] {
            assert_eq!(owners.of_imsi(imsi.as_bytes()), owner, "{imsi}");
        }
    }
}
