//! TLS before the CER and after it, and what a certificate must prove.

use crate::*;

scenarios!(
    traffic_crosses_tls_on_both_sides_whatever_its_size,
    a_client_must_prove_the_name_that_it_claims,
    a_server_must_prove_the_name_that_was_dialled,
    a_tls_peer_is_never_spoken_to_in_the_clear,
    tls_follows_the_capabilities_exchange_in_either_direction,
    an_inband_peer_gets_nothing_until_it_has_proved_its_name,
    a_reload_renews_certificates_and_keeps_the_links,
    stalled_handshakes_are_closed_while_traffic_goes_on,
);

const UNTRUSTED: &str = "is not signed by an authority that we trust; add its issuer to";

fn listening(tls: Value) -> Value {
    json!({"listen": [{"address": "127.0.0.1:0", "tls": tls}]})
}

fn inband(tls: Value) -> Value {
    merged(tls, json!({"inband": true}))
}

fn traffic_crosses_tls_on_both_sides_whatever_its_size(workers: usize) {
    let (ca, port) = (Authority::new(), Port::new(HSS1));
    let pool = Router::pool_of([merged(port.peer(), json!({"tls": ca.issue(DRA)}))]);
    let mut router = Router::start(workers, merged(pool, listening(ca.issue(DRA))));
    let mut hss = port.accept().into_tls_server(&ca.issue(HSS1)).welcomed(&[S6A]);
    hss.assert_idle();

    // The request is in the same TLS record as the CER.
    let (mut mme, cer) =
        (Link::connect(router.address, MME).into_tls_client(&ca.issue(MME)), Message::cer(MME, &[S6A]));
    let first = mme.air();
    mme.write(&[cer.clone().with(number(INBAND_SECURITY_ID, 1)).encode(), first.encode()].concat());
    let cea = mme.answer_to(&cer);
    assert_eq!((cea.result(), cea.find(INBAND_SECURITY_ID).map(Avp::number)), (2001, Some(1)));
    hss.serve(2001);
    assert_eq!(mme.answer_to(&first).outcome(), by(2001, HSS1));

    for size in [1, 16_384, 900_000] {
        let (bulk, request) = (avp(9999, vec![7; size]), mme.air());
        mme.send(&request.clone().with(bulk.clone()));
        let relayed = hss.receive();
        hss.send(&relayed.answer(HSS1, 2001).with(bulk.clone()));
        assert!([relayed, mme.answer_to(&request)].iter().all(|message| message.find(9999) == Some(&bulk)));
    }
    router.signal(rustix::process::Signal::TERM);
    assert!([hss.serve(2001), mme.serve(2001)].iter().all(|request| request.is_request(DPR)));
    assert!(router.await_exit().success());
}

fn a_client_must_prove_the_name_that_it_claims(workers: usize) {
    let ca = Authority::new();
    let other = Authority::new();
    let partner = json!({"peers": [{"host": "dea.partner.org", "tls": other.issue(DRA)}]});
    let router = Router::start(workers, merged(listening(ca.issue(DRA)), partner));
    let connect = |host, tls: &Value| Link::connect(router.address, host).into_tls_client(tls);
    connect(MME, &ca.issue("*.example.net")).introduced(&[S6A]);
    for (host, named) in [(HSS1, HSS2), ("dea.partner.org", "dea.partner.org")] {
        let mut impostor = connect(host, &ca.issue(named));
        assert_eq!(impostor.ask(&Message::cer(host, &[S6A])).result(), 3010);
        router.await_log(json!({"peer": host, "cause": "the certificate does not name the Origin-Host"}));
    }
    let anonymous = json!({"ca": ca.certificate()});
    for (tls, cause) in
        [(&anonymous, "showed no certificate"), (&merged(other.issue(HSS1), anonymous.clone()), UNTRUSTED)]
    {
        connect(HSS1, tls).ending();
        router.await_log(json!({"message": "closed a new connection", "cause": cause}));
    }

    let lenient = Router::start(workers, listening(merged(ca.issue(DRA), json!({"mutual": false}))));
    Link::connect(lenient.address, MME).into_tls_client(&anonymous).introduced(&[S6A]);
}

fn a_server_must_prove_the_name_that_was_dialled(workers: usize) {
    let (ca, other, port) = (Authority::new(), Authority::new(), Port::new(HSS1));
    let router = Router::start(workers, Router::pool_of([merged(port.peer(), json!({"tls": ca.issue(DRA)}))]));
    for (tls, cause) in [
        (ca.issue(HSS2), "does not name hss1.example.net, but is for hss2.example.net"),
        (other.issue(HSS1), UNTRUSTED),
    ] {
        port.accept().into_tls_server(&tls).ending();
        router.await_log(json!({"message": "dial failed", "cause": cause}));
    }
}

fn a_tls_peer_is_never_spoken_to_in_the_clear(workers: usize) {
    let (ca, port) = (Authority::new(), Port::new(HSS1));
    let peers = json!([
        merged(port.peer(), json!({"tls": inband(ca.issue(DRA))})),
        {"host": HSS2, "tls": inband(ca.issue(DRA))},
        {"host": HSS3, "tls": ca.issue(DRA)},
    ]);
    let router = Router::start(workers, json!({"peers": peers}));
    port.accept().welcomed(&[S6A]).ending();
    router.await_log(json!({"peer": HSS1, "cause": "no security mechanism in common"}));
    for (host, offer) in [(HSS2, None), (HSS2, Some(0)), (HSS3, None), (HSS3, Some(1))] {
        let cer = Message::cer(host, &[S6A]).with_all(offer.map(|id| number(INBAND_SECURITY_ID, id)));
        let mut link = Link::connect(router.address, host);
        assert_eq!(link.ask(&cer).result(), 5017);
        link.ending();
    }
}

/// A connection whose CEA has agreed to TLS.
fn offering_tls(router: &Router, host: &str) -> Link {
    let mut link = Link::connect(router.address, host);
    let cea = link.ask(&Message::cer(host, &[S6A]).with_all([0, 1].map(|id| number(INBAND_SECURITY_ID, id))));
    assert_eq!((cea.result(), cea.all(INBAND_SECURITY_ID).map(Avp::number).collect()), (2001, vec![1]));
    link
}

fn tls_follows_the_capabilities_exchange_in_either_direction(workers: usize) {
    let (ca, port) = (Authority::new(), Port::new(HSS1));
    let secured = json!({"tls": inband(ca.issue(DRA))});
    let accept = json!({"accept": [merged(json!({"host": "*"}), secured.clone())]});
    let router = Router::start(workers, merged(Router::pool_of([merged(port.peer(), secured)]), accept));
    let mut mme = offering_tls(&router, MME).into_tls_client(&ca.issue(MME));
    for is_reopened in [false, true] {
        let (mut hss, cer) = port.greet();
        assert_eq!(cer.find(INBAND_SECURITY_ID).map(Avp::number), Some(1));
        hss.send(&cer.answer(HSS1, 2001).with_all(capabilities(&[S6A])).with(number(INBAND_SECURITY_ID, 1)));
        let mut hss = hss.into_tls_server(&ca.issue(HSS1));
        if is_reopened {
            hss.pass_reopen()
        } else {
            hss.assert_idle()
        }
        let request = mme.send_air();
        hss.serve(2001);
        assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS1));
    }
}

fn an_inband_peer_gets_nothing_until_it_has_proved_its_name(workers: usize) {
    let ca = Authority::new();
    let peer = json!({"host": HSS1, "tls": inband(ca.issue(DRA)), "timers": {"capabilities": "1s"}});
    let router = Router::start(workers, Router::pool_of([peer]));
    let _silent = offering_tls(&router, HSS1);
    assert_eq!(router.client(MME).ask_air().outcome(), by(3002, DRA));
    router.await_log(json!({"peer": HSS1, "cause": "the TLS handshake did not end in time"}));
    offering_tls(&router, HSS1).into_tls_client(&ca.issue(HSS2)).ending();
    router.await_log(json!({"peer": HSS1, "cause": "the certificate does not name the Origin-Host"}));
    offering_tls(&router, HSS1).send_air();
    router.await_log(json!({"peer": HSS1, "cause": "TLS: what the other side sent is not TLS"}));
    assert_eq!(router.logged(&json!({"message": "peer is open", "peer": HSS1})), [(); 0].map(|()| Value::Null));
}

fn a_reload_renews_certificates_and_keeps_the_links(workers: usize) {
    let (old, new) = (Authority::new(), Authority::new());
    let tls = old.issue(DRA);
    let router = Router::start(workers, listening(tls.clone()));
    let connect = |host, ca: &Authority| Link::connect(router.address, host).into_tls_client(&ca.issue(host));
    let expiry = || router.metric(&format!("certificate_expiry_timestamp_seconds{{file={}}}", tls["certificate"]));
    let mut early = connect(MME, &old).introduced(&[S6A]);
    assert_eq!(expiry(), 4_102_444_800.0);

    let (_, renewed) = (new.issue("unused"), new.issue(DRA));
    for key in ["certificate", "key", "ca"] {
        std::fs::copy(renewed[key].as_str().unwrap(), tls[key].as_str().unwrap()).unwrap();
    }
    assert_eq!(router.put(&Router::configuration(workers, listening(tls.clone()))).0, 200);
    connect(HSS1, &new).introduced(&[S6A]);
    assert_eq!(expiry(), 4_133_980_800.0);
    early.assert_idle();
}

fn stalled_handshakes_are_closed_while_traffic_goes_on(workers: usize) {
    let ca = Authority::new();
    let bounds = json!({"timers": {"capabilities": "2s"}, "limits": {"handshakes": 8}});
    let router = Router::start(workers, merged(listening(ca.issue(DRA)), bounds));
    let mut stalled = [(); 20].map(|()| Link::connect(router.address, HSS1));
    stalled[19].write(&[22, 3, 1, 1, 0, 1]);
    Link::connect(router.address, MME).into_tls_client(&ca.issue(MME)).introduced(&[S6A]).assert_idle();
    stalled.iter_mut().for_each(|link| _ = link.ending());
    assert_eq!(router.metric("refused_connections_total{cause=\"crowded\"}"), 13.0);
}

#[test]
fn unusable_transport_settings_are_refused_with_their_cause() {
    let ca = Authority::new();
    let (tls, stranger) = (ca.issue(DRA), ca.issue(MME));
    let locked = ca.write("locked.key", "-----BEGIN ENCRYPTED PRIVATE KEY-----\n");
    for (peer, cause) in [
        (json!({"transport": "sctp", "tls": tls}), "protect SCTP with IPsec"),
        (json!({"tls": merged(tls.clone(), json!({"ca": null}))}), "add `ca`"),
        (
            json!({"tls": merged(tls.clone(), json!({"key": stranger["key"]}))}),
            "is not the key of the first certificate",
        ),
        (json!({"tls": merged(tls.clone(), json!({"key": locked}))}), "has a passphrase"),
        (json!({"tls": merged(tls.clone(), json!({"key": tls["ca"]}))}), "holds no PKCS#8, PKCS#1 or SEC1 private key"),
        (json!({"tls": merged(tls.clone(), json!({"ca": ca.write("ca.der", [0x30, 0x82, 0xff])}))}), "is DER"),
        (json!({"sctp": {"streams": 2}}), "the transport is not SCTP"),
        (json!({"transport": "sctp", "connect": ["127.0.0.1:1", "127.0.0.2:2"]}), "one port"),
    ] {
        let peers = json!({"peers": [merged(json!({"host": HSS1, "connect": "127.0.0.1"}), peer)]});
        let error = ringroad::Config::parse(Router::configuration(1, peers).to_string()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn sctp_starts_where_the_kernel_has_it_and_otherwise_says_what_to_do() {
    let has_sctp =
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, Some(socket2::Protocol::SCTP)).is_ok();
    let peers = json!({"peers": [{"host": HSS1, "connect": "127.0.0.1:9", "transport": "sctp"}]});
    let (status, reply) = Router::start(1, json!({})).put(&Router::configuration(1, peers));
    assert_eq!((status == 200, reply.to_string().contains("modprobe sctp")), (has_sctp, !has_sctp), "{reply}");
}

#[test]
fn the_tools_say_what_to_change_when_tls_fails() {
    let ca = Authority::new();
    let other = Authority::new();
    let own = merged(ca.issue(DRA), json!({"mutual": false}));
    let router = Router::start(1, merged(listening(ca.issue(DRA)), json!({"admin": {"tls": own}})));
    let [trusted, untrusted] = [&ca, &other].map(|authority| authority.certificate().display().to_string());
    let admin = router.admin;
    let stranger = other.issue(MME);
    let identity = format!("--certificate {} --key {}", stranger["certificate"], stranger["key"]).replace('"', "");
    for (arguments, told) in [
        (format!("ctl --admin {admin} --ca {untrusted} status"), "that we trust; add its issuer to the file of --ca"),
        (format!("ctl --admin {admin} --ca {trusted} status"), "does not name 127.0.0.1, but is for dra.example.net;"),
        (format!("ctl --admin {admin} status"), "https"),
        (format!("check --config https://{admin}/ --ca {untrusted}"), UNTRUSTED),
        (
            format!("send --connect {} --peer-host {DRA} --ca {trusted} {identity} air", router.address),
            "does not trust the authority that signed our certificate",
        ),
    ] {
        let (code, output, complaints) = run_tool(&arguments, "");
        assert!(code != 0 && complaints.contains(told), "{arguments}: {output}{complaints}");
    }
}
