//! A gateway's Gx sessions and Kamailio's Rx requests, before two of NextEPC's PCRFs.
//!
//! The PCRFs share no sessions. The one that holds a phone's Gx session meets an AAR or STR with an RAR to the
//! gateway. The other can only refuse it.

use super::kamailio::Cscf;
use super::nextepc::{self, Database};
use super::sipp::{Sipp, free_udp_address, phone_ip};
use super::*;

const PCRFS: [&str; 2] = ["pcrf1.example.net", "pcrf2.example.net"];
const GATEWAY: &str = "pgw.example.net";

const RAR: u32 = 258;

const FRAMED_IP_ADDRESS: u32 = 8;
const CALLED_STATION_ID: u32 = 30;
const CHARGING_RULE_INSTALL: u32 = 1001;
const CHARGING_RULE_REMOVE: u32 = 1002;

const IP_CAN_SESSION_NOT_AVAILABLE: u32 = 5065;

struct GxSession {
    subscriber: u8,
    id: String,
    pcrf: String,
}

fn open_session(gateway: &mut Link, subscriber: u8) -> GxSession {
    let id = format!("{GATEWAY};1;{subscriber}");
    let avps = [
        number(AUTH_APPLICATION_ID, GX),
        number(CC_REQUEST_NUMBER, 0),
        subscription_id(1, &imsi(subscriber)),
        avp(FRAMED_IP_ADDRESS, phone_ip(subscriber)),
        avp(CALLED_STATION_ID, nextepc::APN),
    ];
    let answer = gateway.ask(&policy::ccr(1, &id, &avps));
    assert_eq!(answer.result(), 2001, "{answer:?}");
    GxSession { subscriber, id, pcrf: answer.text(ORIGIN_HOST) }
}

/// Answers the RAR that the session's PCRF must send, and checks what it does to the bearer.
#[track_caller]
fn serve_rar(gateway: &mut Link, session: &GxSession, change: u32) {
    let rar = gateway.serve(2001);
    assert!(rar.is_request(RAR), "{rar:?}");
    assert_eq!(rar.text(SESSION_ID), session.id);
    assert_eq!(rar.text(ORIGIN_HOST), session.pcrf);
    assert!(!find_3gpp(&rar.avps, change).members().is_empty());
}

fn assert_call_has_a_bearer(session: &GxSession, pcscf: &Cscf, gateway: &mut Link) {
    let callee_address = free_udp_address();
    let callee = Sipp::far_end("answer", callee_address);
    let phone = Sipp::phone("call", session.subscriber, pcscf.sip, Some(callee_address));
    serve_rar(gateway, session, CHARGING_RULE_INSTALL);
    serve_rar(gateway, session, CHARGING_RULE_REMOVE);
    phone.assert_completes();
    callee.assert_completes();
}

/// Shows that a call could not have had its bearer from `pcrf`.
fn assert_refuses_aar(pcrf: &str, session: &GxSession, router: &Router) {
    let mut function = Link::open(router.address, "af.example.net", &[RX]);
    let phone = avp(FRAMED_IP_ADDRESS, phone_ip(session.subscriber));
    let aar = policy::aar(&[number(AUTH_APPLICATION_ID, RX), phone, avp(DESTINATION_HOST, pcrf)]);
    let answer = function.ask(&aar.set(ORIGIN_HOST, &function.host));
    assert_eq!(answer.text(ORIGIN_HOST), pcrf);
    assert!(answer.avps.contains(&experimental_result(IP_CAN_SESSION_NOT_AVAILABLE)), "{answer:?}");
}

#[test]
#[ignore = "needs kamailio-ims-modules, sip-tester, nextepc-pcrf, mongodb and pymongo"]
fn kamailios_aar_reaches_the_pcrf_that_holds_the_gx_session() {
    let subscribers = [1, 2, 3, 4];
    let database = Database::start(&subscribers);
    let router = start_router(json!({
        "accept": [{"host": "*.example.net"}, {"host": "*.3gppnetwork.org", "advertise": ["Rx"]}],
        "peers": [{"host": PCRFS[0]}, {"host": PCRFS[1]}],
        "pools": [{"id": "pcrf", "peers": PCRFS}],
        "routes": [{"match": {"application": ["Gx", "Rx"]}, "pool": "pcrf", "bind": true}],
    }));
    let _pcrfs = PCRFS.map(|host| nextepc::start("pcrf", host, &database, &router));
    let pcscf = Cscf::proxy(&router);
    let mut gateway = Link::open(router.address, GATEWAY, &[GX]);

    let mut sessions = subscribers.map(|subscriber| open_session(&mut gateway, subscriber));
    // One PCRF's phones call before the other's, which a router that took turns would get wrong.
    sessions.sort_by(|one, other| one.pcrf.cmp(&other.pcrf));
    assert_eq!(sessions.each_ref().map(|session| session.pcrf.as_str()), [PCRFS[0], PCRFS[0], PCRFS[1], PCRFS[1]]);
    for session in &sessions {
        assert_call_has_a_bearer(session, &pcscf, &mut gateway);
    }
    assert_refuses_aar(PCRFS[1], &sessions[0], &router);
}
