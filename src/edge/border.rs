//! The `edge` section, compiled: which names and networks are whose, and what each partner may do.

use hashbrown::HashMap;

use super::inside_names::InsideNames;
use super::owners::{Owner, Owners};
use super::partner::Partner;
use super::pseudonym::Keys;
use super::rules::{Allowed, OwnRule, Rules, check_allowed};
use crate::config::{Document, Edge, Findings, PartnerLinks, Pattern, Peer, Travel};
use crate::wire::{Name, PartnerId, Request};

#[derive(Debug)]
pub struct Border {
    pub(super) owners: Owners,
    pub(super) inside_names: InsideNames,
    pub(super) partners: Vec<Partner>,
    positions: HashMap<PartnerId, usize>,
    /// For senders that are no partner's.
    pub(super) rules: Rules,
    /// Those of `screening`, and then each partner's.
    pub(super) own_rules: Vec<OwnRule>,
    /// The realms that `home` lists, by name or by PLMN, in lower case.
    pub(super) listed_realms: Vec<Name>,
    pub(super) travel: Vec<Travel>,
    pub(super) has_pools: bool,
    has_rate_limits: bool,
    pub(super) hiding: Option<Hiding>,
}

#[derive(Debug)]
pub struct Hiding {
    pub keys: Keys,
    pub pseudonyms_per_host: u8,
    pub allow_real_names: bool,
}

impl Border {
    pub fn compile(document: &Document, findings: &mut Findings) -> Option<Border> {
        let edge = document.edge.as_ref()?;
        let screening = &edge.screening;
        check_each_allow(edge, findings);
        let hiding = Hiding::compile(edge, findings);
        // That is a fault already, and the work grows with their product.
        if edge.all_partners().count() > Edge::MAX_PARTNERS || screening.rules.len() > Edge::MAX_RULES {
            return None;
        }
        let links = PartnerLinks::new(document);
        let allowed = Allowed::new(screening.allow.as_deref());
        let positions = edge.all_partners().map(|partner| PartnerId::of(&partner.id)).zip(0..).collect();
        let mut own_rules = screening.rules.iter().map(|rule| OwnRule::new(rule, screening.mode)).collect();
        let compile_partner = |written| {
            let rules = Rules::new(screening, &allowed, Some(written), &mut own_rules);
            Partner::new(written, rules, document, &links, &positions)
        };
        let partners: Vec<_> = edge.all_partners().map(compile_partner).collect();
        Some(Border {
            owners: Owners::new(edge, document.node.as_ref().map(|node| &node.realm)),
            inside_names: InsideNames::new(document),
            has_pools: partners.iter().any(|partner| partner.pool.is_some()),
            has_rate_limits: partners.iter().any(|partner| partner.rate_in.or(partner.rate_out).is_some()),
            partners,
            positions,
            rules: Rules::new(screening, &allowed, None, &mut own_rules),
            own_rules,
            listed_realms: edge.home.all_realms(None).iter().filter_map(|realm| Name::new(realm.canonical())).collect(),
            travel: screening.travel.clone(),
            hiding,
        })
    }

    /// The partner that a request from `peer` is from. From outside, that peer must be one of the partner's links.
    ///
    /// A trusted peer passes on what another node of ours has let in, so there the Origin-Realm is believed. But if
    /// that peer is the partner's own link, the operator has put the partner inside.
    #[inline]
    pub fn sender_of(&self, request: &Request, peer: &Peer<Name>) -> Option<PartnerId> {
        let partner = self.as_partner(self.owners.of_realm(request.origin_realm))?;
        let host = peer.host.as_ref();
        let is_own_link = || partner.names(host) || (partner.uses(host) && self.is_partners_host(host));
        let is_sender = if peer.trusted { !is_own_link() } else { partner.uses(host) };
        is_sender.then_some(partner.id)
    }

    /// `None` if a reload has removed the partner.
    pub fn partner_name(&self, id: PartnerId) -> Option<&str> {
        self.partner(Some(id)).map(|partner| partner.name.as_str())
    }

    /// Its `via`, or what stands in for that.
    pub fn links_of(&self, id: PartnerId) -> &[Pattern] {
        self.partner(Some(id)).map_or(&[], Partner::links)
    }

    pub fn has_rate_limits(&self) -> bool {
        self.has_rate_limits
    }

    pub fn rate_limit_from(&self, id: PartnerId) -> Option<u32> {
        self.partner(Some(id))?.rate_in
    }

    pub fn rate_limit_to(&self, id: PartnerId) -> Option<u32> {
        self.partner(Some(id))?.rate_out
    }

    pub fn is_link_of(&self, id: PartnerId, peer: &[u8]) -> bool {
        self.partner(Some(id)).is_some_and(|partner| partner.uses(peer))
    }

    pub fn is_home_realm(&self, realm: &[u8]) -> bool {
        self.owners.of_realm(realm) == Some(Owner::Home)
    }

    pub fn is_partners_realm(&self, realm: &[u8]) -> bool {
        self.as_partner(self.owners.of_realm(realm)).is_some()
    }

    pub fn is_partners_host(&self, host: &[u8]) -> bool {
        self.as_partner(self.owners.of_name(host)).is_some()
    }

    /// Whether an untrusted peer may be given requests for a host or realm merely because it announces that name.
    pub fn may_announce(&self, peer: &[u8], name: &[u8]) -> bool {
        match self.owners.of_name(name) {
            Some(Owner::Home) => false,
            Some(Owner::Partner(position)) => self.partners[position].uses(peer),
            None => true,
        }
    }

    /// Whether the host or realm is known to be of the inside.
    pub fn is_inside(&self, name: &[u8]) -> bool {
        let is_ours =
            self.owners.of_name(name).map_or_else(|| self.inside_names.contains(name), |it| it == Owner::Home);
        is_ours && !self.inside_names.is_outside_link(name)
    }

    pub fn hides(&self) -> bool {
        self.hiding.is_some()
    }

    #[inline]
    pub(super) fn partner(&self, id: Option<PartnerId>) -> Option<&Partner> {
        self.positions.get(&id?).map(|position| &self.partners[*position])
    }

    #[inline]
    pub(super) fn as_partner(&self, owner: Option<Owner>) -> Option<&Partner> {
        let Owner::Partner(position) = owner? else { return None };
        Some(&self.partners[position])
    }

    #[inline]
    pub(super) fn rules_of<'a>(&'a self, partner: Option<&'a Partner>) -> &'a Rules {
        partner.map_or(&self.rules, |partner| &partner.rules)
    }
}

fn check_each_allow(edge: &Edge, findings: &mut Findings) {
    check_allowed("/edge/screening/allow", edge.screening.allow.as_deref().unwrap_or_default(), findings);
    for (index, partner) in edge.all_partners().enumerate() {
        let Some(allowed) = &partner.allow else { continue };
        let is_in_file = index >= edge.partners.len();
        let place = if is_in_file { "/edge/partners_file".into() } else { format!("/edge/partners/{index}/allow") };
        check_allowed(&place, allowed, findings);
    }
}

impl Hiding {
    fn compile(edge: &Edge, findings: &mut Findings) -> Option<Hiding> {
        let hide = edge.hide.as_ref()?;
        match Keys::read(&hide.key_file) {
            Ok(keys) => Some(Hiding {
                keys,
                pseudonyms_per_host: hide.pseudonyms_per_host.max(1),
                allow_real_names: hide.allow_real_names,
            }),
            Err(problem) => {
                findings.fault("/edge/hide/key_file", problem);
                None
            }
        }
    }
}
