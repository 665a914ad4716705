//! What is said in CER and CEA.

use crate::*;

scenarios! {
    our_cer_and_cea_announce_a_relay_at_its_real_address,
    a_peer_can_be_told_other_applications_and_addresses,
    application_ids_in_a_cer_are_checked,
    inband_security_is_refused_only_when_tls_is_the_sole_offer,
    a_cea_that_refuses_or_names_another_host_ends_the_connection,
}

fn numbers(message: &Message, code: u32) -> Vec<u32> {
    message.all(code).map(Avp::number).collect()
}

fn our_cer_and_cea_announce_a_relay_at_its_real_address(workers: usize) {
    let port = Port::new(HSS1);
    let router = Router::start(workers, json!({"peers": [port.peer()], "listen": [{"address": "127.0.0.9:0"}]}));
    let (_, cer) = port.greet();
    // The peer's own Host-IP-Address is not checked, as it may be behind NAT.
    let behind_nat = Message::cer(MME, &[S6A]).set(HOST_IP_ADDRESS, [0, 1, 192, 0, 2, 1]);
    let cea = Link::connect(router.address, MME).ask(&behind_nat);
    assert_eq!((cer.flags, cea.flags, cea.result()), (R, 0, 2001));
    for (message, address) in [(cer, [0, 1, 127, 0, 0, 1]), (cea, [0, 1, 127, 0, 0, 9])] {
        assert_eq!((message.text(ORIGIN_HOST), message.text(ORIGIN_REALM)), (DRA.into(), REALM.into()));
        assert_eq!(message.find(HOST_IP_ADDRESS).unwrap().data, address);
        assert_eq!((numbers(&message, AUTH_APPLICATION_ID), numbers(&message, VENDOR_ID)), (vec![RELAY], vec![0]));
        assert_eq!(message.find(269), Some(&Avp { flags: 0, ..avp(269, "Ringroad") }));
    }
}

fn a_peer_can_be_told_other_applications_and_addresses(workers: usize) {
    let peer = json!({"host": MME, "advertise": ["S6a", 3], "host_ip_addresses": "192.0.2.7"});
    let router = Router::start(workers, json!({"peers": [peer]}));
    let mut stranger = Link::connect(router.address, MME);
    assert_eq!(stranger.ask(&Message::cer(MME, &[GX])).result(), 5010);
    stranger.ending();
    let cea = Link::connect(router.address, MME).ask(&Message::cer(MME, &[GX, S6A]));
    assert_eq!((numbers(&cea, AUTH_APPLICATION_ID), numbers(&cea, ACCT_APPLICATION_ID)), (vec![S6A], vec![3]));
    assert_eq!(
        cea.find(VENDOR_APPLICATION).unwrap().members(),
        [number(VENDOR_ID, 10415), number(AUTH_APPLICATION_ID, S6A)]
    );
    assert_eq!(cea.find(HOST_IP_ADDRESS).unwrap().data, [0, 1, 192, 0, 2, 7]);
}

fn application_ids_in_a_cer_are_checked(workers: usize) {
    let accept = json!([{"host": "lenient.net", "allow_two_application_ids": true}, {"host": "*"}]);
    let router = Router::start(workers, json!({"accept": accept}));
    let ask = |host: &str, avps: &[Avp]| {
        Link::connect(router.address, host).ask(&Message::cer(host, &[]).with_all(avps.to_vec()))
    };
    let both = [number(VENDOR_ID, 10415), number(AUTH_APPLICATION_ID, S6A), number(ACCT_APPLICATION_ID, S6A)];
    let refusal = ask("a.net", &[group(VENDOR_APPLICATION, &both)]);
    assert_eq!((refusal.result(), refusal.flags), (5009, 0));
    assert!(refusal.find(FAILED_AVP).unwrap().members().ends_with(&both[1..]));
    assert_eq!(ask("lenient.net", &[group(VENDOR_APPLICATION, &both)]).result(), 2001);
    assert_eq!(ask("b.net", &both[1..]).result(), 2001);
    assert_eq!(ask("c.net", &[group(VENDOR_APPLICATION, &both[..1])]).result(), 5005);
    assert_eq!(ask("d.net", &[avp(AUTH_APPLICATION_ID, [1, 2])]).result(), 5014);
    assert_eq!(ask("e\n.net", &[]).result(), 5004);
    assert_eq!(ask("f.net", &[avp(9000, vec![0; 40_000])]).result(), 5015);
}

fn inband_security_is_refused_only_when_tls_is_the_sole_offer(workers: usize) {
    let router = Router::start(workers, json!({}));
    for (n, (offered, result)) in [(&[][..], 2001), (&[0], 2001), (&[1, 0], 2001), (&[1], 5017)].into_iter().enumerate()
    {
        let cer = Message::cer(&format!("mme{n}.net"), &[S6A])
            .with_all(offered.iter().map(|id| number(INBAND_SECURITY_ID, *id)));
        assert_eq!(Link::connect(router.address, MME).ask(&cer).result(), result);
    }
}

fn a_cea_that_refuses_or_names_another_host_ends_the_connection(workers: usize) {
    let port = Port::new(HSS1);
    let router = Router::start(workers, json!({"peers": [port.peer()], "timers": {"capabilities": "500ms"}}));
    type Reply = fn(&Message) -> Vec<u8>;
    let cases: [(Reply, &str); 4] = [
        (|cer| cer.answer(HSS1, 3010).encode(), "refused our CER with 3010"),
        (|cer| cer.answer(HSS2, 2001).encode(), "names another host: hss2"),
        (|_| Message::air(HSS1).encode(), "before capabilities were exchanged"),
        (|_| Vec::new(), "no CEA came in time"),
    ];
    for (reply, cause) in cases {
        let (mut link, cer) = port.greet();
        link.write(&reply(&cer));
        link.ending();
        router.await_log(json!({"peer": HSS1, "cause": cause}));
    }
    port.open(&[S6A]);
}
