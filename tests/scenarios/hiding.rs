//! Topology hiding.

use std::collections::BTreeSet;

use crate::roaming::*;
use crate::*;

scenarios!(
    two_edges_carry_a_roaming_exchange_across_a_restart,
    no_inner_name_is_in_any_byte_that_leaves,
    old_pseudonyms_outlive_a_new_key_and_forged_ones_get_3002,
    a_subscriber_always_sees_the_same_of_a_hosts_pseudonyms,
    a_request_that_comes_back_from_outside_is_a_loop_on_any_node,
);

fn links(router: &Router) -> [Link; 2] {
    [MME.into(), PARTNER.host("dea")].map(|host| Link::open(router.address, &host, &[RELAY]))
}

fn two_edges_carry_a_roaming_exchange_across_a_restart(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let start = |own: &Operator, other: &Operator, key: u8, connect: Option<std::net::SocketAddr>| {
        let (hss, dea) = (own.host("hss"), other.host("dea"));
        let changes = json!({
            "node": {"host": own.host("dea"), "realm": own.realm},
            "peers": [{"host": hss}, {"host": dea, "trusted": false, "connect": connect}],
            "pools": [{"id": "in", "peers": [hss]}, {"id": "out", "peers": [dea]}],
            "routes": [{"match": {"destination_realm": other.realm}, "pool": "out"}, {"pool": "in"}],
            "edge": merged(json!({"home": own.home(), "partners": [other.partner()]}), hide(&folder, &[key])),
        });
        Router::start(workers, changes)
    };
    let home = start(&HOME, &PARTNER, 1, None);
    let visit = |times| {
        let visited = start(&PARTNER, &HOME, 2, Some(home.address));
        visited.await_open(&HOME.host("dea"), 1);
        home.await_open(&PARTNER.host("dea"), times);
        (visited.client(&PARTNER.host("mme")), visited)
    };
    let (mut hss, (mut mme, visited)) = (home.client(&HOME.host("hss")), visit(1));

    let air = PARTNER.asks(AIR, &HOME);
    let (_, aia) = pass(&mut mme, &mut hss, &air, |answer| answer);
    assert_eq!((aia.result(), aia.find(SESSION_ID)), (2001, air.find(SESSION_ID)));
    let hss_alias = aia.text(ORIGIN_HOST);
    let (ulr, ula) =
        pass(&mut mme, &mut hss, &PARTNER.asks(ULR, &HOME).with(avp(DESTINATION_HOST, &hss_alias)), |answer| answer);
    let mme_alias = ulr.text(ORIGIN_HOST);
    assert_eq!((ula.outcome(), ulr.text(DESTINATION_HOST)), (by(2001, &hss_alias), hss.host.clone()));
    assert!(
        mme_alias.ends_with(".partner.org")
            && mme_alias != mme.host
            && hss_alias.ends_with(".example.net")
            && hss_alias != hss.host
    );
    assert!(ulr.text(SESSION_ID).starts_with(&format!("{mme_alias};1;")));

    drop((mme, visited));
    let (mut mme, _visited) = visit(2);
    for command in [IDR, CLR] {
        let (relayed, answer) = pass(&mut hss, &mut mme, &HOME.tells(command, &PARTNER, &mme_alias), |answer| answer);
        assert_eq!([relayed.text(DESTINATION_HOST), relayed.text(ORIGIN_HOST)], [mme.host.clone(), hss_alias.clone()]);
        assert_eq!(answer.outcome(), by(2001, &mme_alias));
    }
}

/// A name or an address with `secret` or `10.77` in it.
fn inner_name(rng: &mut fastrand::Rng) -> String {
    let label = format!("{}{}", ["secret", "SECRET-", "Secret"][rng.usize(..3)], rng.u16(..));
    match rng.u8(..6) {
        0 => format!("{label}.lan"),
        1 => format!("{label}.{}.example.net.", "site.".repeat(rng.usize(1..40)).trim_end_matches('.')),
        2 => format!("10.77.{}.1", rng.u8(..)),
        _ => format!("{label}.example.net"),
    }
}

/// Each of the AVPs that could give the inside away, or not.
fn telltales(rng: &mut fastrand::Rng) -> Vec<Avp> {
    let mut name = || inner_name(rng);
    let mut all = vec![
        avp(ROUTE_RECORD, name()),
        avp(ROUTE_RECORD, name()),
        group(PROXY_INFO, &[avp(280, name()), avp(33, name())]),
        avp(ERROR_REPORTING_HOST, name()),
        avp(ERROR_MESSAGE, format!("{} is down", name())),
        group(FAILED_AVP, &[avp(DESTINATION_HOST, name()), group(PROXY_INFO, &[avp(280, name())])]),
        avp(REDIRECT_HOST, format!("aaa://{}:3868;transport=tcp", name())),
        avp(REDIRECT_HOST, name()),
        avp(HOST_IP_ADDRESS, name()),
        load(HOST, 5, &name()),
        features(0x11, Some(&name())),
        olr(HOST_REPORT, 1, 5, &[loss(0), avp(SOURCE_ID, name())]),
    ];
    all.retain(|_| rng.bool());
    rng.shuffle(&mut all);
    all
}

fn no_inner_name_is_in_any_byte_that_leaves(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let mut changes = edge(merged(hide(&folder, &[1]), json!({"hide": {"pseudonyms_per_host": 3}})));
    let everything = json!({"load": true, "overload": true});
    changes["peers"][1] = merged(changes["peers"][1].take(), json!({"send": everything, "believe": everything}));
    let redirect = json!({"match": {"command": "PUR"}, "redirect": {"hosts": "aaa://secret9.example.net"}});
    changes["routes"].as_array_mut().unwrap().push(redirect);
    let router = Router::start(workers, changes);
    let [mut mme, mut hss, mut dea] =
        ["secret.example.net".into(), HOME.host("hss"), PARTNER.host("dea")].map(|host| router.client(&host));
    let assert_clean = |message: &Message, seed| {
        let text = String::from_utf8_lossy(&message.encode()).to_lowercase();
        assert!(!text.contains("secret") && !text.contains("10.77."), "seed {seed}: {text:?}");
    };
    for seed in 0..300 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let host = inner_name(rng);
        let tail = [inner_name(rng), "7".into(), format!("x{}", host.split('.').next().unwrap())];
        let session = format!("{};12;{}", [inner_name(rng), host.clone()][rng.usize(..2)], tail[rng.usize(..3)]);
        let request = HOME.asks(ULR, &PARTNER).set(ORIGIN_HOST, host).set(SESSION_ID, session).with_all(telltales(rng));
        let (left, answer) = pass(&mut mme, &mut dea, &request, |answer| answer);
        assert_clean(&left, seed);
        assert_eq!((answer.result(), answer.find(SESSION_ID)), (2001, request.find(SESSION_ID)));
        assert!(answer.all(PROXY_INFO).eq(request.all(PROXY_INFO)));

        let request = PARTNER.asks(AIR, &HOME).with_all([features(1, None), group(PROXY_INFO, &[avp(280, &dea.host)])]);
        let (_, left) = pass(&mut dea, &mut hss, &request, |answer| {
            answer.set(ORIGIN_HOST, inner_name(rng)).with_all(telltales(rng))
        });
        assert_clean(&left, seed);
        assert!(
            left.result() == 2001
                && left.find(SESSION_ID) == request.find(SESSION_ID)
                && left.all(PROXY_INFO).eq(request.all(PROXY_INFO))
        );
    }
    let ours = dea.ask(&PARTNER.asks(PUR, &HOME));
    assert_clean(&ours, 0);
    assert!(ours.result() == 3006 && ours.text(REDIRECT_HOST).ends_with(".example.net"));
}

fn old_pseudonyms_outlive_a_new_key_and_forged_ones_get_3002(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let router = Router::start(workers, edge(hide(&folder, &[1])));
    let [mut mme, mut dea] = links(&router);
    let use_keys = |hide: Value| assert_eq!(router.put(&Router::configuration(workers, edge(hide))).0, 200);
    let ulr = HOME.asks(ULR, &PARTNER).set(SESSION_ID, "MME.example.net;5;6;10.0.0.1");
    let old = pass(&mut mme, &mut dea, &ulr, |answer| answer).0;
    use_keys(hide(&folder, &[2, 1]));
    assert_ne!(pass(&mut mme, &mut dea, &ulr, |answer| answer).0.text(ORIGIN_HOST), old.text(ORIGIN_HOST));

    let clr = |name: &str| PARTNER.tells(CLR, &HOME, name);
    let in_session = clr(&old.text(ORIGIN_HOST).to_uppercase()).set(SESSION_ID, old.text(SESSION_ID));
    let (relayed, answer) = pass(&mut dea, &mut mme, &in_session, |answer| answer);
    assert_eq!(
        [relayed.text(DESTINATION_HOST), relayed.text(SESSION_ID), answer.text(SESSION_ID)],
        [MME.into(), ulr.text(SESSION_ID), old.text(SESSION_ID)]
    );

    let altered =
        format!("h{}{}", if old.text(ORIGIN_HOST).starts_with("h0") { 1 } else { 0 }, &old.text(ORIGIN_HOST)[2..]);
    for forged in [&altered, MME, "nobody.example.net"] {
        assert_eq!(dea.ask(&clr(forged)).outcome(), by(3002, DRA));
    }
    use_keys(merged(hide(&folder, &[2]), json!({"hide": {"allow_real_names": true}})));
    assert_eq!(dea.ask(&in_session).outcome(), by(3002, DRA));
    assert_eq!(pass(&mut dea, &mut mme, &clr(MME), |answer| answer).1.result(), 2001);
    assert!(!router.get("/v1/config").1.contains("0202"));
}

fn a_subscriber_always_sees_the_same_of_a_hosts_pseudonyms(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let names = || {
        let router =
            Router::start(workers, edge(merged(hide(&folder, &[1]), json!({"hide": {"pseudonyms_per_host": 4}}))));
        let [mut mme, mut dea] = links(&router);
        let name = |number| {
            let imsi = format!("310410{number:09}");
            let name = pass(&mut mme, &mut dea, &HOME.asks(ULR, &PARTNER).set(USER_NAME, &imsi), |answer| answer)
                .0
                .text(ORIGIN_HOST);
            let (_, answer) =
                pass(&mut dea, &mut mme, &PARTNER.tells(IDR, &HOME, &name).set(USER_NAME, &imsi), |answer| answer);
            assert_eq!(answer.outcome(), by(2001, &name));
            name
        };
        (0..60).map(name).collect::<Vec<_>>()
    };
    let first = names();
    assert_eq!((BTreeSet::from_iter(&first).len(), &first), (4, &names()));
}

fn a_request_that_comes_back_from_outside_is_a_loop_on_any_node(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let start = |host| Router::start(workers, merged(edge(hide(&folder, &[1])), json!({"node": {"host": host}})));
    let (router, mate) = (start(DRA), start("mate.example.net"));
    let ([mut mme, mut dea], [_, mut at_mate]) = (links(&router), links(&mate));
    let (left, _) = pass(&mut mme, &mut dea, &HOME.asks(AIR, &PARTNER), |answer| answer);
    assert_eq!([dea.ask(&left).result(), at_mate.ask(&left).result()], [3005; 2]);
}
