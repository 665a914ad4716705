//! The checks on messages from outside that need no state.

use super::border::{Border, Owner, Partner, Rules};
use crate::config::{Check, Reaction};
use crate::wire::codes::{VENDOR_3GPP, application, avp, command, tgpp};
use crate::wire::{
    Answer, Avp, Avps, Place, Plmn, Request, VENDOR_SPECIFIC, is_domain_name, is_imsi, is_within, may_hold_imsi,
};

/// The checks that a message fails, and the rules of its sender.
#[derive(Clone, Copy)]
pub struct Hits<'a> {
    /// A bit for each `Check`.
    failed: u32,
    rules: &'a Rules,
}

const _: () = assert!(Check::ALL.len() <= u32::BITS as usize, "`Hits::failed` needs a bit for each check");

impl<'a> Hits<'a> {
    pub(super) fn none(rules: &'a Rules) -> Hits<'a> {
        Hits { failed: 0, rules }
    }

    /// Each with its reaction, up to the first that stops the message.
    pub fn reactions(self) -> impl Iterator<Item = (Check, Reaction)> {
        let mut left = self.failed;
        std::iter::from_fn(move || {
            while left != 0 {
                let position = left.trailing_zeros();
                left &= !(1 << position);
                let check = Check::ALL[position as usize];
                let reaction = self.rules.reaction(check);
                if reaction.stops() {
                    left = 0;
                }
                if reaction != Reaction::Off {
                    return Some((check, reaction));
                }
            }
            None
        })
    }

    /// Notes a hit on `check` unless `holds`.
    pub(super) fn require(&mut self, check: Check, holds: bool) {
        self.failed |= u32::from(!holds) << check as u32;
    }
}

/// Whose a request's Origin-Realm and Destination-Realm are.
#[derive(Clone, Copy)]
struct Owners {
    origin: Option<Owner>,
    destination: Option<Owner>,
}

/// What one walk over the AVPs finds.
#[derive(Default)]
struct Found<'a> {
    visited_plmn: Option<&'a [u8]>,
    may_have_other_imsi: bool,
    origin_host: Option<&'a [u8]>,
    origin_realm: Option<&'a [u8]>,
}

impl Border {
    /// `peer` is the one that the request came from.
    pub fn screen(&self, request: &Request, peer: &[u8]) -> Hits<'_> {
        let origin = self.owner_of_realm(request.origin_realm);
        let destination = self.destination_owner(request);
        let owners = Owners { origin, destination };
        let partner = self.partner_via(origin, peer);
        let mut hits = Hits::none(self.rules_of(partner));

        let found = check_avps(request.bytes, request.header.application, request.user_name, &mut hits);
        hits.require(Check::RepeatedAvp, !found.may_have_other_imsi || request.names_one_imsi());
        hits.require(Check::Format, is_well_formed(request));
        hits.require(Check::OriginRealm, partner.is_some());
        hits.require(Check::OriginHost, self.is_host_in_origin_realm(request, origin));
        hits.require(Check::Transit, self.may_reach(request, partner, destination));
        check_command(request, &mut hits);
        if request.header.application == application::S6A {
            self.check_s6a(request, &found, owners, &mut hits);
        }
        hits
    }

    /// For a request that repeats a routing AVP.
    pub fn screen_repeated(&self) -> Hits<'_> {
        Hits { failed: 1 << Check::RepeatedAvp as u32, rules: &self.rules }
    }

    /// An error may come from any agent on the way, ours included if the request went in a circle.
    pub fn screen_answer(&self, answer: &Answer, peer: &[u8]) -> Hits<'_> {
        let mut hits = Hits::none(&self.rules);
        let user_name = Avps::of(answer.bytes).first(avp::USER_NAME).map(|name| name.data);
        let found = check_avps(answer.bytes, answer.header.application, user_name, &mut hits);
        let owner = found.origin_realm.and_then(|realm| self.owner_of_realm(realm));
        let partner = self.partner_via(owner, peer);
        hits.rules = self.rules_of(partner);
        if !answer.outcome().is_failure() {
            hits.require(Check::OriginRealm, owner.is_none() || partner.is_some());
            let claims_our_host = found.origin_host.is_some_and(|host| self.owner_of_host(host) == Some(Owner::Home));
            hits.require(Check::OriginHost, !claims_our_host);
        }
        hits
    }

    /// Whether a request from outside may be routed to the outside again.
    pub fn allows_transit(&self, request: &Request, peer: &[u8]) -> bool {
        let partner = self.partner_via(self.owner_of_realm(request.origin_realm), peer);
        let is_enforced = self.rules_of(partner).reaction(Check::Transit).stops();
        !is_enforced || may_transit(partner, self.destination_owner(request))
    }

    pub(super) fn rules_for(&self, request: &Request, peer: &[u8]) -> &Rules {
        let partner = self.partner_via(self.owner_of_realm(request.origin_realm), peer);
        self.rules_of(partner)
    }

    #[inline]
    fn rules_of<'a>(&'a self, partner: Option<&'a Partner>) -> &'a Rules {
        partner.map_or(&self.rules, |partner| &partner.rules)
    }

    #[inline]
    fn destination_owner(&self, request: &Request) -> Option<Owner> {
        self.owner_of_realm(request.destination_realm?)
    }

    fn partner_via(&self, owner: Option<Owner>, peer: &[u8]) -> Option<&Partner> {
        let Owner::Partner(position) = owner? else { return None };
        let partner = &self.partners[position];
        partner.via.iter().any(|via| via.matches(peer)).then_some(partner)
    }

    #[inline]
    fn is_host_in_origin_realm(&self, request: &Request, origin: Option<Owner>) -> bool {
        is_within(request.origin_host, request.origin_realm) && self.owner_of_host(request.origin_host) == origin
    }

    /// A Destination-Host must not belong to another than the Destination-Realm does.
    #[inline]
    fn may_reach(&self, request: &Request, partner: Option<&Partner>, destination: Option<Owner>) -> bool {
        let host_owner = request.destination_host.and_then(|host| self.owner_of_host(host));
        let host_agrees = host_owner.is_none() || host_owner == destination;
        host_agrees && (destination == Some(Owner::Home) || may_transit(partner, destination))
    }

    fn check_s6a(&self, request: &Request, found: &Found, owners: Owners, hits: &mut Hits) {
        let code = request.header.command;
        let imsi = request.s6a_imsi();
        hits.require(Check::Format, is_imsi(imsi) || (code == command::RESET && request.user_name.is_none()));
        match code {
            command::CANCEL_LOCATION | command::INSERT_SUBSCRIBER_DATA | command::DELETE_SUBSCRIBER_DATA => {
                self.check_hss_command(imsi, owners.origin, hits);
            }
            command::RESET => request.visit_identities(|place, digits| {
                if matches!(place, Place::UserId | Place::UserName) {
                    self.check_hss_command(digits, owners.origin, hits);
                }
            }),
            _ => {
                let owner = self.owner_of_imsi(imsi);
                hits.require(Check::ImsiDestination, owner.is_some() && owner == owners.destination);
            }
        }
        let needs_visited_plmn = matches!(code, command::UPDATE_LOCATION | command::AUTHENTICATION_INFORMATION);
        if needs_visited_plmn || found.visited_plmn.is_some() {
            let plmn = found.visited_plmn.and_then(Plmn::from_octets);
            let owner = plmn.and_then(|plmn| self.owner_of_plmn(plmn));
            hits.require(Check::VisitedPlmn, owner.is_some() && owner == owners.origin);
        }
    }

    /// A command that an HSS sends must concern a subscriber of the sender's own.
    fn check_hss_command(&self, imsi: &[u8], origin: Option<Owner>, hits: &mut Hits) {
        let owner = self.owner_of_imsi(imsi);
        hits.require(Check::HomeSubscriber, owner != Some(Owner::Home));
        hits.require(Check::ImsiOrigin, owner.is_some() && owner == origin);
    }

    #[inline]
    fn owner_of_imsi(&self, imsi: &[u8]) -> Option<Owner> {
        self.network_of(imsi).map(|(_, owner)| owner)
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
fn check_command(request: &Request, hits: &mut Hits) {
    let allowed = hits.rules.allowed.iter().find(|allowed| allowed.id == request.header.application);
    hits.require(Check::Application, allowed.is_some());
    let commands = allowed.and_then(|allowed| allowed.commands.as_ref());
    hits.require(Check::Command, commands.is_none_or(|commands| commands.contains(&request.header.command)));
}

fn may_transit(partner: Option<&Partner>, destination: Option<Owner>) -> bool {
    partner.zip(destination).is_some_and(|(partner, destination)| partner.transit.contains(&destination))
}

/// Looks for what would let us and the receiver read different values.
fn check_avps<'a>(message: &'a [u8], application: u32, user_name: Option<&[u8]>, hits: &mut Hits) -> Found<'a> {
    const VISITED: u32 = tgpp::VISITED_PLMN_ID.code();
    const USER_ID: u32 = tgpp::USER_ID.code();
    // A bit for each AVP that may occur only once.
    let once = |code| match code {
        avp::SESSION_ID => 1,
        avp::ORIGIN_HOST => 1 << 1,
        avp::ORIGIN_REALM => 1 << 2,
        avp::DESTINATION_HOST => 1 << 3,
        avp::DESTINATION_REALM => 1 << 4,
        avp::USER_NAME => 1 << 5,
        avp::RESULT_CODE => 1 << 6,
        avp::EXPERIMENTAL_RESULT => 1 << 7,
        VISITED => 1 << 8,
        _ => 0,
    };
    let mut found = Found::default();
    let mut seen = 0u16;
    let is_another_application = |id: Avp| id.is(avp::AUTH_APPLICATION_ID) && id.u32() != Ok(application);
    for avp in Avps::of(message).flatten() {
        let has_vendor = avp.flags() & VENDOR_SPECIFIC != 0;
        let bit = once(avp.code);
        match avp.code {
            // 3GPP-IMSI shares User-Name's code.
            avp::USER_NAME if avp.vendor == VENDOR_3GPP => {
                let agrees = match user_name {
                    Some(name) => name == avp.data,
                    None => application != application::S6A,
                };
                hits.require(Check::VendorFlag, agrees);
                continue;
            }
            VISITED | USER_ID => hits.require(Check::VendorFlag, avp.vendor == VENDOR_3GPP),
            avp::ROUTE_RECORD => hits.require(Check::VendorFlag, !has_vendor),
            _ if bit != 0 => hits.require(Check::VendorFlag, !has_vendor),
            avp::AUTH_APPLICATION_ID => hits.require(Check::RepeatedAvp, !is_another_application(avp)),
            avp::VENDOR_SPECIFIC_APPLICATION_ID => {
                hits.require(Check::RepeatedAvp, !avp.avps().any(is_another_application));
            }
            _ if may_hold_imsi(avp) => found.may_have_other_imsi = true,
            _ => continue,
        }
        match avp.code {
            VISITED => found.visited_plmn = Some(avp.data),
            avp::ORIGIN_HOST => found.origin_host = Some(avp.data),
            avp::ORIGIN_REALM => found.origin_realm = Some(avp.data),
            _ => {}
        }

        hits.require(Check::RepeatedAvp, seen & bit == 0);
        seen |= bit;
    }
    found
}
