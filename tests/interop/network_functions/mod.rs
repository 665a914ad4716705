//! Kamailio's IMS functions and NextEPC's servers, each started from the sample settings in its Debian package.

mod cx;
mod examples;
mod kamailio;
mod nextepc;
mod program;
mod ro;
mod rx;
mod s6a;
mod sample;
mod sipp;

use crate::*;

/// The realm in Kamailio's samples.
const IMS_REALM: &str = "ims.mnc001.mcc001.3gppnetwork.org";

/// Kamailio finds a peer by looking its name up, and this one needs no DNS.
const ROUTER_HOST: &str = "localhost";

const AUTH_SESSION_STATE: u32 = 277;
const CCR: u32 = 272;
const CC_REQUEST_NUMBER: u32 = 415;
const CC_REQUEST_TYPE: u32 = 416;

fn start_router(changes: Value) -> Router {
    Router::start(2, merged(json!({"node": {"host": ROUTER_HOST}}), changes))
}

fn imsi(subscriber: u8) -> String {
    format!("00101{subscriber:010}")
}

/// A 3GPP AVP, which must be among these.
#[track_caller]
fn find_3gpp(avps: &[Avp], code: u32) -> Avp {
    let found = avps.iter().find(|avp| avp.code == code && avp.vendor == 10415);
    found.unwrap_or_else(|| panic!("no AVP {code} in {avps:?}")).clone()
}

fn experimental_result(code: u32) -> Avp {
    group(297, &[number(VENDOR_ID, 10415), number(298, code)])
}
