//! Screening in every application, by whose the subscriber is, and by the operator's own rules.

use crate::roaming::*;
use crate::*;

scenarios!(
    each_application_is_screened_by_its_senders_role,
    the_longest_prefix_decides_who_owns_a_subscriber,
    one_core_may_serve_several_of_a_partners_networks,
    an_mme_and_an_sgsn_register_apart,
    both_nodes_of_a_pair_record_a_visitors_hss,
    rules_apply_in_order_and_a_partners_come_first,
);

const CX: u32 = 16_777_216;
const SLG: u32 = 16_777_255;
const SWM: u32 = 16_777_264;
const SWX: u32 = 16_777_265;
const S9: u32 = 16_777_267;
const SGD: u32 = 16_777_313;
const T6A: u32 = 16_777_346;
const NOR: u32 = 323;
const PLR: u32 = 8_388_620;

/// A border before a server that answers everything, and the hub's link.
fn border(workers: usize, changes: Value) -> (Router, Server, Link) {
    let server = Server::serving(&HOME.host("hss"), &[RELAY]);
    let mut node = behind_hub(changes);
    node["peers"][0] = server.peer();
    let router = Router::start(workers, node);
    router.await_open(&server.host, 1);
    let hub = router.client(HUB);
    (router, server, hub)
}

/// A request of `PARTNER`'s that names nobody.
fn bare(application: u32, command: u32) -> Message {
    Message { application, command, ..Message::air(&PARTNER.host("node")) }.without(USER_NAME)
}

fn each_application_is_screened_by_its_senders_role(workers: usize) {
    let allow =
        ["S13", "Cx", "SLg", "SWm", "SWx", "S9", "SGd", "T6a", "Gy", "4242"].map(|id| json!({"application": id}));
    let (_router, _server, mut hub) = border(workers, json!({"screening": {"allow": allow}}));
    let user_name: fn(&str) -> Avp = |imsi| avp(USER_NAME, imsi);
    let identifier: fn(&str) -> Avp = |imsi| group(3102, &[avp(USER_NAME, imsi)]).of_3gpp();
    let subscription: fn(&str) -> Avp = |imsi| subscription_id(1, imsi);
    let nai: fn(&str) -> Avp = |imsi| avp(USER_NAME, format!("0{imsi}@nai.epc.example"));
    let private: fn(&str) -> Avp = |imsi| avp(USER_NAME, format!("{imsi}@ims.example"));
    // Whether it passes if the subscriber is the sender's, ours, and a third operator's.
    let (home, serving) = ([true, false, false], [false, true, false]);
    let rows = [
        (SWX, 304, user_name, home),
        (SWX, 303, user_name, serving),
        (SLG, PLR, user_name, home),
        (CX, 304, private, home),
        (CX, 300, private, serving),
        (SWM, 268, nai, serving),
        (SWM, 274, nai, home),
        (S9, 272, subscription, serving),
        (4, 272, subscription, serving),
        (S13, 324, user_name, serving),
        (SGD, 8_388_645, identifier, serving),
        (SGD, 8_388_646, user_name, [true; 3]),
        (T6A, 8_388_734, identifier, home),
        (T6A, 8_388_732, identifier, [true, true, false]),
        // Another application's commands, and an application of which nothing is known.
        (S13, IDR, user_name, [false; 3]),
        (4, ULR, user_name, [false; 3]),
        (4242, IDR, user_name, [true; 3]),
    ];
    for (application, command, identity, expected) in rows {
        let results = [PARTNER, HOME, THIRD]
            .map(|owner| hub.ask(&bare(application, command).with(identity(owner.imsi))).result());
        assert_eq!(results, expected.map(|passes| if passes { 2001 } else { 5003 }), "{application}/{command}");
    }

    let msisdn = avp(701, [0x51, 0x55, 0x10]).of_3gpp();
    for (request, result) in [
        (bare(4, 258), 2001),
        (bare(4, 272).with(avp(USER_NAME, "23415000@internet")), 2001),
        (bare(SLG, PLR).with(msisdn), 5003),
        (bare(CX, 304).with(avp(USER_NAME, "alice@ims.mnc410.mcc310.3gppnetwork.org")), 2001),
        (bare(CX, 304).with(avp(USER_NAME, "alice@ims.example.net")), 5003),
        (bare(SWM, 268).with(avp(USER_NAME, "2xyz@nai.epc.mnc001.mcc001.3gppnetwork.org")), 2001),
        (bare(SWM, 268).with(avp(USER_NAME, "2xyz@nai.epc.mnc015.mcc234.3gppnetwork.org")), 5003),
    ] {
        assert_eq!(hub.ask(&request).result(), result, "{request:?}");
    }
}

fn the_longest_prefix_decides_who_owns_a_subscriber(workers: usize) {
    let home = merged(HOME.home(), json!({"imsi_prefixes": "31041077"}));
    let partners = [PARTNER.on_hub(json!({"imsi_prefixes": "0010199"})), THIRD.on_hub(json!({}))];
    let (_router, _server, mut hub) = border(workers, json!({"home": home, "partners": partners}));
    let (in_our_plmn, in_theirs) = ("001019900000001", "310410770000001");
    let clr = |imsi| PARTNER.tells(CLR, &HOME, &HOME.host("hss")).set(USER_NAME, imsi);
    assert_eq!([in_our_plmn, HOME.imsi, in_theirs].map(|imsi| hub.ask(&clr(imsi)).result()), [2001, 5003, 5003]);
    let ulr = |imsi| THIRD.asks(ULR, &HOME).set(USER_NAME, imsi);
    assert_eq!([in_our_plmn, in_theirs].map(|imsi| hub.ask(&ulr(imsi)).result()), [5003, 2001]);
}

fn one_core_may_serve_several_of_a_partners_networks(workers: usize) {
    let partner = json!({"id": "two", "plmns": ["310-410", "310-150"], "pool": "hub"});
    let (_router, _server, mut hub) = border(workers, json!({"partners": [partner, THIRD.on_hub(json!({}))]}));
    let from =
        |host| PARTNER.asks(ULR, &HOME).set(ORIGIN_HOST, host).set(ORIGIN_REALM, "epc.mnc150.mcc310.3gppnetwork.org");
    let hosts = ["mme.epc.mnc410.mcc310.3gppnetwork.org", "mme.third.org", "mme.nobody.org"];
    assert_eq!(hosts.map(|host| hub.ask(&from(host)).result()), [2001, 5003, 5003]);
}

fn an_mme_and_an_sgsn_register_apart(workers: usize) {
    let (_router, _server, mut hub) = border(workers, json!({"screening": {"checks": {"registered_mme": 5003}}}));
    let mut ask = |command, label, flags| {
        let request = PARTNER.asks(command, &HOME).set(ORIGIN_HOST, PARTNER.host(label));
        hub.ask(&request.with(number(1405, flags).of_3gpp())).result()
    };
    assert_eq!([ask(ULR, "mme", 0x22), ask(ULR, "sgsn", 0x20)], [2001; 2]);
    assert_eq!(["mme", "sgsn", "other"].map(|label| ask(NOR, label, 0)), [2001, 2001, 5003]);
    assert_eq!(ask(ULR, "other", 0), 2001);
    assert_eq!(["mme", "sgsn", "other"].map(|label| ask(PUR, label, 0)), [2001, 5003, 2001]);
}

fn both_nodes_of_a_pair_record_a_visitors_hss(workers: usize) {
    let [first, second] = start_pair(workers, &behind_hub(json!({"screening": {"checks": {"registered_hss": 5003}}})));
    let (mut mme, mut hub) = (first.client(MME), second.client(HUB));
    assert_eq!(pass(&mut mme, &mut hub, &HOME.asks(ULR, &PARTNER), signed_by(PARTNER.host("hss"))).1.result(), 2001);
    let mut hub = first.client(HUB);
    assert_eq!(pass(&mut hub, &mut mme, &PARTNER.tells(CLR, &HOME, MME), |answer| answer).1.result(), 2001);
    assert_eq!(hub.ask(&PARTNER.tells(CLR, &HOME, MME).set(ORIGIN_HOST, PARTNER.host("other"))).result(), 5003);
}

fn rules_apply_in_order_and_a_partners_come_first(workers: usize) {
    let flags = |test: &str, mask: Value| json!({"command": "IDR", "avp": {"name": "IDR-Flags", test: mask}});
    let rules = json!([
        {"id": "any-location", "match": flags("bits_any", json!(24)), "action": "log"},
        {"id": "paging", "match": flags("bits_all", json!("0x18")), "action": 5012},
        {"id": "time-zone", "match": flags("bits_any", json!(32)), "action": "drop"},
        {"id": "third-purges", "match": {"partner": THIRD.realm, "command": "PUR"}, "action": 4001},
    ]);
    let own = json!([
        {"id": "paging", "match": {}, "action": "off"},
        {"id": "no-time-zone", "match": flags("bits_any", json!(32)), "action": 5004},
    ]);
    let partners = [PARTNER.on_hub(json!({})), THIRD.on_hub(json!({"rules": own}))];
    let changes = json!({"partners": partners, "screening": {"rules": rules}});
    let (router, server, mut hub) = border(workers, changes.clone());
    let idr = |from: &Operator, bits| from.tells(IDR, &HOME, &server.host).with(number(1490, bits).of_3gpp());
    hub.send(&idr(&PARTNER, 32));
    assert_eq!([1, 8, 16, 25].map(|bits| hub.ask(&idr(&PARTNER, bits)).result()), [2001, 2001, 2001, 5012]);
    assert_eq!([24, 32].map(|bits| hub.ask(&idr(&THIRD, bits)).result()), [2001, 5004]);
    assert_eq!([PARTNER, THIRD].map(|from| hub.ask(&from.asks(PUR, &HOME)).result()), [2001, 4001]);
    let hits = |id| router.metric(&format!("screening_hits_total{{check=\"{id}\"}}"));
    assert_eq!(["any-location", "paging", "time-zone", "no-time-zone"].map(hits), [4.0, 1.0, 1.0, 1.0]);

    let mut logging = behind_hub(merged(changes, json!({"screening": {"mode": "log"}})));
    logging["peers"][0] = server.peer();
    assert_eq!(router.put(&Router::configuration(workers, logging)).0, 200);
    assert_eq!(hub.ask(&idr(&PARTNER, 63)).result(), 2001);
}

#[test]
fn a_bit_test_takes_one_mask_of_a_number() {
    for (test, cause) in [
        (json!({"name": "IDR-Flags", "bits_any": 0}), "is not a mask"),
        (json!({"name": "IDR-Flags", "bits_all": 1u64 << 32}), "is not a mask"),
        (json!({"name": "User-Name", "bits_any": 1}), "is not a number"),
        (json!({"name": "IDR-Flags", "bits_any": 1, "value": 1}), "one key besides"),
    ] {
        let document = Router::configuration(1, json!({"routes": [{"match": {"avp": test}, "reject": 5003}]}));
        let (code, out, problem) = run_tool("check --config -", document.to_string());
        assert!(code == 2 && (out + &problem).contains(cause), "{test}: {problem}");
    }
}
