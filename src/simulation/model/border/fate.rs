//! Where the configuration sends a request that screening has passed.

use super::commands::Sender;
use super::config::{Id, Owner, SubscriberRoute, Target};
use super::journey::Journey;
use super::pseudonyms::Pseudonyms;
use crate::simulation::model::config::Host;
use crate::simulation::model::message::avp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// Destination-Host names it, by a pseudonym where those are needed.
    NamedHost(Host),
    /// With hiding, its Destination-Host is not one that the outside may give.
    Forged,
    HomeServers,
    /// A written route with a subscriber key leads to it.
    Server(Host),
    Leaves(Id, Reason),
    /// It is from outside, and a rewrite addresses it to a partner that is not in its sender's `transit`.
    Forbidden,
    /// It is from outside and addressed to us, and its route leads outside.
    Undeliverable,
    /// Only what it must not do is promised.
    Unspecified,
}

/// Why a request goes to a partner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Addressed,
    /// The partner has a `pool`, and owns the subscriber.
    Subscriber,
    Rewritten,
    /// A route leads to its links, and leaves the Destination-Realm as it is.
    Routed,
}

pub fn fate(journey: &Journey, pseudonyms: &Pseudonyms) -> Fate {
    let fate = by_destination_host(journey, pseudonyms).unwrap_or_else(|| by_route(journey));
    match (fate, journey.claimed_partner()) {
        (Fate::Leaves(_, Reason::Routed), Some(_)) => Fate::Undeliverable,
        (Fate::Leaves(id, _), Some(sender)) if !sender.transit.contains(&id) => Fate::Forbidden,
        // No request goes back to the peer that it came from.
        (Fate::Leaves(id, _), _) if journey.config.partner(id).via == [journey.peer] => Fate::Unspecified,
        _ => fate,
    }
}

/// `None` if the routes decide.
fn by_destination_host(journey: &Journey, pseudonyms: &Pseudonyms) -> Option<Fate> {
    let config = journey.config;
    let host = journey.request.text(avp::DESTINATION_HOST)?;
    let is_partners = config.partner_of(config.owner_of_host(host)).is_some();
    if is_partners && !config.is_link(host) {
        return None;
    }
    if config.hides() && journey.is_from_outside() && !is_partners {
        return Some(pseudonyms.host_of(host).map_or(Fate::Forged, Fate::NamedHost));
    }
    let inner = config.inner_hosts.iter().find(|inner| **inner == host);
    Some(inner.map_or(Fate::Unspecified, |inner| Fate::NamedHost(inner)))
}

fn by_route(journey: &Journey) -> Fate {
    match subscriber_route(journey).map(|route| route.target) {
        Some(Target::Server(host)) => return Fate::Server(host),
        Some(Target::LinksOf(id)) => return Fate::Leaves(id, Reason::Routed),
        Some(Target::RealmOf(id)) => return Fate::Leaves(id, Reason::Rewritten),
        None => {}
    }
    let owner = journey.config.partner_of(journey.subscribers_owner());
    let pooled_owner = owner.filter(|owner| owner.has_pool && journey.is_sent_by(Sender::ServingNetwork));
    match (journey.addressee(), pooled_owner) {
        (Some(Owner::Partner(id)), _) => Fate::Leaves(id, Reason::Addressed),
        (Some(Owner::Home), Some(owner)) => Fate::Leaves(owner.id, Reason::Subscriber),
        (Some(Owner::Home), None) => Fate::HomeServers,
        (None, _) => Fate::Unspecified,
    }
}

fn subscriber_route<'a>(journey: &Journey<'a>) -> Option<&'a SubscriberRoute> {
    let imsi = journey.imsi().filter(|_| journey.is_sent_by(Sender::ServingNetwork))?;
    journey.config.subscriber_routes.iter().find(|route| imsi.starts_with(route.imsi_prefix))
}
