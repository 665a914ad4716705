//! Rewrites by route and by peer.

use crate::roaming::*;
use crate::*;

scenarios!(
    each_step_changes_its_avps_and_leaves_the_rest,
    a_retry_starts_from_the_original_and_each_peer_gets_its_own_steps,
    answers_are_rewritten_and_results_mapped,
    a_roamers_request_is_routed_by_its_imsi_to_the_derived_realm,
);

fn each_step_changes_its_avps_and_leaves_the_rest(workers: usize) {
    let rewrite = json!([
        {"set": "destination-realm", "value": "x.example"},
        {"remove": "Destination-Host"},
        {"replace": "Subscription-Id/Subscription-Id-Data", "find": "555", "with": "66666"},
        {"add": "Subscription-Id/9000:77", "value": "0x01"},
        {"set": "Terminal-Information/IMEI", "value": "35000"},
        {"copy": "User-Name", "to": "Terminal-Information/Software-Version"},
        {"copy": "Proxy-Info", "to": 9001},
        {"set": "RAT-Type", "value": "EUTRAN"},
        {"replace": "Visited-PLMN-Id", "find": "001-01", "with": "234-15"},
        {"remove": "9002/9003"},
    ]);
    let (_router, mut mme, [mut hss]) = stage(workers, json!({"routes": [{"pool": "pool", "rewrite": rewrite}]}));
    let (air, odd) = (mme.air(), Avp { flags: 0x20, ..avp(9999, "odd") });
    let unreadable = avp(9002, [0, 0, 0x23, 0x2b, 0, 0, 0, 99]);
    let given = [
        avp(DESTINATION_HOST, "far.org"),
        subscription_id(0, "1555"),
        odd.clone(),
        subscription_id(3, "a"),
        HOME.visited(),
        unreadable.clone(),
    ];
    let (relayed, _) = pass(&mut mme, &mut hss, &air.clone().with_all(given), |answer| answer);
    let extended = |id: Avp| {
        group(
            SUBSCRIPTION_ID,
            &[id.members(), vec![Avp { code: 9000, flags: 0x80, vendor: 77, data: vec![1] }]].concat(),
        )
    };
    let expected = air.set(DESTINATION_REALM, "x.example").with_all([
        extended(subscription_id(0, "166666")),
        odd,
        extended(subscription_id(3, "a")),
        THIRD.visited(),
        unreadable,
        avp(ROUTE_RECORD, MME),
        group(1401, &[avp(1402, "35000").of_3gpp(), avp(1403, HOME.imsi).of_3gpp()]).of_3gpp(),
        Avp { flags: 0, ..number(1032, 1004) }.of_3gpp(),
    ]);
    assert_eq!(relayed.avps, expected.avps);
}

fn a_retry_starts_from_the_original_and_each_peer_gets_its_own_steps(workers: usize) {
    let (servers, mark) = ([HSS1, HSS2].map(Server::start), |text| json!({"add": "Class", "value": text}));
    let peer = |server: &Server, text| {
        merged(server.peer(), json!({"rewrite": {"requests_out": mark(text), "answers_in": mark(text)}}))
    };
    let incoming = json!([mark("in"), {"set": "Destination-Realm", "value": "routed.org"}]);
    let changes = json!({
        "peers": [peer(&servers[0], "one"), peer(&servers[1], "two")],
        "accept": [{"host": "*", "rewrite": {"requests_in": incoming, "answers_out": mark("out")}}],
        "routes": [{"match": {"destination_realm": "routed.org"}, "pool": "pool", "rewrite": mark("route"), "rewrite_answers": mark("route")}],
    });
    let router = Router::before(workers, &servers, changes);
    servers[0].respond_with(3004);
    assert_eq!(router.client(MME).ask_air().texts(25), ["two", "route", "out"]);
    assert_eq!(
        servers.each_ref().map(|server| server.take_requests()[0].texts(25)),
        [["in", "route", "one"], ["in", "route", "two"]]
    );
}

fn answers_are_rewritten_and_results_mapped(workers: usize) {
    let steps = json!([{"map_result": [5030, 3001], "to": "experimental_5001"}, {"map_result": "experimental_5420", "to": 3003}, {"remove": "Error-Message"}]);
    let (_router, mut mme, [mut hss]) = stage(workers, json!({"routes": [{"pool": "pool", "rewrite_answers": steps}]}));
    let experimental = |code| group(297, &[number(VENDOR_ID, 10415), number(298, code)]);
    for (given, flag, mapped, mapped_flag) in [
        (number(RESULT_CODE, 3001), E, experimental(5001), 0),
        (experimental(5420), 0, number(RESULT_CODE, 3003), E),
        (number(RESULT_CODE, 5420), 0, number(RESULT_CODE, 5420), 0),
    ] {
        let request = mme.air();
        let (_, answer) = pass(&mut mme, &mut hss, &request, |mut answer| {
            (answer.avps[1], answer.flags) = (given.clone(), answer.flags | flag);
            answer.with(avp(ERROR_MESSAGE, "why"))
        });
        assert_eq!((&answer.avps[1], answer.flags & E, answer.find(ERROR_MESSAGE)), (&mapped, mapped_flag, None));
        assert_eq!(answer.texts(ERROR_REPORTING_HOST), Vec::from_iter((given != mapped).then_some(DRA)));
    }
}

fn a_roamers_request_is_routed_by_its_imsi_to_the_derived_realm(workers: usize) {
    let abroad = json!({"match": {"imsi_prefix": ["310", "234"]}, "pool": "partner", "rewrite": {"set": "Destination-Realm", "derive": "epc_realm"}});
    let router = Router::start(workers, merged(edge(json!({})), json!({"routes": [abroad, {"pool": "hss"}]})));
    let [mut mme, mut dea] = [MME.into(), PARTNER.host("dea")].map(|host| router.client(&host));
    for (imsi, realm) in [
        (PARTNER.imsi, "epc.mnc410.mcc310.3gppnetwork.org"),
        (THIRD.imsi, "epc.mnc015.mcc234.3gppnetwork.org"),
        ("234990000", REALM),
    ] {
        let request = mme.air().set(USER_NAME, imsi);
        assert_eq!(pass(&mut mme, &mut dea, &request, |answer| answer).0.text(DESTINATION_REALM), realm);
    }
}

#[test]
fn a_faulty_step_or_edge_is_refused_with_its_place() {
    let step = |step| json!({"routes": [{"pool": "hss", "rewrite": [{"remove": "Class"}, step]}]});
    for (changes, fault) in [
        (
            step(json!({"remove": "Destnation-Host"})),
            "rewrite[1].remove: unknown AVP `Destnation-Host`; did you mean `Destination-Host`?",
        ),
        (step(json!({"set": "RAT-Type", "value": "LTE"})), "rewrite[1]: \"LTE\" is no value for RAT-Type"),
        (step(json!({"remove": "Class", "value": 1})), "rewrite[1]: the keys do not make one step"),
        (step(json!({"remove": "User-Name/Class"})), "User-Name is not a group"),
        (step(json!({"map_result": 5001, "to": 5002})), "a request has no result"),
        (json!({"edge": {"hide": {"key_file": "Cargo.toml"}}}), "line 1 of Cargo.toml is not 64 hex digits"),
        (json!({"edge": {"home": {"realms": PARTNER.realm}}}), "partner.org is ours, or another partner's"),
        (json!({"edge": {"screening": {"checks": {"tranist": "log"}}}}), "did you mean `transit`?"),
    ] {
        let error = ringroad::Config::parse(Router::configuration(1, merged(edge(json!({})), changes)).to_string())
            .unwrap_err();
        assert!(error.to_string().contains(fault) && error.faults().len() == 1, "{error}");
    }
}
