//! A partner is written once: its `pool` needs no routes, and its limits are its own.

use std::time::{Duration, Instant};

use crate::pools::{assert_all_served, results};
use crate::roaming::*;
use crate::*;

scenarios!(
    requests_for_its_realms_and_its_subscribers_go_to_its_pool,
    a_partner_with_leave_reaches_an_mvno_that_has_a_range_of_ours,
    a_route_can_match_the_partner_on_either_node,
    its_applications_are_announced_as_routed,
    each_direction_has_a_limit_that_spares_other_partners,
    a_flood_leaves_another_partner_its_share_of_a_links_limit,
    a_hung_partner_leaves_room_under_a_links_max_pending,
);

fn visitor(command: u32, imsi: &str) -> Message {
    HOME.asks(command, &HOME).set(USER_NAME, imsi)
}

fn requests_for_its_realms_and_its_subscribers_go_to_its_pool(workers: usize) {
    let two_networks = json!({"id": "two", "plmns": ["208-01", "208-02"], "pool": "hub"});
    let partners =
        [PARTNER.on_hub(json!({"imsi_prefixes": ["0010199", "234159"]})), THIRD.on_hub(json!({})), two_networks];
    let home = merged(HOME.home(), json!({"imsi_prefixes": "31041077"}));
    let mut node = behind_hub(json!({"home": home, "partners": partners}));
    node["routes"] = json!([
        {"match": {"imsi_prefix": "3104105"}, "priority": 19, "pool": "hss"},
        {"match": {"peer": "banned.example.net"}, "priority": 18, "reject": 5003},
        {"match": {"application": ["S6a", "S13"], "destination_realm": HOME.realm}, "pool": "hss"},
        {"reject": 3003},
    ]);
    let router = Router::start(workers, node);
    let [mut mme, mut hss, mut hub] = [MME, &HOME.host("hss"), HUB].map(|host| router.agent(host));
    for (request, realm) in [
        (visitor(ULR, PARTNER.imsi), PARTNER.realm),
        (visitor(AIR, "001019900000001"), PARTNER.realm),
        (visitor(AIR, "234159000000001").set(DESTINATION_REALM, THIRD.realm), PARTNER.realm),
        (visitor(PUR, "208020000000001"), "epc.mnc002.mcc208.3gppnetwork.org"),
        (visitor(ULR, THIRD.imsi).with(avp(DESTINATION_HOST, THIRD.host("hss"))), THIRD.realm),
        (HOME.tells(CLR, &THIRD, &THIRD.host("mme")), THIRD.realm),
    ] {
        let (left, answer) = pass(&mut mme, &mut hub, &request, signed_by(format!("hss.{realm}")));
        assert_eq!((left.text(DESTINATION_REALM), answer.result()), (realm.into(), 2001));
        assert_eq!(left.find(DESTINATION_HOST), request.find(DESTINATION_HOST));
    }
    for request in [
        visitor(ULR, HOME.imsi),
        visitor(ULR, "310410500000001"),
        visitor(ULR, "310410770000001").set(DESTINATION_REALM, PARTNER.realm),
        Message { application: S13, ..visitor(324, PARTNER.imsi) },
    ] {
        assert_eq!(pass(&mut mme, &mut hss, &request, |answer| answer).0.text(DESTINATION_REALM), HOME.realm);
    }
    let clr = PARTNER.tells(CLR, &HOME, MME);
    assert_eq!(pass(&mut hub, &mut mme, &clr, |answer| answer).1.result(), 2001);
    let mut banned = router.agent("banned.example.net");
    assert_eq!([visitor(ULR, PARTNER.imsi), HOME.asks(ULR, &PARTNER)].map(|it| banned.ask(&it).result()), [5003; 2]);

    let explained = router.ctl(&["explain", "--peer", MME, "--imsi", PARTNER.imsi]);
    let told = String::from_utf8(explained.stdout).unwrap();
    assert!(told.contains("pool hub") && told.contains(&format!("relayed to {HUB}")), "{told}");
}

fn a_partner_with_leave_reaches_an_mvno_that_has_a_range_of_ours(workers: usize) {
    let mvno = json!({"id": "mvno", "realms": "mvno.org", "imsi_prefixes": "0010199", "pool": "mvno"});
    let mut node = behind_hub(json!({"partners": [PARTNER.on_hub(json!({"transit": "mvno"})), mvno]}));
    node["peers"].as_array_mut().unwrap().push(json!({"host": "hss.mvno.org", "trusted": false}));
    node["pools"].as_array_mut().unwrap().push(json!({"id": "mvno", "peers": ["hss.mvno.org"]}));
    let [first, second] = start_pair(workers, &node);
    let (mut hub, mut mvno) = (first.agent(HUB), second.agent("hss.mvno.org"));
    let ulr = PARTNER.asks(ULR, &HOME).set(USER_NAME, "001019900000001");
    let (left, answer) = pass(&mut hub, &mut mvno, &ulr, |answer| answer);
    assert_eq!((left.text(DESTINATION_REALM), answer.outcome()), ("mvno.org".into(), by(2001, "hss.mvno.org")));
    let naming = |host| ulr.clone().with(avp(DESTINATION_HOST, host));
    assert_eq!(pass(&mut hub, &mut mvno, &naming("hss.mvno.org"), |answer| answer).1.result(), 2001);
    assert_eq!(hub.ask(&naming("hss.example.net")).result(), 5003);
}

fn a_route_can_match_the_partner_on_either_node(workers: usize) {
    let mut node = behind_hub(json!({}));
    node["routes"] = json!([{"match": {"partner": THIRD.realm}, "pool": "hss"}, {"reject": 5012}]);
    let [first, second] = start_pair(workers, &node);
    let (mut hub, mut hss) = (first.agent(HUB), second.agent(&HOME.host("hss")));
    assert_eq!(pass(&mut hub, &mut hss, &THIRD.asks(AIR, &HOME), |answer| answer).1.result(), 2001);
    assert_eq!(hub.ask(&PARTNER.asks(AIR, &HOME)).result(), 5012);
    assert_eq!(first.agent(MME).ask_air().result(), 5012);
}

fn its_applications_are_announced_as_routed(workers: usize) {
    let changes = json!({"accept": [{"host": "*", "advertise": "routed"}], "routes": [{"match": {"application": "Gx"}, "pool": "hss"}]});
    let router = Router::start(workers, merged(behind_hub(json!({})), changes));
    let cea = Link::connect(router.address, MME).ask(&Message::cer(MME, &[S6A]));
    assert_eq!(Vec::from_iter(cea.all(AUTH_APPLICATION_ID).map(Avp::number)), [GX, S6A]);
}

/// A border whose HSS and hub answer everything. Partners' requests come from a second carrier, with `link_in`.
fn limited(workers: usize, partners_limit: Value, link_limit: Value) -> (Router, [Server; 2], [Link; 2]) {
    let servers = [Server::start(&HOME.host("hss")), Server::start(HUB)];
    servers[1].respond(|request, _| Some(request.answer(&format!("hss.{}", request.text(DESTINATION_REALM)), 2001)));
    let via = json!({"via": "*.hub.example"});
    let partners = [PARTNER.on_hub(merged(via.clone(), json!({"rate_limit": partners_limit}))), THIRD.on_hub(via)];
    let outside = json!({"trusted": false, "rate_limit": link_limit});
    let mut node = behind_hub(json!({"partners": partners}));
    node["peers"] = json!([
        servers[0].peer(),
        merged(servers[1].peer(), outside.clone()),
        merged(json!({"host": "in.hub.example"}), outside)
    ]);
    let router = Router::start(workers, node);
    servers.iter().for_each(|server| router.await_open(&server.host, 1));
    let links = ["in.hub.example", MME].map(|host| router.agent(host));
    (router, servers, links)
}

fn each_direction_has_a_limit_that_spares_other_partners(workers: usize) {
    let (router, _servers, [mut hub, mut mme]) = limited(workers, json!({"in": 20, "out": 20}), json!({}));
    type Make = fn(&Operator) -> Message;
    let directions: [(&mut Link, Make, &str); 2] = [
        (&mut hub, |partner| partner.asks(AIR, &HOME), "rate_limited"),
        (&mut mme, |partner| visitor(AIR, partner.imsi), "partner_limited"),
    ];
    for (link, request, cause) in directions {
        let began = Instant::now();
        let passed = results(&ask_many(link, 400, |_| request(&PARTNER)))[&2001];
        assert!(passed as f64 <= 10.0 + 20.0 * began.elapsed().as_secs_f64(), "{passed}");
        assert_eq!(router.metric(&format!("errors_total{{cause=\"{cause}\"}}")), (400 - passed) as f64);
        assert_all_served(&ask_many(link, 100, |_| request(&THIRD)));
    }
}

fn a_flood_leaves_another_partner_its_share_of_a_links_limit(workers: usize) {
    let (_router, _servers, [mut hub, mut mme]) = limited(workers, json!({}), json!({"in": 100, "out": 100}));
    type Make = fn(&Operator) -> Message;
    let directions: [(&mut Link, Make); 2] =
        [(&mut hub, |partner| partner.asks(AIR, &HOME)), (&mut mme, |partner| visitor(AIR, partner.imsi))];
    for (link, request) in directions {
        let began = Instant::now();
        let mut passed = 0;
        for _ in 0..20 {
            std::thread::sleep(Duration::from_millis(50));
            // The quiet partner comes last, when the flood has taken what there was.
            let burst = Vec::from_iter((0..60).map(|_| request(&PARTNER)).chain([request(&THIRD)]));
            let answers = link.ask_all(&burst);
            let quiet = answers.iter().find(|answer| answer.hop_by_hop == burst[60].hop_by_hop).unwrap();
            assert_eq!(quiet.result(), 2001);
            passed += results(&answers)[&2001];
        }
        assert!(passed as f64 <= 40.0 + 100.0 * began.elapsed().as_secs_f64(), "{passed}");
    }
}

fn a_hung_partner_leaves_room_under_a_links_max_pending(workers: usize) {
    let hub = Server::start(HUB);
    hub.respond(|request, _| {
        (request.text(DESTINATION_REALM) == THIRD.realm).then(|| request.answer("hss.third.org", 2001))
    });
    let mut node = behind_hub(json!({}));
    node["peers"][1] = merged(hub.peer(), json!({"trusted": false, "max_pending": 40, "timers": {"answer": "30s"}}));
    let router = Router::start(workers, node);
    router.await_open(HUB, 1);
    let mut mme = router.client(MME);
    mme.send(&visitor(AIR, PARTNER.imsi));
    hub.await_requests(1);
    std::thread::sleep(Duration::from_millis(600));

    mme.send_all(&Vec::from_iter((0..100).map(|_| visitor(AIR, PARTNER.imsi))));
    let quiet = visitor(AIR, THIRD.imsi);
    mme.send(&quiet);
    let mut answers = std::iter::repeat_with(|| mme.receive());
    assert_eq!(answers.find(|answer| answer.hop_by_hop == quiet.hop_by_hop).unwrap().result(), 2001);
}
