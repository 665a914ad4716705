//! The subscriber is found in whichever AVP and form a real peer names it.

use crate::roaming::*;
use crate::*;

scenarios!(
    routes_explain_and_trace_find_the_same_subscriber,
    a_binding_is_found_by_any_form_of_the_subscriber,
    a_partner_cannot_name_a_second_imsi_anywhere,
);

const CX: u32 = 16_777_216;
const S6B: u32 = 16_777_272;
const GY: u32 = 4;
const IMSI: &str = "001010000000001";

fn public(uri: &str) -> Avp {
    avp(601, uri).of_3gpp()
}

fn request(application: u32, command: u32, avps: Vec<Avp>) -> Message {
    Message { application, command, ..Message::air(MME) }.without(USER_NAME).with_all(avps)
}

fn routes_explain_and_trace_find_the_same_subscriber(workers: usize) {
    let routes = json!([
        {"match": {"application": "Cx"}, "reject": 4000},
        {"match": {"imsi_prefix": "00101"}, "reject": 4001},
        {"match": {"msisdn_prefix": "1555"}, "reject": 4002},
        {"match": {"public_identity": ["sip:alice@ims.example.net", "tel:+44-20-7946"]}, "reject": 4003},
        {"match": {"public_identity": "sip:*@ims.example.net"}, "reject": 4004},
        {"match": {"visited_plmn": "999-70"}, "reject": 4005},
        {"match": {"avp": {"name": "User-Identifier/External-Identifier", "prefix": "meter"}}, "reject": 4006},
        {"match": {"avp": {"name": "602:10415", "value": "0x4142"}}, "reject": 4007},
        {"reject": 4008},
    ]);
    let router = Router::start(workers, json!({"routes": routes}));
    let mut client = router.client(MME);
    let nai = |user: &str| avp(USER_NAME, format!("{user}@nai.epc.mnc001.mcc001.3gppnetwork.org"));
    let service = |member: Avp| group(873, &[member]).of_3gpp();
    let rows = [
        (S6B, 265, vec![nai(IMSI)], 4001),
        (S6B, 265, vec![nai("2001010000000001")], 4008),
        (GY, 272, vec![avp(USER_NAME, "15550100001@internet"), subscription_id(1, IMSI)], 4001),
        (3, 271, vec![service(subscription_id(0, "15550100001"))], 4002),
        (CX, 302, vec![public("sip:001010000000001@ims.mnc001.mcc001.3gppnetwork.org")], 4001),
        (CX, 302, vec![public("tel:+15550100001")], 4002),
        (CX, 301, vec![public("sip:bob@other.net"), public("SIP:Alice@ims.example.net;lr")], 4003),
        (CX, 302, vec![public("tel:+44207946;npdi")], 4003),
        (RX, 265, vec![subscription_id(2, "sip:bob@ims.example.net")], 4004),
        (CX, 302, vec![public("sip:bob@other.net")], 4000),
        (S6A, RSR, vec![avp(1444, "00101").of_3gpp()], 4001),
        (GY, 272, vec![service(group(874, &[avp(18, "99970").of_3gpp()]).of_3gpp())], 4005),
        (16_777_345, 8_388_718, vec![group(3102, &[avp(3111, "meter@example.net").of_3gpp()]).of_3gpp()], 4006),
        (GY, 272, vec![avp(602, "AB").of_3gpp()], 4007),
    ];
    let by_imsi = router.trace(&["--json", "--imsi", IMSI, "--count", "3"]);
    let by_msisdn = router.trace(&["--json", "--msisdn", "+1555", "--count", "2"]);
    let by_uri = router.trace(&["--json", "--public-identity", "sip:bob@*", "--count", "3"]);
    for (application, command, avps, code) in rows {
        assert_eq!(client.ask(&request(application, command, avps.clone())).result(), code, "{avps:?}");
    }
    let commands = |trace| Vec::from_iter(exchanges(trace).iter().map(|exchange| exchange["command"].clone()));
    assert_eq!(commands(by_imsi), ["AAR", "CCR", "LIR"]);
    assert_eq!(commands(by_msisdn), ["ACR", "LIR"]);
    assert_eq!(commands(by_uri), ["SAR", "AAR", "LIR"]);

    let lir = ["explain", "--json", "--application", "Cx", "--command", "LIR", "--public-identity", "tel:+1-555-0100"];
    let told: Value = serde_json::from_slice(&router.ctl(&lir).stdout).unwrap();
    assert_eq!((&told["subscriber"]["msisdn"], &told["refusal"]["code"]), (&json!("15550100"), &json!(4002)));

    for (uri, problem) in [("alice", "not a SIP or tel URI"), ("tel:", "not a SIP"), ("sip:*@*", "more than one")] {
        let routes = json!([{"match": {"public_identity": uri}, "reject": 4000}]);
        let (status, reply) = router.put(&Router::configuration(workers, json!({"routes": routes})));
        assert!(status == 400 && reply["error"].as_str().unwrap().contains(problem), "{reply}");
    }
}

fn a_binding_is_found_by_any_form_of_the_subscriber(workers: usize) {
    let pcrfs = [HSS1, HSS2].map(|host| Server::serving(host, &[GX, RX]));
    let pool = Router::pool_of(pcrfs.iter().map(Server::peer))["pools"][0]["id"].clone();
    let router = Router::before(workers, &pcrfs, json!({"routes": [{"pool": pool, "bind": true}]}));
    let mut client = Link::open(router.address, MME, &[GX, RX]);
    let subscriber = vec![number(416, 1), subscription_id(1, IMSI), subscription_id(0, "15550100001")];
    let bound = client.ask(&request(GX, 272, subscriber)).outcome();
    let temporary = "sip:001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
    for uri in [temporary, "tel:+15550100001", "sip:+15550100001@ims.example.net;user=phone"] {
        assert_eq!(client.ask(&request(RX, 265, vec![subscription_id(2, uri)])).outcome(), bound, "{uri}");
    }
    let nai = "0001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org";
    for [option, value] in [["--imsi", nai], ["--msisdn", "+1 555 010 0001"], ["--public-identity", temporary]] {
        let told = String::from_utf8(router.ctl(&["binding", option, value]).stdout).unwrap();
        assert!(told.contains(&bound.1), "{option}: {told}");
    }
    assert!(!router.ctl(&["binding", "--public-identity", "sip:alice@ims.example.net"]).status.success());
}

fn a_partner_cannot_name_a_second_imsi_anywhere(workers: usize) {
    let router =
        Router::start(workers, edge(json!({"screening": {"allow": [{"application": "S6a"}, {"application": "Gy"}]}})));
    let mut hss = Link::open(router.address, &HOME.host("hss"), &[RELAY]);
    let mut partner = Link::open(router.address, &PARTNER.host("dea"), &[RELAY]);
    for second in [
        group(3102, &[avp(USER_NAME, THIRD.imsi)]).of_3gpp(),
        group(873, &[subscription_id(1, THIRD.imsi)]).of_3gpp(),
        subscription_id(4, &format!("{}@ims.example.net", THIRD.imsi)),
        public(&format!("sip:{}@ims.example.net", THIRD.imsi)),
    ] {
        assert_eq!(partner.ask(&PARTNER.asks(AIR, &HOME).with(second.clone())).result(), 5009, "{second:?}");
    }
    let login = PARTNER.asks(272, &HOME).set(USER_NAME, "15550100001@internet").with(subscription_id(1, HOME.imsi));
    assert_eq!(partner.ask(&Message { command: AIR, ..login.clone() }).result(), 5009);
    let (_, answer) = pass(&mut partner, &mut hss, &Message { application: GY, ..login }, |answer| answer);
    assert_eq!(answer.result(), 2001);
}
