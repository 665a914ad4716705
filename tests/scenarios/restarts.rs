//! A peer that comes back with a higher Origin-State-Id, having closed nothing.

use crate::pools::*;
use crate::*;

scenarios! {
    old_links_get_no_requests_and_are_closed_unless_they_answer,
    a_cea_shows_a_restart_too,
    a_restarted_peer_takes_the_places_of_its_old_links,
    only_a_higher_id_shows_a_restart,
    each_connection_shows_its_own_applications,
    a_probe_that_succeeds_costs_no_request_and_starts_no_slow_start,
    a_restarted_client_gets_its_pending_requests_although_all_its_places_were_taken,
}

const ORIGIN_STATE_ID: u32 = 278;

fn cer(state_id: u32) -> Message {
    Message::cer(MME, &[S6A]).with(number(ORIGIN_STATE_ID, state_id))
}

fn connect(router: &Router, state_id: u32) -> Link {
    let mut link = Link::connect(router.address, MME);
    assert_eq!(link.ask(&cer(state_id)).result(), 2001);
    link
}

#[track_caller]
fn assert_probed_and_closed(link: &mut Link) {
    assert!(link.read().is_request(DWR));
    link.ending();
}

fn clr() -> Message {
    Message { command: CLR, ..Message::air(HSS1) }.with(avp(DESTINATION_HOST, MME))
}

fn old_links_get_no_requests_and_are_closed_unless_they_answer(workers: usize) {
    let router = Router::start(workers, json!({"peers": [{"host": MME, "connections": 5, "timers": {"probe": "4s"}}]}));
    let mut hss = router.client(HSS1);
    let [mut dead, mut alive] = [connect(&router, 7), connect(&router, 7)];
    let mut new = connect(&router, 8);
    let probe = alive.read();
    assert!(probe.is_request(DWR));
    for _ in 0..6 {
        assert_eq!(roaming::pass(&mut hss, &mut new, &clr(), |answer| answer).1.result(), 2001);
    }
    alive.reply(&probe, 2001);
    assert_probed_and_closed(&mut dead);
    router.await_log(json!({"peer": MME, "cause": "the peer has restarted"}));
    drop(new);
    eventually("the new link to close", || {
        (router.logged(&json!({"message": "connection closed"})).len() == 2).then_some(())
    });
    assert_eq!(roaming::pass(&mut hss, &mut alive, &clr(), |answer| answer).1.result(), 2001);
}

fn a_cea_shows_a_restart_too(workers: usize) {
    let port = Port::new(HSS1);
    let peer = merged(port.peer(), json!({"connections": 2, "timers": {"probe": "200ms"}}));
    let _router = Router::start(workers, json!({"peers": [peer]}));
    let open = |state_id: u32| {
        let (mut link, cer) = port.greet();
        link.send(&cer.answer(HSS1, 2001).with_all(capabilities(&[S6A])).with(number(ORIGIN_STATE_ID, state_id)));
        link.assert_idle();
        link
    };
    let mut old = open(1);
    let mut new = open(2);
    assert_probed_and_closed(&mut old);
    new.assert_idle();
}

fn a_restarted_peer_takes_the_places_of_its_old_links(workers: usize) {
    for connections in [1, 3] {
        let peer = json!({"host": MME, "connections": connections, "timers": {"probe": "300ms"}});
        let router = Router::start(workers, json!({"peers": [peer]}));
        let mut old: Vec<_> = (0..connections).map(|_| connect(&router, 1)).collect();
        router.await_open(MME, connections);
        let mut new: Vec<_> = (0..connections).map(|_| Link::connect(router.address, MME)).collect();
        for link in &mut new {
            link.send(&cer(2));
        }
        for link in &mut new {
            assert_eq!(link.read().result(), 2001);
            link.pass_reopen();
        }
        old.iter_mut().for_each(assert_probed_and_closed);
    }
}

fn only_a_higher_id_shows_a_restart(workers: usize) {
    let router = Router::start(workers, json!({"peers": [{"host": MME, "connections": 6}]}));
    let mut links = vec![router.client(MME)];
    for state_id in [0, 5, 5, 4, 0] {
        links.push(connect(&router, state_id));
        // Each worker so hears of this id before the next link, which it would otherwise take for the earlier.
        for link in &mut links {
            link.send(&Message::base_request(DWR, MME));
            assert!(!link.read().is_request(DWR));
        }
    }
}

fn each_connection_shows_its_own_applications(workers: usize) {
    let router = Router::start(workers, json!({"peers": [{"host": MME, "connections": 2}]}));
    let _links = [GX, 4].map(|application| Link::open(router.address, MME, &[application]));
    router.await_open(MME, 2);
    let peer = &router.json("/v1/peers")[0];
    assert_eq!(peer["applications"], json!([4, GX]));
    assert_eq!([&peer["links"][0]["applications"], &peer["links"][1]["applications"]], [&json!([GX]), &json!([4])]);
}

fn a_probe_that_succeeds_costs_no_request_and_starts_no_slow_start(workers: usize) {
    let changes = json!({
        "peers": [{"host": HSS1, "timers": {"probe": "20s"}}, {"host": HSS2}],
        "pools": [{"id": "pool", "peers": [HSS1, HSS2], "slow_start": "10m"}],
        "routes": [{"pool": "pool"}],
    });
    let router = Router::start(workers, patient(changes));
    let cer = |state_id| Message::cer(HSS1, &[S6A]).with(number(ORIGIN_STATE_ID, state_id));
    let mut servers = [Link::connect(router.address, HSS1), router.client(HSS2)];
    assert_eq!(servers[0].ask(&cer(5)).result(), 2001);
    router.await_open(HSS1, 1);
    let mut mme = router.client(MME);
    let mut namesake = Link::connect(router.address, HSS1);
    namesake.send(&cer(6));
    let probe = servers[0].read();
    assert!(probe.is_request(DWR));

    let named = mme.air().set(DESTINATION_HOST, HSS1);
    mme.send(&named);
    mme.assert_idle();
    servers[0].reply(&probe, 2001);
    servers[0].serve(2001);
    assert_eq!(mme.answer_to(&named).outcome(), by(2001, HSS1));
    mme.send_all(&mme.airs(40));
    assert_eq!(Vec::from_iter(await_spread(&mut servers, 40).iter().map(Vec::len)), [20, 20]);
}

fn a_restarted_client_gets_its_pending_requests_although_all_its_places_were_taken(workers: usize) {
    for connections in [1, 2] {
        let accept = json!([{"host": "*", "connections": connections, "timers": {"probe": "200ms"}}]);
        let router = Router::start(workers, patient(json!({"accept": accept})));
        let mut old = Vec::from_iter((0..connections).map(|_| connect(&router, 5)));
        router.await_open(MME, connections);
        let mut hss = router.client(HSS1);
        let pending = [(); 10].map(|()| clr());
        hss.send_all(&pending);
        await_spread(&mut old, 10);

        let mut new = connect(&router, 6);
        let mut answers = Vec::new();
        eventually("an answer to each", || {
            for request in new.take_queued() {
                assert_eq!(request.flags & T, T);
                new.reply(&request, 2001);
            }
            answers.extend(hss.take_queued());
            (answers.len() == 10).then_some(())
        });
        assert_eq!(results(&answers), [(2001, 10)].into(), "{connections} connections");
    }
}
