//! Kamailio's I-CSCF and S-CSCF before two HSSs. NextEPC has no Cx, so these are mocks.

use std::collections::{BTreeMap, HashSet};

use super::kamailio::Cscf;
use super::sipp::{PASSWORD, Sipp};
use super::*;

const CX: u32 = 16_777_216;

const UAR: u32 = 300;
const SAR: u32 = 301;
const LIR: u32 = 302;
const MAR: u32 = 303;

const PUBLIC_IDENTITY: u32 = 601;
const SERVER_NAME: u32 = 602;
const USER_DATA: u32 = 606;
const SIP_NUMBER_AUTH_ITEMS: u32 = 607;
const SIP_AUTHENTICATION_SCHEME: u32 = 608;
const SIP_AUTHENTICATE: u32 = 609;
const SIP_AUTHORIZATION: u32 = 610;
const SIP_AUTH_DATA_ITEM: u32 = 612;

const FIRST_REGISTRATION: u32 = 2001;
const IDENTITIES_DONT_MATCH: u32 = 5002;

const SUBSCRIBERS: u8 = 8;

fn public_identity(request: &Message) -> String {
    find_3gpp(&request.avps, PUBLIC_IDENTITY).text()
}

/// As Open5GS's HSS does, it serves only users whose UAR it has seen.
fn serve_as_hss(server: &Server, scscf: SocketAddr) {
    let server_name = avp(SERVER_NAME, format!("sip:{scscf}")).of_3gpp();
    let mut known = HashSet::new();
    server.respond(move |request, success| {
        let user = public_identity(request);
        if request.command == UAR {
            known.insert(user.clone());
        }
        let success = success.with(number(AUTH_SESSION_STATE, 1));
        if !known.contains(&user) {
            return Some(success.without(RESULT_CODE).with(experimental_result(IDENTITIES_DONT_MATCH)));
        }
        Some(match request.command {
            UAR => success.without(RESULT_CODE).with(experimental_result(FIRST_REGISTRATION)).with(server_name.clone()),
            MAR => success.with_all(digest_challenge(request)),
            SAR => success.with(profile(&request.text(USER_NAME), &user)),
            _ => success.with(server_name.clone()),
        })
    });
}

fn digest_challenge(mar: &Message) -> [Avp; 4] {
    let item = [
        avp(SIP_AUTHENTICATION_SCHEME, "Digest-MD5").of_3gpp(),
        avp(SIP_AUTHENTICATE, fastrand::u128(..).to_be_bytes()).of_3gpp(),
        avp(SIP_AUTHORIZATION, PASSWORD).of_3gpp(),
    ];
    [
        avp(USER_NAME, mar.text(USER_NAME)),
        find_3gpp(&mar.avps, PUBLIC_IDENTITY),
        number(SIP_NUMBER_AUTH_ITEMS, 1).of_3gpp(),
        group(SIP_AUTH_DATA_ITEM, &item).of_3gpp(),
    ]
}

fn profile(private_identity: &str, public_identity: &str) -> Avp {
    let document = format!(
        "<IMSSubscription><PrivateID>{private_identity}</PrivateID><ServiceProfile>\
         <PublicIdentity><Identity>{public_identity}</Identity></PublicIdentity>\
         </ServiceProfile></IMSSubscription>"
    );
    avp(USER_DATA, document).of_3gpp()
}

#[test]
#[ignore = "needs kamailio-ims-modules and sip-tester"]
fn each_users_cx_requests_from_two_cscfs_reach_one_hss_of_two() {
    let servers = ["hss1.example.net", "hss2.example.net"].map(|host| Server::serving(host, &[CX]));
    let router = start_router(json!({
        "accept": [{"host": "*.3gppnetwork.org", "advertise": "routed"}],
        "peers": servers.each_ref().map(Server::peer),
        "pools": [{"id": "hss", "balance": "subscriber_hash", "peers": [servers[0].host, servers[1].host]}],
        "routes": [{"match": {"application": "Cx"}, "pool": "hss"}],
    }));
    let icscf = Cscf::interrogating(&router);
    let scscf = Cscf::serving(&router, None);
    for server in &servers {
        serve_as_hss(server, scscf.sip);
        router.await_open(&server.host, 1);
    }

    for subscriber in 1..=SUBSCRIBERS {
        Sipp::phone("register_and_message", subscriber, icscf.sip, None).assert_completes();
    }

    let mut users = 0;
    for server in &servers {
        let mut commands_by_user = BTreeMap::<String, HashSet<u32>>::new();
        for request in server.take_requests() {
            let sender = if [UAR, LIR].contains(&request.command) { &icscf } else { &scscf };
            assert_eq!(request.text(ROUTE_RECORD), sender.host);
            commands_by_user.entry(public_identity(&request)).or_default().insert(request.command);
        }
        assert!(!commands_by_user.is_empty(), "{} served nobody", server.host);
        for (user, commands) in commands_by_user {
            assert_eq!(commands, HashSet::from([UAR, MAR, SAR, LIR]), "{user} at {}", server.host);
            users += 1;
        }
    }
    assert_eq!(users, SUBSCRIBERS);
}
