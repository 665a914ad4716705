//! What a configuration says of binding, in the form in which the path needs it.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::config::Document;
use crate::store::keys;
use crate::wire::Name;

#[derive(Debug, Default)]
pub struct BindingRules {
    /// Those that routes with `bind` name.
    applications: BTreeSet<u32>,
    /// Such a route names none.
    binds_any_application: bool,
    /// By IP-Domain-Id.
    gateways: HashMap<u32, Vec<u64>>,
}

impl BindingRules {
    pub fn compile(document: &Document) -> BindingRules {
        let mut rules = BindingRules::default();
        for route in document.routes.iter().flatten().filter(|route| route.bind) {
            match &route.matching.application {
                Some(applications) => rules.applications.extend(applications.iter().map(|application| application.0)),
                None => rules.binds_any_application = true,
            }
        }
        let from_either_side = |host: &Name| [false, true].map(|is_outside| keys::gateway(host.as_ref(), is_outside));
        for (id, hosts) in &document.bindings.ip_domains {
            let gateways = rules.gateways.entry(keys::ip_domain(id.as_bytes())).or_default();
            gateways.extend(hosts.iter().flat_map(from_either_side));
        }
        rules
    }

    pub fn binds_anything(&self) -> bool {
        self.binds_any_application || !self.applications.is_empty()
    }

    pub fn named_applications(&self) -> impl Iterator<Item = u32> {
        self.applications.iter().copied()
    }

    /// Whether some route may bind the application's sessions.
    pub fn binds(&self, application: u32) -> bool {
        self.binds_any_application || self.applications.contains(&application)
    }

    /// Empty if the domain is not listed.
    #[inline]
    pub fn gateways_of(&self, ip_domain: u32) -> &[u64] {
        if ip_domain == 0 { &[] } else { self.gateways.get(&ip_domain).map_or(&[], Vec::as_slice) }
    }
}
