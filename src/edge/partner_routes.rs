//! What a partner's `pool` means for a request: where it goes, and under which Destination-Realm.

use super::border::Border;
use super::commands::may_ask_owner;
use super::owners::Owner;
use crate::config::Balance;
use crate::routing::Table;
use crate::wire::{Name, Request};

impl Border {
    /// The position and balance of the pool of the partner that owns the Destination-Realm.
    #[inline]
    pub fn pool_for(&self, request: &Request) -> Option<(usize, Balance)> {
        let realm = request.destination_realm.filter(|_| self.has_pools)?;
        self.as_partner(self.owners.of_realm(realm))?.pool
    }

    #[inline]
    pub fn has_pools(&self) -> bool {
        self.has_pools
    }

    /// The realm of the subscriber's owner, if a partner's `pool` has it replace the request's Destination-Realm.
    /// `peer` is the one that the request came from.
    pub fn realm_by_subscriber(&self, request: &Request, peer: &[u8], table: &Table) -> Option<&Name> {
        let imsi = request.likely_imsi().filter(|_| may_ask_owner(request.header))?;
        let owner = self.owners.of_imsi(imsi)?;
        let addressed = self.owners.of_realm(request.destination_realm?);
        let names_another_host = request.destination_host.is_some_and(|host| self.owners.of_host(host) != Some(owner));
        if addressed == Some(owner) || names_another_host {
            return None;
        }
        // A range of ours in a partner's PLMN is addressed to that partner, and must not go to its pool.
        let partner = self.as_partner(Some(owner)).or(self.as_partner(addressed)).filter(|it| it.pool.is_some())?;
        // A partner addresses us for an MVNO that has a range in our PLMN.
        if let Some(sender) = self.partner(request.partner)
            && !(addressed == Some(Owner::Home) && sender.may_reach(owner))
        {
            return None;
        }

        let query = (request, peer);
        let route = table.find(&query);
        if table.route_before_partners(&query, route).is_some() {
            return None;
        }
        // A visitor's equipment check or local policy is for our own servers, which a written route tells apart.
        let is_routed_apart = route.is_some_and(|route| route.names_application || addressed.is_none());
        if is_routed_apart && partner.rules.allowed(request.header.application).is_none() {
            return None;
        }
        self.realm_of(owner, imsi)
    }

    /// That of the IMSI's network if it is the owner's, or else the owner's first.
    fn realm_of(&self, owner: Owner, imsi: &[u8]) -> Option<&Name> {
        let network = self.owners.network_of(imsi);
        let derived = network.and_then(|(plmn, _)| self.owners.realm_if_of(owner, &plmn.epc_realm()));
        derived.or_else(|| match owner {
            Owner::Home => self.listed_realms.first(),
            Owner::Partner(position) => self.partners[position].realm.as_ref(),
        })
    }
}
