//! Where a request will end, and whether one from outside may go there.

use super::border::Border;
use super::commands::may_ask_owner;
use super::owners::Owner;
use crate::config::Check;
use crate::wire::{PartnerId, Request};

/// Whose a request's Destination-Realm and Destination-Host are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Destination {
    pub(super) realm: Option<Owner>,
    pub(super) host: Option<Owner>,
}

/// What a request from outside may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transit {
    /// It is for no partner, so it must not leave again.
    Inward,
    To(PartnerId),
    Forbidden,
}

impl Border {
    #[inline]
    pub fn destination(&self, realm: Option<&[u8]>, host: Option<&[u8]>) -> Destination {
        Destination {
            realm: realm.and_then(|realm| self.owners.of_realm(realm)),
            host: host.and_then(|host| self.owners.of_host(host)),
        }
    }

    /// The partner that a request is addressed to.
    #[inline]
    pub fn receiver(&self, destination: Destination) -> Option<PartnerId> {
        self.as_partner(destination.realm).or(self.as_partner(destination.host)).map(|partner| partner.id)
    }

    /// The partner that is asked by a request which leaves without being addressed to one: its subscriber's owner.
    pub fn receiver_by_subscriber(&self, request: &Request) -> Option<PartnerId> {
        let imsi = request.likely_imsi().filter(|_| may_ask_owner(request.header))?;
        self.as_partner(self.owners.of_imsi(imsi)).map(|partner| partner.id)
    }

    #[inline]
    pub fn transit(&self, sender: Option<PartnerId>, destination: Destination) -> Transit {
        let Some(receiver) = self.receiver(destination) else { return Transit::Inward };
        let is_allowed = |owner| match owner {
            Some(owner @ Owner::Partner(_)) => self.partner(sender).is_some_and(|sender| sender.may_reach(owner)),
            Some(Owner::Home) | None => true,
        };
        if is_allowed(destination.realm) && is_allowed(destination.host) {
            Transit::To(receiver)
        } else {
            Transit::Forbidden
        }
    }

    #[inline]
    pub fn enforces_transit(&self, sender: Option<PartnerId>) -> bool {
        self.rules_of(self.partner(sender)).reaction(Check::Transit).stops()
    }
}
