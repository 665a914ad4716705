//! Whether a request from outside concerns a subscriber whom its sender may act on.

use super::hits::Hits;
use crate::config::Check;
use crate::edge::border::Border;
use crate::edge::commands::{Identity, Role, Row};
use crate::edge::owners::Owner;
use crate::edge::partner::Partner;
use crate::edge::transit::Destination;
use crate::wire::{Place, Request};

/// Whom a request is from and for.
#[derive(Clone, Copy)]
pub struct Parties<'a> {
    pub partner: Option<&'a Partner>,
    pub origin: Option<Owner>,
    pub destination: Destination,
}

/// The subscriber that a request names.
#[derive(Clone, Copy, Default)]
struct Concerned<'a> {
    owner: Option<Owner>,
    imsi: Option<&'a [u8]>,
}

impl Border {
    #[inline]
    pub(super) fn check_subscriber(&self, request: &Request, parties: Parties, hits: &mut Hits) {
        let Some(row) = Row::of(request.header) else { return };
        let mut check = |subscriber| self.check_role(row.role, subscriber, parties, hits);
        match row.identity {
            Identity::Imsi => check(self.with_imsi(request.s6a_imsi())),
            Identity::ImsiPrefixes => request.visit_identities(|place, digits| {
                if matches!(place, Place::UserId | Place::UserName) {
                    check(self.with_imsi(digits));
                }
            }),
            Identity::Required => check(self.subscriber_of(request, row).unwrap_or_default()),
            Identity::Optional | Identity::Nai => {
                if let Some(subscriber) = self.subscriber_of(request, row) {
                    check(subscriber);
                }
            }
        }
    }

    #[inline]
    fn with_imsi<'a>(&self, imsi: &'a [u8]) -> Concerned<'a> {
        Concerned { owner: self.owners.of_imsi(imsi), imsi: Some(imsi) }
    }

    /// `None` if the request names nobody, or only by what tells no owner.
    fn subscriber_of<'a>(&self, request: &Request<'a>, row: Row) -> Option<Concerned<'a>> {
        let subscriber = request.subscriber();
        if let Some(imsi) = subscriber.likely_imsi() {
            return Some(self.with_imsi(imsi));
        }
        // A serving network's logins and domains are its own choice, and our servers know only our subscribers.
        if row.role != Role::Home && row.identity == Identity::Optional {
            return None;
        }
        let by_digits = subscriber.imsi().and_then(|digits| self.owners.of_imsi(digits));
        let owner = by_digits.or_else(|| self.owners.of_name(subscriber.domain()?))?;
        Some(Concerned { owner: Some(owner), imsi: None })
    }

    #[inline]
    fn check_role(&self, role: Role, subscriber: Concerned, parties: Parties, hits: &mut Hits) {
        let is_senders = subscriber.owner.is_some() && subscriber.owner == parties.origin;
        match role {
            Role::Home => {
                hits.require(Check::HomeSubscriber, subscriber.owner != Some(Owner::Home));
                hits.require(Check::ImsiOrigin, is_senders);
            }
            Role::Serving => hits.require(Check::ImsiDestination, self.is_destinations(subscriber, parties)),
            Role::Either => {
                hits.require(Check::ImsiDestination, is_senders || self.is_destinations(subscriber, parties));
            }
            Role::Anyone => {}
        }
    }

    /// A serving network derives the realm from the IMSI, so it addresses us for an MVNO with a range in our PLMN.
    #[inline]
    fn is_destinations(&self, subscriber: Concerned, parties: Parties) -> bool {
        let Some(owner) = subscriber.owner else { return false };
        if Some(owner) == parties.destination.realm {
            return true;
        }
        let network = subscriber.imsi.and_then(|imsi| self.owners.network_of(imsi));
        parties.destination.realm == Some(Owner::Home)
            && parties.destination.host.is_none_or(|host| host == owner)
            && matches!(network, Some((_, Owner::Home)))
            && parties.partner.is_some_and(|partner| partner.may_reach(owner))
    }
}
