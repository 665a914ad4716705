//! The checks on a request from outside that need no state.

use super::ambiguity;
use super::hits::{Criterion, Hit, Hits};
use super::subscriber::Parties;
use crate::config::{Check, Peer};
use crate::edge::border::Border;
use crate::edge::owners::Owner;
use crate::edge::rules::Rules;
use crate::edge::transit::{Destination, Transit};
use crate::wire::codes::{application, command};
use crate::wire::{Name, Plmn, Request, is_domain_name, is_imsi, is_within};

impl Border {
    /// The built-in checks, and then the operator's rules. `peer` is the one that the request came from.
    /// Nothing after a hit that stops the request is to be read.
    pub fn screen<'a>(&'a self, request: &'a Request, peer: &'a Peer<Name>) -> impl Iterator<Item = Hit> {
        let partner = self.partner(request.partner);
        let rules = self.rules_of(partner);
        let origin = self.owners.of_realm(request.origin_realm);
        let destination = self.destination_on_arrival(request, peer);
        let mut hits = Hits::none(self, partner);

        let found = ambiguity::check(request.bytes, request.header.application, request.user_name, &mut hits);
        hits.require(Check::RepeatedAvp, !found.may_have_other_imsi || request.names_one_imsi());
        hits.require(Check::Format, is_well_formed(request));
        hits.require(Check::OriginRealm, partner.is_some());
        hits.require(Check::OriginHost, self.owners.is_host_of(origin, request.origin_host, request.origin_realm));
        hits.require(Check::Transit, self.may_go_to(request, destination));
        check_command(request, rules, &mut hits);
        self.check_subscriber(request, Parties { partner, origin, destination }, &mut hits);
        if request.header.application == application::S6A {
            self.check_s6a(request, found.visited_plmn, origin, &mut hits);
        }

        let own_rules = rules.own().iter().filter_map(move |&position| {
            let rule = &self.own_rules[position as usize];
            let hit = Hit { criterion: Criterion::Rule(position), reaction: rule.reaction, partner: request.partner };
            rule.matcher.matches(&(request, peer.host.as_ref())).then_some(hit)
        });
        hits.chain(own_rules)
    }

    /// Whether screening has found a hit on `transit` already, so that a later judgement need not note another.
    pub fn failed_transit_on_arrival(&self, request: &Request, peer: &Peer<Name>) -> bool {
        !peer.trusted && !self.may_go_to(request, self.destination_on_arrival(request, peer))
    }

    #[inline]
    fn destination_on_arrival(&self, request: &Request, peer: &Peer<Name>) -> Destination {
        let mut destination = self.destination(request.destination_realm, request.destination_host);
        let (Some(hiding), Some(realm)) = (&self.hiding, request.destination_realm) else { return destination };
        if hiding.allow_real_names {
            // The partner holds an inner realm together with its host's real name.
            let names_host_in_realm = request.destination_host.is_some_and(|host| is_within(host, realm));
            destination.realm = destination.realm.or(names_host_in_realm.then_some(Owner::Home));
        } else if peer.local.realm.as_ref().is_some_and(|known| self.hides_realm(realm, known)) {
            // A guess at `node.realm` must fare as any other realm that is nobody's.
            destination.realm = None;
        }
        destination
    }

    #[inline]
    fn may_go_to(&self, request: &Request, destination: Destination) -> bool {
        let is_allowed = self.transit(request.partner, destination) != Transit::Forbidden;
        let Destination { realm, host } = destination;
        // An MVNO's subscriber in our PLMN is addressed to our realm, and to the MVNO's HSS once that is known.
        let is_for_mvno =
            || realm == Some(Owner::Home) && request.imsi().and_then(|imsi| self.owners.of_imsi(imsi)) == host;
        is_allowed && realm.is_some() && (host.is_none() || host == realm || is_for_mvno())
    }

    fn check_s6a(&self, request: &Request, visited_plmn: Option<&[u8]>, origin: Option<Owner>, hits: &mut Hits) {
        let code = request.header.command;
        let names_nobody = code == command::RESET && request.user_name.is_none();
        hits.require(Check::Format, is_imsi(request.s6a_imsi()) || names_nobody);
        let needs_visited_plmn = matches!(code, command::UPDATE_LOCATION | command::AUTHENTICATION_INFORMATION);
        if needs_visited_plmn || visited_plmn.is_some() {
            let owner = visited_plmn.and_then(Plmn::from_octets).and_then(|plmn| self.owners.of_plmn(plmn));
            hits.require(Check::VisitedPlmn, owner.is_some() && owner == origin);
        }
    }
}

#[inline]
fn is_well_formed(request: &Request) -> bool {
    let names =
        [Some(request.origin_host), Some(request.origin_realm), request.destination_host, request.destination_realm];
    // A fold has no early exit, so it is vectorised.
    let is_text =
        |text: &[u8]| !text.is_empty() && text.iter().fold(true, |sound, byte| sound & !byte.is_ascii_control());
    names.into_iter().flatten().all(is_domain_name) && request.session_id.is_some_and(is_text)
}

#[inline]
fn check_command(request: &Request, rules: &Rules, hits: &mut Hits) {
    let allowed = rules.allowed(request.header.application);
    hits.require(Check::Application, allowed.is_some());
    hits.require(Check::Command, allowed.is_none_or(|allowed| allowed.has(request.header.command)));
}
