//! Dialling, elections, reopening, and several connections to one peer.

use std::collections::BTreeSet;

use crate::*;

scenarios! {
    each_address_is_tried_in_turn_and_names_are_resolved,
    the_election_leaves_the_connection_that_the_lower_name_opened,
    a_restarted_server_is_back_in_three_round_trips_and_served_meanwhile,
    a_reset_link_is_redialled_again_and_again,
    a_second_cer_cannot_evict_a_live_link,
    a_peer_that_restarted_unnoticed_replaces_its_silent_link,
    dialled_connections_are_spread_over_the_workers,
    accepted_connections_are_spread_and_capped,
    two_routers_connect_with_an_identity_per_connection,
    a_request_fails_over_to_another_connection_of_its_host,
}

fn workers_of(router: &Router, host: &str, connections: usize) -> BTreeSet<u64> {
    router.await_open(host, connections);
    let opened = router.logged(&json!({"message": "peer is open", "peer": host}));
    opened.iter().map(|line| line["worker"].as_u64().unwrap()).collect()
}

fn each_address_is_tried_in_turn_and_names_are_resolved(workers: usize) {
    let port = Port::new(HSS1);
    let connect = [format!("127.0.0.2:{}", port.address().port()), format!("localhost:{}", port.address().port())];
    let router =
        Router::start(workers, json!({"peers": [{"host": HSS1, "connect": connect}], "timers": {"reconnect": "5m"}}));
    port.open(&[S6A]);
    router.await_log(json!({"message": "dial failed", "address": "127.0.0.2", "cause": "refused"}));
}

fn the_election_leaves_the_connection_that_the_lower_name_opened(workers: usize) {
    // By their bytes, `Zulu` sorts before our `dra`, and `alpha` after our `DRA`. Case must not count.
    for (ours, theirs, we_win) in [("DRA.example.net", "alpha.example.net", true), (DRA, "Zulu.example.net", false)] {
        let port = Port::new(theirs);
        let router = Router::start(workers, json!({"node": {"host": ours}, "peers": [port.peer()]}));
        let (mut dialled, our_cer) = port.greet();
        let (mut accepted, their_cer) = (Link::connect(router.address, theirs), Message::cer(theirs, &[S6A]));
        accepted.send(&their_cer);
        let (mut kept, mut closed) = if we_win {
            assert_eq!(accepted.answer_to(&their_cer).result(), 2001);
            (accepted, dialled)
        } else {
            // A third connection is turned away only once the second is being held.
            let mut third = Link::connect(router.address, theirs);
            std::thread::sleep(std::time::Duration::from_millis(100));
            third.send(&their_cer);
            third.ending();
            dialled.send(&our_cer.answer(theirs, 2001).with_all(capabilities(&[S6A])));
            (dialled, accepted)
        };
        closed.ending();
        kept.assert_idle();
        assert!(port.try_accept().is_none());
    }
}

fn a_restarted_server_is_back_in_three_round_trips_and_served_meanwhile(workers: usize) {
    let port = Port::new(HSS1);
    let router = Router::start(workers, Router::pool_of([port.peer()]));
    let mut mme = router.client(MME);
    drop(port.open(&[S6A]));
    let mut hss = port.open_unconfirmed(&[S6A]);
    for _ in 0..3 {
        let dwr = hss.read();
        assert!(dwr.is_request(DWR));
        assert_eq!(mme.ask_air().outcome(), by(3002, DRA));
        let own = hss.air().set(DESTINATION_HOST, MME);
        hss.send(&own);
        mme.serve(2001);
        assert_eq!(hss.answer_to(&own).result(), 2001);
        hss.reply(&dwr, 2001);
    }
    router.await_open(HSS1, 2);
    mme.send_air();
    assert_eq!(hss.read().command, AIR);
}

fn a_reset_link_is_redialled_again_and_again(workers: usize) {
    let port = Port::new(HSS1);
    let _router = Router::start(workers, json!({"peers": [port.peer()]}));
    for _ in 0..8 {
        let mut link = port.open(&[S6A]);
        link.write(&Message::base_request(DWR, HSS1).encode().repeat(50));
        link.reset();
    }
    port.open_unconfirmed(&[S6A]).pass_reopen();
}

fn a_second_cer_cannot_evict_a_live_link(workers: usize) {
    let router = Router::start(workers, json!({"timers": {"probe": "60s"}}));
    let (mut genuine, mut impostor) = (router.client(MME), Link::connect(router.address, MME));
    impostor.send(&Message::cer(MME, &[S6A]));
    let probe = genuine.read();
    assert!(probe.is_request(DWR));
    genuine.reply(&probe, 2001);
    impostor.ending();
    genuine.assert_idle();
}

fn a_peer_that_restarted_unnoticed_replaces_its_silent_link(workers: usize) {
    let router = Router::start(workers, json!({"timers": {"probe": "200ms"}}));
    let mut stale = router.client(MME);
    router.client(MME).pass_reopen();
    assert!(stale.read().is_request(DWR));
    stale.ending();
}

fn dialled_connections_are_spread_over_the_workers(workers: usize) {
    for (numbered, names) in [(false, vec![DRA]), (true, vec!["c2.dra.example.net", "c3.dra.example.net", DRA])] {
        let port = Port::new(HSS1);
        let peer = merged(port.peer(), json!({"connections": 3, "identity_per_connection": numbered}));
        let router = Router::start(workers, Router::pool_of([peer]));
        let mut links = [(); 3].map(|()| port.greet());
        assert_eq!(Vec::from_iter(BTreeSet::from_iter(links.iter().map(|(_, cer)| cer.text(ORIGIN_HOST)))), names);
        for (link, cer) in &mut links {
            link.send(&cer.answer(HSS1, 2001).with_all(capabilities(&[S6A])));
            assert_eq!(link.ask(&Message::base_request(DWR, HSS1)).text(ORIGIN_HOST), cer.text(ORIGIN_HOST));
        }
        assert_eq!(workers_of(&router, HSS1, 3).len(), workers);
        // One client for each connection. With no Session-Id, a single worker rotates, and three each use their own.
        let mut clients = ["a.net", "b.net", "c.net"].map(|host| router.client(host));
        let requests = clients.each_mut().map(|client| {
            let request = client.air().without(SESSION_ID);
            client.send(&request);
            request
        });
        links.iter_mut().for_each(|(link, _)| _ = link.serve(2001));
        clients
            .iter_mut()
            .zip(&requests)
            .for_each(|(client, request)| assert_eq!(client.answer_to(request).result(), 2001));
        assert_eq!(clients[0].ask(&Message::air(MME).with(avp(ROUTE_RECORD, names[0]))).result(), 3005);
    }
}

fn accepted_connections_are_spread_and_capped(workers: usize) {
    let accept = json!([{"host": "strict.net", "connections": 2, "identity_per_connection": true}, {"host": "*", "connections": 3}]);
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, json!({"accept": accept}));
    let mut links = [(); 3].map(|()| router.client(MME));
    assert_eq!(workers_of(&router, MME, 3).len(), workers);
    links.iter_mut().for_each(|link| assert_eq!(link.ask_air().result(), 2001));
    let mut surplus = Link::connect(router.address, MME);
    surplus.send(&Message::cer(MME, &[S6A]));
    let probed = eventually("a probe", || {
        links.iter_mut().position(|link| {
            link.send(&Message::base_request(DWR, MME));
            link.read().is_request(DWR)
        })
    });
    surplus.ending();
    assert_eq!(links[probed].read().result(), 2001);

    let mut strict = [(); 2].map(|()| Link::connect(router.address, "strict.net"));
    let names = strict.each_mut().map(|link| link.ask(&Message::cer("strict.net", &[S6A])).text(ORIGIN_HOST));
    assert_eq!(names, [DRA, "c2.dra.example.net"]);
}

fn two_routers_connect_with_an_identity_per_connection(workers: usize) {
    let servers = [Server::start(HSS1)];
    let several = json!({"connections": 3, "identity_per_connection": true});
    let accept = json!([merged(json!({"host": "edge.example.net"}), several.clone())]);
    let inner = Router::before(workers, &servers, json!({"accept": accept}));
    let peer = merged(json!({"host": DRA, "connect": inner.address}), several);
    let edge = Router::start(workers, merged(Router::pool_of([peer]), json!({"node": {"host": "edge.example.net"}})));
    edge.await_open(DRA, 3);
    inner.await_open("edge.example.net", 3);
    assert_eq!(edge.client(MME).ask_air().outcome(), by(2001, HSS1));
    let path = servers[0].take_requests()[0].texts(ROUTE_RECORD);
    assert!(path.len() == 2 && path[0] == MME && path[1].ends_with("edge.example.net"), "{path:?}");
}

fn a_request_fails_over_to_another_connection_of_its_host(workers: usize) {
    let router = Router::start(workers, json!({"peers": [{"host": HSS1, "connections": 2}]}));
    let (mut doomed, mut mme) = (router.client(HSS1), router.client(MME));
    let request = mme.air().set(DESTINATION_HOST, HSS1);
    mme.send(&request);
    doomed.receive();
    let mut survivor = router.client(HSS1);
    drop(doomed);
    assert_eq!(survivor.serve(2001).flags, R | P | T);
    assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS1));
}
