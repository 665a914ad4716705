//! The AVPs in which a request names its subscriber.

use crate::wire::codes::{VENDOR_3GPP, avp, tgpp};
use crate::wire::{Avp, Avps, Request};

/// Subscription-Id-Type (RFC 8506 §8.47).
const END_USER_E164: u32 = 0;
const END_USER_IMSI: u32 = 1;
const END_USER_SIP_URI: u32 = 2;
const END_USER_NAI: u32 = 3;
const END_USER_PRIVATE: u32 = 4;

/// What an AVP's data is said to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    UserName,
    /// The User-Name in a User-Identifier, which is the IMSI (TS 29.336).
    UserIdentifierName,
    /// A Subscription-Id of type IMSI, at the top.
    SubscriptionImsi,
    /// The same, in Service-Information.
    ServiceImsi,
    /// A Subscription-Id that is an NAI or a private identity.
    SubscriptionName,
    /// A Subscription-Id whose members are repeated or cannot be read.
    UnreadableSubscription,
    /// The leading digits of IMSIs.
    UserId,
    /// A number as text.
    E164,
    /// A number in TBCD.
    Msisdn,
    PublicIdentity,
    WildcardedPublicIdentity,
    ExternalIdentifier,
    Imei,
    VisitedPlmn,
    SgsnMccMnc,
}

impl<'a> Request<'a> {
    /// Shows `visit` each identity: the User-Name first, and the rest in the order of the message.
    #[inline]
    pub fn visit_identities(&self, mut visit: impl FnMut(Place, &'a [u8])) {
        if let Some(name) = self.user_name {
            visit(Place::UserName, name);
        }
        for avp in Avps::of(self.bytes).flatten() {
            if avp.is(avp::SUBSCRIPTION_ID) {
                visit_subscription_id(avp, Place::SubscriptionImsi, &mut visit);
            } else if avp.vendor == VENDOR_3GPP {
                visit_3gpp(avp, &mut visit);
            }
        }
    }
}

/// Whether an AVP at the top of a request can hold an IMSI besides the User-Name's.
#[inline]
pub fn may_hold_imsi(avp: Avp) -> bool {
    let of_3gpp = [tgpp::PUBLIC_IDENTITY, tgpp::USER_IDENTITY, tgpp::SERVICE_INFORMATION, tgpp::USER_IDENTIFIER];
    avp.code == avp::SUBSCRIPTION_ID || of_3gpp.iter().any(|id| avp.code == id.code())
}

/// Whether an AVP at the top of a request is one in which `visit_identities` looks.
pub fn names_subscriber(avp: Avp) -> bool {
    let groups = [tgpp::TERMINAL_INFORMATION, tgpp::SUBSCRIPTION_DATA];
    avp.is(avp::USER_NAME) || may_hold_imsi(avp) || groups.iter().any(|id| avp.is(*id)) || place_of(avp).is_some()
}

fn visit_3gpp<'a>(avp: Avp<'a>, visit: &mut impl FnMut(Place, &'a [u8])) {
    if avp.is(tgpp::USER_IDENTITY) || avp.is(tgpp::USER_IDENTIFIER) || avp.is(tgpp::TERMINAL_INFORMATION) {
        visit_members(avp, visit);
    } else if avp.is(tgpp::SERVICE_INFORMATION) {
        visit_service_information(avp, visit);
    } else if avp.is(tgpp::SUBSCRIPTION_DATA) {
        if let Some(msisdn) = avp.find(tgpp::MSISDN) {
            visit(Place::Msisdn, msisdn.data);
        }
    } else if let Some(place) = place_of(avp) {
        visit(place, avp.data);
    }
}

fn visit_members<'a>(group: Avp<'a>, visit: &mut impl FnMut(Place, &'a [u8])) {
    for member in group.avps() {
        if group.is(tgpp::USER_IDENTIFIER) && member.is(avp::USER_NAME) {
            visit(Place::UserIdentifierName, member.data);
        } else if let Some(place) = place_of(member) {
            visit(place, member.data);
        }
    }
}

fn visit_service_information<'a>(group: Avp<'a>, visit: &mut impl FnMut(Place, &'a [u8])) {
    for member in group.avps() {
        if member.is(avp::SUBSCRIPTION_ID) {
            visit_subscription_id(member, Place::ServiceImsi, visit);
        } else if member.is(tgpp::PS_INFORMATION) {
            if let Some(plmn) = member.find(tgpp::SGSN_MCC_MNC) {
                visit(Place::SgsnMccMnc, plmn.data);
            }
            if let Some(imei) = member.find(tgpp::TERMINAL_INFORMATION).and_then(|terminal| terminal.find(tgpp::IMEI)) {
                visit(Place::Imei, imei.data);
            }
        }
    }
}

fn visit_subscription_id<'a>(group: Avp<'a>, place_of_imsi: Place, visit: &mut impl FnMut(Place, &'a [u8])) {
    let Some(members) = group.members().pick([avp::SUBSCRIPTION_ID_TYPE, avp::SUBSCRIPTION_ID_DATA]) else {
        return visit(Place::UnreadableSubscription, group.data);
    };
    let [Some(kind), Some(data)] = members else { return };
    let place = match kind.as_u32() {
        Some(END_USER_E164) => Place::E164,
        Some(END_USER_IMSI) => place_of_imsi,
        Some(END_USER_SIP_URI) => Place::PublicIdentity,
        Some(END_USER_NAI | END_USER_PRIVATE) => Place::SubscriptionName,
        _ => return,
    };
    visit(place, data.data);
}

/// For the AVPs that are not groups.
fn place_of(avp: Avp) -> Option<Place> {
    let places = [
        (tgpp::MSISDN, Place::Msisdn),
        (tgpp::PUBLIC_IDENTITY, Place::PublicIdentity),
        (tgpp::WILDCARDED_PUBLIC_IDENTITY, Place::WildcardedPublicIdentity),
        (tgpp::EXTERNAL_IDENTIFIER, Place::ExternalIdentifier),
        (tgpp::IMEI, Place::Imei),
        (tgpp::USER_ID, Place::UserId),
        (tgpp::VISITED_PLMN_ID, Place::VisitedPlmn),
        (tgpp::SGSN_MCC_MNC, Place::SgsnMccMnc),
    ];
    places.into_iter().find(|(id, _)| avp.is(*id)).map(|(_, place)| place)
}
