//! Hiding in the AVPs of applications, and of sessions that last.

use crate::roaming::*;
use crate::*;

scenarios!(
    an_inner_realm_is_hidden_and_given_back,
    a_serving_node_is_hidden_and_reached,
    subscription_data_loses_its_traces_and_keeps_its_gateways,
    a_location_leaves_only_under_an_agreement,
    a_server_name_comes_back_as_it_was,
    a_partners_session_id_is_never_changed_and_our_class_comes_back,
    a_partner_cannot_have_a_pseudonym_echoed_in_the_clear,
    a_rar_hides_by_domain_and_not_by_which_hosts_exist,
    a_value_of_any_length_comes_back_and_a_partners_own_is_left,
    guesses_that_are_packed_into_a_request_are_not_confirmed,
);

const CX: u32 = 16_777_216;
const S6C: u32 = 16_777_312;
const SGD: u32 = 16_777_313;
const CCR: u32 = 272;
const RAR: u32 = 258;
const CLASS: u32 = 25;
const SERVER_NAME: u32 = 602;
const SCEF_ID: u32 = 3125;
const INNER_MME: &str = "secret-mme.secret.lan";

/// The router, and the links of `INNER_MME`, our HSS and the partner.
fn border(workers: usize, partner_keys: Value) -> (Router, [Link; 3]) {
    let folder = tempfile::tempdir().unwrap();
    let allow = ["S6a", "S6c", "SGd", "Cx", "Gy"].map(|id| json!({"application": id}));
    let keys = json!({"screening": {"allow": allow}, "partners": [merged(PARTNER.partner(), partner_keys)]});
    let hiding = merged(hide(&folder, &[1]), json!({"hide": {"pseudonyms_per_host": 4}}));
    let router = Router::start(workers, edge(merged(hiding, keys)));
    let links = [INNER_MME.into(), HOME.host("hss"), PARTNER.host("dea")].map(|host| router.agent(&host));
    (router, links)
}

fn text(code: u32, data: &str) -> Avp {
    avp(code, data).of_3gpp()
}

/// `members`, inside each of these groups, the outermost first.
fn within(groups: &[u32], members: &[Avp]) -> Avp {
    let (innermost, outer) = groups.split_last().unwrap();
    outer.iter().rev().fold(group(*innermost, members).of_3gpp(), |inner, code| group(*code, &[inner]).of_3gpp())
}

fn from_inner_mme(request: Message) -> Message {
    signed_by(INNER_MME.into())(request).set(SESSION_ID, format!("{INNER_MME};1;2"))
}

fn an_inner_realm_is_hidden_and_given_back(workers: usize) {
    let (_router, [mut mme, _hss, mut dea]) = border(workers, json!({}));
    let ulr = from_inner_mme(HOME.asks(ULR, &PARTNER)).with_all([
        text(1666, INNER_MME),
        text(1664, "secret.mme.epc.mnc001.mcc001.3gppnetwork.org"),
        text(2405, "secret"),
        avp(50, format!("{INNER_MME};7")),
    ]);
    let (left, answer) = pass(&mut mme, &mut dea, &ulr, |answer| answer);
    assert!(!left.shows("secret") && answer.result() == 2001, "{left:?}");
    assert_eq!(
        (left.text(ORIGIN_REALM), left.of_3gpp(1666).unwrap().text()),
        (HOME.realm.into(), left.text(ORIGIN_HOST))
    );

    let idr = PARTNER.tells(IDR, &HOME, &left.text(ORIGIN_HOST));
    let telltales =
        [avp(DESTINATION_REALM, "secret.lan"), avp(DESTINATION_HOST, "secret2"), avp(REDIRECT_REALM, "secret.lan")];
    let (relayed, left) = pass(&mut dea, &mut mme, &idr, |answer| answer.with_all(telltales));
    assert_eq!([DESTINATION_HOST, DESTINATION_REALM].map(|code| relayed.text(code)), [INNER_MME, "secret.lan"]);
    assert!(!left.shows("secret") && left.result() == 2001, "{left:?}");
}

fn a_serving_node_is_hidden_and_reached(workers: usize) {
    let (_router, [mut mme, mut hss, mut dea]) = border(workers, json!({}));
    let srr = Message { application: S6C, ..PARTNER.asks(8_388_647, &HOME) };
    let nodes = [
        within(&[2401], &[text(2402, INNER_MME), text(2408, "secret.lan"), text(1645, "12")]),
        within(&[2406], &[text(2409, &PARTNER.host("sgsn")), text(2410, PARTNER.realm)]),
        text(318, "secret-aaa.example.net"),
    ];
    let (_, sra) = pass(&mut dea, &mut hss, &srr, |answer| answer.with_all(nodes.clone()));
    assert!(!sra.shows("secret"), "{sra:?}");
    assert_eq!(sra.of_3gpp(2406), Some(&nodes[1]));
    let [name, realm, number] = &sra.of_3gpp(2401).unwrap().members()[..] else { panic!("{sra:?}") };
    assert_eq!((realm.text(), number.text()), (HOME.realm.into(), "12".into()));

    let tfr = Message { application: SGD, ..PARTNER.asks(8_388_646, &HOME) }.with(avp(DESTINATION_HOST, &name.data));
    assert_eq!(pass(&mut dea, &mut mme, &tfr, |answer| answer).1.outcome(), (2001, name.text()));
}

fn subscription_data_loses_its_traces_and_keeps_its_gateways(workers: usize) {
    let (_router, [_mme, mut hss, mut dea]) = border(workers, json!({}));
    let gateway = group(
        486,
        &[group(348, &[avp(DESTINATION_REALM, "apn.example.net"), avp(DESTINATION_HOST, "pgw.example.net")])],
    );
    let scef = [text(SCEF_ID, "secret-scef.example.net"), text(1684, "secret.lan")];
    let apn = within(&[1429, 1430], &[gateway.clone(), scef[0].clone(), scef[1].clone()]);
    let data = within(&[1400], &[apn, within(&[1458], &[text(1452, "secret")]), within(&[3122], &scef[..1])]);
    let (_, ula) = pass(&mut dea, &mut hss, &PARTNER.asks(ULR, &HOME), |answer| answer.with(data));
    assert!(!ula.shows("secret"), "{ula:?}");
    let [profile, monitoring] = &ula.of_3gpp(1400).unwrap().members()[..] else { panic!("{ula:?}") };
    assert_eq!(profile.members()[0].members()[0], gateway);

    let report = PARTNER.asks(323, &HOME).with(within(&[3123], &monitoring.members()));
    let (relayed, _) = pass(&mut dea, &mut hss, &report, |answer| answer);
    assert_eq!(relayed.of_3gpp(3123).unwrap().members(), scef[..1]);
}

fn a_location_leaves_only_under_an_agreement(workers: usize) {
    let location = within(&[1496, 1600], &[text(4008, "enb")]);
    let with_slg = json!({"allow": [{"application": "S6a"}, {"application": "SLg"}]});
    for (keys, is_kept) in [(json!({}), false), (json!({"location_agreement": true}), true), (with_slg, true)] {
        let (_router, [mut mme, _hss, mut dea]) = border(workers, keys);
        let pur = HOME.asks(PUR, &PARTNER).with(location.clone());
        let (left, _) = pass(&mut mme, &mut dea, &pur.set(ORIGIN_HOST, INNER_MME), |answer| answer);
        let idr = PARTNER.tells(IDR, &HOME, &left.text(ORIGIN_HOST));
        let (_, ida) = pass(&mut dea, &mut mme, &idr, |answer| answer.with(location.clone()));
        assert_eq!([left, ida].map(|message| message.of_3gpp(1496) == Some(&location)), [is_kept; 2]);
    }
}

fn a_server_name_comes_back_as_it_was(workers: usize) {
    let (_router, [mut cscf, _hss, mut dea]) = border(workers, json!({}));
    let mut round_trip = |name: &str, imsi: &str| {
        let sar =
            Message { application: CX, ..HOME.asks(301, &PARTNER) }.set(USER_NAME, imsi).with(text(SERVER_NAME, name));
        cscf.send(&sar);
        let left = dea.receive();
        let shown = left.of_3gpp(SERVER_NAME).unwrap();
        dea.send(&left.answer(&dea.host, 2001).with(shown.clone()));
        assert_eq!(cscf.answer_to(&sar).of_3gpp(SERVER_NAME).unwrap().text(), name);
        shown.text()
    };
    for name in [
        "sip:secret.ims.example.net:6060",
        "secret.lan",
        "SIPS:secret@10.0.0.1;maddr=secret.lan",
        "sip:[fd00::5ec]:5060",
    ] {
        let shown = round_trip(name, PARTNER.imsi);
        assert!(!shown.contains("secret") && !shown.contains("fd00"), "{shown}");
        assert!((0..8).all(|last| round_trip(name, &format!("31041000000000{last}")) == shown));
    }
    let theirs = "sip:scscf.ims.mnc410.mcc310.3gppnetwork.org:6060";
    assert_eq!(round_trip(theirs, PARTNER.imsi), theirs);
}

fn a_partners_session_id_is_never_changed_and_our_class_comes_back(workers: usize) {
    let (_router, [_mme, mut ocs, mut dea]) = border(workers, json!({}));
    let class = avp(CLASS, "node=hss.example.net;7");
    for session in ["pgw01;1;2", "10.1.1.1;1;2;apn.internet", "pgw.partner.org;1", "12345"] {
        let ccr = || Message { application: 4, ..PARTNER.asks(CCR, &HOME) }.set(SESSION_ID, session);
        let (relayed, cca) = pass(&mut dea, &mut ocs, &ccr(), |answer| answer.with(class.clone()));
        assert_eq!([relayed.text(SESSION_ID), cca.text(SESSION_ID)], [session; 2]);
        assert!(!cca.shows("hss.example"), "{cca:?}");
        let (relayed, _) = pass(&mut dea, &mut ocs, &ccr().with(cca.find(CLASS).unwrap().clone()), |answer| answer);
        assert_eq!(relayed.find(CLASS), Some(&class));

        let rar =
            Message { application: 4, ..HOME.tells(RAR, &PARTNER, &PARTNER.host("pgw")) }.set(SESSION_ID, session);
        assert_eq!(pass(&mut ocs, &mut dea, &rar, |answer| answer).0.text(SESSION_ID), session);
    }
}

fn a_partner_cannot_have_a_pseudonym_echoed_in_the_clear(workers: usize) {
    let (_router, [mut mme, mut ocs, mut dea]) = border(workers, json!({}));
    let name = pass(&mut mme, &mut dea, &from_inner_mme(HOME.asks(ULR, &PARTNER)), |answer| answer).0.text(ORIGIN_HOST);
    let ccr = Message { application: 4, ..PARTNER.asks(CCR, &HOME) }.set(SESSION_ID, format!("{name};1"));
    let (relayed, _) = pass(&mut dea, &mut ocs, &ccr.with(avp(CLASS, &name)), |answer| answer);
    let rar = Message { application: 4, ..HOME.tells(RAR, &PARTNER, &PARTNER.host("pgw")) };
    let rar = rar.set(SESSION_ID, relayed.text(SESSION_ID)).with(avp(CLASS, relayed.text(CLASS)));
    let (left, _) = pass(&mut ocs, &mut dea, &rar, |answer| answer);
    assert_eq!([left.text(SESSION_ID), left.text(CLASS)], [format!("{name};1"), name]);
}

fn a_rar_hides_by_domain_and_not_by_which_hosts_exist(workers: usize) {
    let (_router, [mut pcrf, _hss, mut dea]) = border(workers, json!({}));
    for name in [INNER_MME, "secret-mme", "nobody.secret.lan", "secret.example.net"] {
        let rar = from_inner_mme(Message { application: 4, ..HOME.tells(RAR, &PARTNER, &PARTNER.host("pgw")) });
        let (left, _) = pass(&mut pcrf, &mut dea, &rar.set(SESSION_ID, format!("{name};1")), |answer| answer);
        assert!(left.text(SESSION_ID).ends_with(".hidden.invalid;1") && !left.shows("secret"), "{left:?}");
    }
}

fn a_value_of_any_length_comes_back_and_a_partners_own_is_left(workers: usize) {
    let (_router, [mut gateway, mut ocs, mut dea]) = border(workers, json!({}));
    let ccr = || Message { application: 4, ..PARTNER.asks(CCR, &HOME) };
    for value in ["ip=10.1.2.3".into(), format!("node=hss{}", ",x".repeat(200))] {
        let (_, cca) = pass(&mut dea, &mut ocs, &ccr(), |answer| answer.with(avp(CLASS, &value)));
        assert!(cca.text(CLASS).ends_with(".hidden.invalid") && !cca.shows("10.1.2") && !cca.shows("node="));
        let update = ccr().with(avp(CLASS, cca.text(CLASS)));
        assert_eq!(pass(&mut dea, &mut ocs, &update, |answer| answer).0.text(CLASS), value);
    }
    let ours = Message { application: 4, ..HOME.asks(CCR, &PARTNER) };
    let ours = ours.with_all([avp(CLASS, "ocs.partner.org;10.9.9.9"), avp(44, "10.1.2.3;77")]);
    let (left, _) = pass(&mut gateway, &mut dea, &ours, |answer| answer);
    assert!(left.find(CLASS) == ours.find(CLASS) && !left.shows("10.1.2"), "{left:?}");
}

fn guesses_that_are_packed_into_a_request_are_not_confirmed(workers: usize) {
    let (_router, [_mme, mut hss, mut dea]) = border(workers, json!({}));
    let names = [text(2402, INNER_MME), avp(DESTINATION_HOST, INNER_MME)];
    let srr = Message { application: S6C, ..PARTNER.asks(8_388_647, &HOME) }.with(group(9999, &names));
    let telltales = [within(&[2401], &names[..1]), group(FAILED_AVP, &names[1..])];
    let (_, sra) = pass(&mut dea, &mut hss, &srr, |answer| answer.with_all(telltales));
    assert!(!sra.shows("secret"), "{sra:?}");
}
