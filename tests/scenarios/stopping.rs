//! What is relayed between SIGTERM and the DPRs.

use rustix::process::Signal;

use crate::*;

scenarios! {
    idle_links_relay_both_ways_while_a_slow_request_holds_the_dprs_back,
    under_steady_traffic_no_request_fails_before_its_links_dpr,
}

fn idle_links_relay_both_ways_while_a_slow_request_holds_the_dprs_back(workers: usize) {
    let timers = json!({"timers": {"drain": "2m", "answer": "1m"}});
    let (mut router, mut mme, [mut slow, mut idle]) = stage(workers, timers);
    let mut other = router.client(SLF);
    let pending = mme.send_air();
    let relayed = slow.receive();
    router.signal(Signal::TERM);
    eventually("the stop to begin", || (router.get("/readyz").0 == 503).then_some(()));

    let air = other.air().with(avp(DESTINATION_HOST, HSS2));
    assert_eq!(roaming::pass(&mut other, &mut idle, &air, |answer| answer).1.outcome(), by(2001, HSS2));
    let clr = Message { command: CLR, ..idle.air() }.with(avp(DESTINATION_HOST, SLF));
    assert_eq!(roaming::pass(&mut idle, &mut other, &clr, |answer| answer).1.outcome(), by(2001, SLF));

    slow.reply(&relayed, 2001);
    assert_eq!(mme.answer_to(&pending).outcome(), by(2001, HSS1));
    for mut link in [mme, other, slow, idle] {
        assert_eq!(link.serve(2001).command, DPR);
        link.ending();
    }
    assert!(router.await_exit().success());
}

/// Keeps requests in flight until the DPR comes, and then awaits their answers.
fn ask_until_dpr(mut client: Link) {
    const WINDOW: usize = 32;
    for _ in 0..WINDOW {
        client.send_air();
    }
    let dpr = loop {
        let message = client.receive();
        if message.is_request(DPR) {
            break message;
        }
        assert_eq!(message.result(), 2001, "{message:?}");
        client.send_air();
    };
    // Those that crossed the DPR are turned away, so that the client takes them elsewhere.
    for _ in 0..WINDOW {
        let answer = client.receive();
        assert!(matches!(answer.result(), 2001 | 3004), "{answer:?}");
    }
    client.reply(&dpr, 2001);
}

fn under_steady_traffic_no_request_fails_before_its_links_dpr(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    let mut router = Router::before(workers, &servers, json!({}));
    let clients: Vec<_> = (0..3).map(|number| router.client(&format!("mme{number}.example.net"))).collect();
    std::thread::scope(|scope| {
        for client in clients {
            scope.spawn(|| ask_until_dpr(client));
        }
        eventually("traffic to flow", || (servers[1].take_requests().len() > 10).then_some(()));
        router.signal(Signal::TERM);
    });
    assert!(router.await_exit().success());
}
