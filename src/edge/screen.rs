//! The checks on messages from outside that need no state.

use super::border::{Border, Owner, Partner, Rules};
use crate::config::{Check, Reaction};
use crate::wire::codes::{VENDOR_3GPP, application, avp, command, tgpp};
use crate::wire::{Answer, Avp, Avps, Plmn, Request, VENDOR_SPECIFIC, is_domain_name, is_imsi, is_within};

/// The checks that a message fails, and the rules of its sender.
#[derive(Clone, Copy)]
pub struct Hits<'a> {
    failed: u32,
    rules: &'a Rules,
}

impl<'a> Hits<'a> {
    pub(super) fn none(rules: &'a Rules) -> Hits<'a> {
        Hits { failed: 0, rules }
    }

    /// Each with its reaction, up to the first that stops the message.
    pub fn reactions(self) -> impl Iterator<Item = (Check, Reaction)> {
        let checks = if self.failed == 0 { &[] } else { Check::ALL };
        let failed = checks.iter().filter(move |check| self.failed >> **check as u32 & 1 != 0);
        let reactions = failed
            .map(move |check| (*check, self.rules.reaction(*check)))
            .filter(|(_, reaction)| *reaction != Reaction::Off);
        reactions.scan(false, |is_stopped, hit| (!std::mem::replace(is_stopped, hit.1.stops())).then_some(hit))
    }

    pub(super) fn unless(&mut self, holds: bool, check: Check) {
        self.failed |= u32::from(!holds) << check as u32;
    }
}

/// What one walk over the AVPs finds.
#[derive(Default)]
struct Found<'a> {
    visited_plmn: Option<&'a [u8]>,
    has_subscription_id: bool,
    origin_host: Option<&'a [u8]>,
    origin_realm: Option<&'a [u8]>,
}

impl Border {
    /// `peer` is the one that the request came from.
    pub fn screen(&self, request: &Request, peer: &[u8]) -> Hits<'_> {
        let owner = self.owner_of_realm(request.origin_realm);
        let partner = self.partner_via(owner, peer);
        let mut hits = Hits { failed: 0, rules: partner.map_or(&self.rules, |partner| &partner.rules) };
        let found = check_avps(request.bytes, request.header.application, request.user_name, &mut hits);
        hits.unless(!found.has_subscription_id || request.names_one_imsi(), Check::RepeatedAvp);
        let names = [
            Some(request.origin_host),
            Some(request.origin_realm),
            request.destination_host,
            request.destination_realm,
        ];
        let is_text =
            |text: &[u8]| !text.is_empty() && text.iter().fold(true, |sound, byte| sound & !byte.is_ascii_control());
        hits.unless(
            names.into_iter().flatten().all(is_domain_name) && request.session_id.is_some_and(is_text),
            Check::Format,
        );

        hits.unless(partner.is_some(), Check::OriginRealm);
        let is_theirs =
            is_within(request.origin_host, request.origin_realm) && self.owner_of_host(request.origin_host) == owner;
        hits.unless(is_theirs, Check::OriginHost);
        let destination = request.destination_realm.and_then(|realm| self.owner_of_realm(realm));
        let named = request.destination_host.and_then(|host| self.owner_of_host(host)).or(destination);
        hits.unless(
            named == destination && (destination == Some(Owner::Home) || may_transit(partner, destination)),
            Check::Transit,
        );

        let allowed = hits.rules.allowed.iter().find(|(application, _)| *application == request.header.application);
        hits.unless(allowed.is_some(), Check::Application);
        let commands = allowed.and_then(|(_, commands)| commands.as_ref());
        hits.unless(commands.is_none_or(|commands| commands.contains(&request.header.command)), Check::Command);
        if request.header.application == application::S6A {
            self.check_s6a(request, &found, (owner, destination), &mut hits);
        }
        hits
    }

    /// For a request that could not be scanned because of a repeated AVP.
    pub fn screen_repeated(&self) -> Hits<'_> {
        Hits { failed: 1 << Check::RepeatedAvp as u32, rules: &self.rules }
    }

    /// An error may come from any agent on the way, ours included if the request went in a circle.
    pub fn screen_answer(&self, answer: &Answer, peer: &[u8]) -> Hits<'_> {
        let mut hits = Hits { failed: 0, rules: &self.rules };
        let user_name = Avps::of(answer.bytes).first(avp::USER_NAME).map(|name| name.data);
        let found = check_avps(answer.bytes, answer.header.application, user_name, &mut hits);
        let owner = found.origin_realm.and_then(|realm| self.owner_of_realm(realm));
        let partner = self.partner_via(owner, peer);
        hits.rules = partner.map_or(&self.rules, |partner| &partner.rules);
        if !answer.outcome().is_failure() {
            hits.unless(owner.is_none() || partner.is_some(), Check::OriginRealm);
            hits.unless(
                found.origin_host.is_none_or(|host| self.owner_of_host(host) != Some(Owner::Home)),
                Check::OriginHost,
            );
        }
        hits
    }

    /// Whether a request from outside may be routed to the outside again.
    pub fn lets_through(&self, request: &Request, peer: &[u8]) -> bool {
        let partner = self.partner_via(self.owner_of_realm(request.origin_realm), peer);
        !partner.map_or(&self.rules, |partner| &partner.rules).reaction(Check::Transit).stops()
            || may_transit(partner, request.destination_realm.and_then(|realm| self.owner_of_realm(realm)))
    }

    pub(super) fn rules_for(&self, request: &Request, peer: &[u8]) -> &Rules {
        self.partner_via(self.owner_of_realm(request.origin_realm), peer).map_or(&self.rules, |partner| &partner.rules)
    }

    fn partner_via(&self, owner: Option<Owner>, peer: &[u8]) -> Option<&Partner> {
        let Owner::Partner(position) = owner? else { return None };
        Some(&self.partners[position]).filter(|partner| partner.via.iter().any(|via| via.matches(peer)))
    }

    fn check_s6a(
        &self,
        request: &Request,
        found: &Found,
        (origin, destination): (Option<Owner>, Option<Owner>),
        hits: &mut Hits,
    ) {
        let owner_of = |imsi: &[u8]| self.network_of(imsi).map(|(_, owner)| owner);
        let from_its_hss = |imsi: &[u8], hits: &mut Hits| {
            hits.unless(owner_of(imsi) != Some(Owner::Home), Check::HomeSubscriber);
            hits.unless(owner_of(imsi).is_some_and(|owner| Some(owner) == origin), Check::ImsiOrigin);
        };
        let (imsi, code) = (request.user_name.unwrap_or_default(), request.header.command);
        hits.unless(is_imsi(imsi) || (code == command::RESET && request.user_name.is_none()), Check::Format);
        match code {
            command::CANCEL_LOCATION | command::INSERT_SUBSCRIBER_DATA | command::DELETE_SUBSCRIBER_DATA => {
                from_its_hss(imsi, hits)
            }
            command::RESET => {
                let prefixes =
                    Avps::of(request.bytes).flatten().filter(|avp| avp.is(tgpp::USER_ID)).map(|avp| avp.data);
                prefixes.chain(request.user_name).for_each(|prefix| from_its_hss(prefix, hits));
            }
            _ => hits.unless(owner_of(imsi).is_some_and(|owner| Some(owner) == destination), Check::ImsiDestination),
        }
        if found.visited_plmn.is_some()
            || matches!(code, command::UPDATE_LOCATION | command::AUTHENTICATION_INFORMATION)
        {
            let visited = found.visited_plmn.and_then(Plmn::from_octets).and_then(|plmn| self.owner_of_plmn(plmn));
            hits.unless(visited.is_some() && visited == origin, Check::VisitedPlmn);
        }
    }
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
    let (mut found, mut seen) = (Found::default(), 0u16);
    let is_another_application = |id: Avp| id.is(avp::AUTH_APPLICATION_ID) && id.u32() != Ok(application);
    for avp in Avps::of(message).flatten() {
        let (has_vendor, bit) = (avp.flags() & VENDOR_SPECIFIC != 0, once(avp.code));
        match avp.code {
            // 3GPP-IMSI shares User-Name's code.
            avp::USER_NAME if avp.vendor == VENDOR_3GPP => {
                hits.unless(
                    user_name.map_or(application != application::S6A, |name| name == avp.data),
                    Check::VendorFlag,
                );
                continue;
            }
            VISITED | USER_ID => hits.unless(avp.vendor == VENDOR_3GPP, Check::VendorFlag),
            avp::ROUTE_RECORD => hits.unless(!has_vendor, Check::VendorFlag),
            _ if bit != 0 => hits.unless(!has_vendor, Check::VendorFlag),
            avp::AUTH_APPLICATION_ID => hits.unless(!is_another_application(avp), Check::RepeatedAvp),
            avp::VENDOR_SPECIFIC_APPLICATION_ID => {
                hits.unless(!avp.avps().any(is_another_application), Check::RepeatedAvp)
            }
            avp::SUBSCRIPTION_ID => found.has_subscription_id = true,
            _ => continue,
        }
        match avp.code {
            VISITED => found.visited_plmn = Some(avp.data),
            avp::ORIGIN_HOST => found.origin_host = Some(avp.data),
            avp::ORIGIN_REALM => found.origin_realm = Some(avp.data),
            _ => {}
        }

        hits.unless(seen & bit == 0, Check::RepeatedAvp);
        seen |= bit;
    }
    found
}
