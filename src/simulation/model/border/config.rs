//! The configuration of a node or of both nodes of a pair, as far as the border's rules depend on it.

use crate::simulation::model::config::{Host, Plmn};

/// The reactions of `registered_mme` and `registered_hss`, so that an answer shows which was hit.
pub const NOT_REGISTERED_MME: u32 = 5101;
pub const NOT_REGISTERED_HSS: u32 = 5102;

pub type Id = &'static str;

#[derive(Clone, Debug)]
pub struct Config {
    /// On a pair, each is the last tier of the other's pools.
    pub nodes: &'static [Host],
    pub realm: &'static str,
    pub plmn: Plmn,
    /// The trusted peers, but for the mate.
    pub inner_hosts: &'static [Host],
    /// The pool of the route for our realm, one to a tier. With `None` there are no `routes`, so announcements decide.
    pub home_servers: Option<&'static [Host]>,
    pub subscriber_routes: Vec<SubscriberRoute>,
    pub partners: Vec<Partner>,
    /// `follow_redirects`, on every link.
    pub follows_redirects: bool,
    /// Whether `registered_mme` and `registered_hss` stop a request.
    pub checks_registrations: bool,
    /// `None` without hiding.
    pub pseudonyms_per_host: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Partner {
    pub id: Id,
    pub realms: &'static [&'static str],
    pub plmns: &'static [Plmn],
    pub imsi_prefixes: &'static [&'static str],
    pub via: Vec<Host>,
    /// Otherwise a written route leads to its links by its realms.
    pub has_pool: bool,
    pub transit: Vec<Id>,
    pub applications: Vec<u32>,
}

/// A written route for the serving networks' commands about some IMSIs.
#[derive(Clone, Copy, Debug)]
pub struct SubscriberRoute {
    pub imsi_prefix: &'static str,
    pub target: Target,
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    Server(Host),
    /// A partner's links, with no rewrite.
    LinksOf(Id),
    /// The same, with a rewrite of Destination-Realm to the partner's first realm.
    RealmOf(Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Home,
    Partner(Id),
}

impl Config {
    pub fn partner(&self, id: Id) -> &Partner {
        self.partners.iter().find(|partner| partner.id == id).expect("an id names a partner")
    }

    pub fn partner_of(&self, owner: Option<Owner>) -> Option<&Partner> {
        self.partners.iter().find(|partner| owner == Some(partner.as_owner()))
    }

    pub fn is_node(&self, host: &str) -> bool {
        self.nodes.contains(&host)
    }

    pub fn is_inside(&self, host: &str) -> bool {
        self.is_node(host) || self.inner_hosts.contains(&host)
    }

    pub fn is_link(&self, host: &str) -> bool {
        self.partners.iter().any(|partner| partner.via.contains(&host))
    }

    pub fn hides(&self) -> bool {
        self.pseudonyms_per_host.is_some()
    }

    pub fn owner_of_realm(&self, realm: &str) -> Option<Owner> {
        if realm == self.realm {
            return Some(Owner::Home);
        }
        self.partners.iter().find(|partner| partner.realms.contains(&realm)).map(Partner::as_owner)
    }

    /// Every simulated host is one label and a realm.
    pub fn owner_of_host(&self, host: &str) -> Option<Owner> {
        let (_, realm) = host.split_once('.')?;
        self.owner_of_realm(realm)
    }

    /// By the longest prefix.
    pub fn owner_of_imsi(&self, imsi: &str) -> Option<Owner> {
        let mut claims = vec![(self.plmn.digits(), Owner::Home)];
        for partner in &self.partners {
            claims.extend(partner.prefixes().into_iter().map(|prefix| (prefix, partner.as_owner())));
        }
        claims.retain(|(prefix, _)| imsi.starts_with(prefix));
        claims.iter().max_by_key(|(prefix, _)| prefix.len()).map(|(_, owner)| *owner)
    }
}

impl Partner {
    pub fn as_owner(&self) -> Owner {
        Owner::Partner(self.id)
    }

    /// Of its PLMNs and of `imsi_prefixes`.
    pub fn prefixes(&self) -> Vec<String> {
        let listed = self.imsi_prefixes.iter().map(|prefix| prefix.to_string());
        self.plmns.iter().map(Plmn::digits).chain(listed).collect()
    }

    pub fn may_reach(&self, owner: Option<Owner>) -> bool {
        matches!(owner, Some(Owner::Partner(id)) if self.transit.contains(&id))
    }
}
