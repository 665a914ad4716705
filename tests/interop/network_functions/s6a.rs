//! An MME's attach, against NextEPC's HSS.

use super::nextepc::{self, Database};
use super::*;

const HSS: &str = "hss.example.net";
const MME: &str = "mme.example.net";

const SERVICE_SELECTION: u32 = 493;
const MAX_REQUESTED_BANDWIDTH_UL: u32 = 516;
const RAT_TYPE: u32 = 1032;
const SUBSCRIPTION_DATA: u32 = 1400;
const ULR_FLAGS: u32 = 1405;
const REQUESTED_EUTRAN_AUTHENTICATION_INFO: u32 = 1408;
const NUMBER_OF_REQUESTED_VECTORS: u32 = 1410;
const AUTHENTICATION_INFO: u32 = 1413;
const E_UTRAN_VECTOR: u32 = 1414;
const APN_CONFIGURATION_PROFILE: u32 = 1429;
const APN_CONFIGURATION: u32 = 1430;
const AMBR: u32 = 1435;
const KASME: u32 = 1450;

fn request(command: u32, subscriber: u8) -> Message {
    Message { command, ..Message::air(MME) }
        .set(USER_NAME, imsi(subscriber))
        .with(number(AUTH_SESSION_STATE, 1))
        .with(avp(VISITED_PLMN_ID, [0x00, 0xf1, 0x10]).of_3gpp())
}

fn air(subscriber: u8) -> Message {
    let vectors = number(NUMBER_OF_REQUESTED_VECTORS, 1).of_3gpp();
    request(AIR, subscriber).with(group(REQUESTED_EUTRAN_AUTHENTICATION_INFO, &[vectors]).of_3gpp())
}

fn ulr(subscriber: u8) -> Message {
    let over_eutran = number(RAT_TYPE, 1004).of_3gpp();
    let initial_attach = number(ULR_FLAGS, 0x22).of_3gpp();
    request(ULR, subscriber).with(over_eutran).with(initial_attach)
}

/// Descends through grouped 3GPP AVPs.
fn nested(message: &Message, path: &[u32]) -> Avp {
    let outermost = find_3gpp(&message.avps, path[0]);
    path[1..].iter().fold(outermost, |group, code| find_3gpp(&group.members(), *code))
}

#[test]
#[ignore = "needs nextepc-hss, mongodb and pymongo"]
fn nextepcs_hss_authenticates_and_registers_a_subscriber() {
    let database = Database::start(&[1]);
    let router = start_router(Router::pool_of([json!({"host": HSS})]));
    let _hss = nextepc::start("hss", HSS, &database, &router);
    let mut mme = router.client(MME);

    let aia = mme.ask(&air(1));
    assert_eq!(aia.outcome(), (2001, HSS.into()));
    assert_eq!(nested(&aia, &[AUTHENTICATION_INFO, E_UTRAN_VECTOR, KASME]).data.len(), 32);

    let ula = mme.ask(&ulr(1));
    assert_eq!(ula.outcome(), (2001, HSS.into()));
    let uplink = nested(&ula, &[SUBSCRIPTION_DATA, AMBR, MAX_REQUESTED_BANDWIDTH_UL]);
    assert_eq!(uplink.number(), nextepc::KILOBITS_A_SECOND * 1024);
    let apn = nested(&ula, &[SUBSCRIPTION_DATA, APN_CONFIGURATION_PROFILE, APN_CONFIGURATION]);
    assert!(apn.members().contains(&avp(SERVICE_SELECTION, nextepc::APN)), "{apn:?}");

    let refusal = mme.ask(&air(2));
    assert_eq!(refusal.text(ORIGIN_HOST), HSS);
    assert!(refusal.avps.contains(&experimental_result(5001)), "{refusal:?}");
}
