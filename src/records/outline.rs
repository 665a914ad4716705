//! A message with only the AVPs that say where it went and how it fared.

use super::privacy::Concealment;
use crate::wire::codes::{avp, tgpp};
use crate::wire::{Avp, Avps, Builder, Header, Subscriber, names_subscriber};

/// None of these names a subscriber.
const ROUTING_AND_RESULT: [u32; 17] = [
    avp::ORIGIN_HOST,
    avp::ORIGIN_REALM,
    avp::DESTINATION_HOST,
    avp::DESTINATION_REALM,
    avp::ROUTE_RECORD,
    avp::AUTH_APPLICATION_ID,
    avp::ACCT_APPLICATION_ID,
    avp::VENDOR_SPECIFIC_APPLICATION_ID,
    avp::AUTH_SESSION_STATE,
    avp::CC_REQUEST_TYPE,
    avp::CC_REQUEST_NUMBER,
    avp::DRMP,
    avp::RESULT_CODE,
    avp::EXPERIMENTAL_RESULT,
    avp::ERROR_REPORTING_HOST,
    avp::REDIRECT_HOST,
    avp::REDIRECT_REALM,
];

/// With its subscriber, so that the history can still find it. An empty message stays empty.
pub fn shortened(message: &[u8]) -> Vec<u8> {
    outline(message, |builder, avp| {
        if is_free_text(avp) || names_subscriber(avp) {
            builder.like(avp, &[avp.data]);
        }
    })
}

/// Any AVP could hold an identity, so all go but those that are known not to.
pub fn without_identities(message: &[u8], subscriber: &Subscriber, concealment: &Concealment) -> Vec<u8> {
    outline(message, |builder, avp| {
        if is_free_text(avp) {
            builder.like(avp, &[concealment.free_text(avp.data, subscriber.identities()).as_bytes()]);
        } else if avp.is(avp::USER_NAME) {
            builder.like(avp, &[concealment.identity(avp.data).as_bytes()]);
        }
    })
}

fn outline(message: &[u8], mut write_other: impl FnMut(&mut Builder, Avp)) -> Vec<u8> {
    let mut out = Vec::new();
    let Some(header) = Header::read(message) else { return out };
    let mut builder = Builder::new(&mut out, header);
    for avp in Avps::of(message).flatten() {
        if ROUTING_AND_RESULT.iter().any(|code| avp.is(*code)) || avp.is(tgpp::VISITED_PLMN_ID) {
            builder.like(avp, &[avp.data]);
        } else {
            write_other(&mut builder, avp);
        }
    }
    drop(builder);
    out
}

fn is_free_text(avp: Avp) -> bool {
    avp.is(avp::SESSION_ID) || avp.is(avp::ERROR_MESSAGE)
}
