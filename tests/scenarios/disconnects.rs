//! DPR, in both directions.

use std::time::Duration;

use rustix::process::Signal;

use crate::*;

scenarios! {
    answers_still_pass_after_a_dpr_and_the_rest_fail_over,
    a_request_that_crosses_our_dpr_is_answered_before_the_link_closes,
    only_rebooting_invites_a_redial_unless_a_request_needs_the_peer,
    sigterm_sends_dprs_drains_answers_and_exits,
    sigterm_does_not_wait_for_ever_on_a_silent_peer,
}

fn disconnect(link: &mut Link, cause: u32) {
    let dpr = Message::base_request(DPR, &link.host).with(number(DISCONNECT_CAUSE, cause));
    assert_eq!(link.ask(&dpr).outcome(), by(2001, DRA));
}

fn answers_still_pass_after_a_dpr_and_the_rest_fail_over(workers: usize) {
    let pools = json!([{"id": "pool", "peers": [HSS1, {"host": HSS2, "tier": 1}]}]);
    let (_router, mut mme, [mut leaving, mut standby]) = stage(workers, json!({"pools": pools}));
    let (answered, abandoned) = (mme.send_air(), mme.send_air());
    let [first, _] = [leaving.receive(), leaving.receive()];
    disconnect(&mut leaving, 0);
    leaving.reply(&first, 2001);
    assert_eq!(mme.answer_to(&answered).outcome(), by(2001, HSS1));
    let fresh = mme.send_air();
    assert_eq!(standby.serve(2001).flags, R | P);
    mme.answer_to(&fresh);
    leaving.ending();
    assert_eq!(standby.serve(2001).flags, R | P | T);
    assert_eq!(mme.answer_to(&abandoned).outcome(), by(2001, HSS2));
}

fn a_request_that_crosses_our_dpr_is_answered_before_the_link_closes(workers: usize) {
    let port = Port::new(HSS1);
    let allowing = |connections| {
        merged(
            Router::pool_of([port.peer()]),
            json!({"peers": [port.peer(), {"host": MME, "connections": connections}]}),
        )
    };
    let router = Router::start(workers, allowing(2));
    let mut hss = port.open(&[S6A]);
    let _kept = router.client(MME);
    let mut surplus = router.client(MME);
    assert_eq!(router.put(&Router::configuration(workers, allowing(1))).0, 200);
    let dpr = surplus.receive();
    assert!(dpr.is_request(DPR));
    // The link is idle for a turn after its DPR.
    surplus.assert_idle();
    let request = surplus.air();
    surplus.send_all(&[request.clone(), dpr.answer(MME, 2001)]);
    hss.serve(2001);
    assert_eq!(surplus.answer_to(&request).outcome(), by(2001, HSS1));
    surplus.ending();
}

fn only_rebooting_invites_a_redial_unless_a_request_needs_the_peer(workers: usize) {
    for (cause, name) in [(0, "REBOOTING"), (1, "BUSY"), (2, "DO_NOT_WANT_TO_TALK_TO_YOU")] {
        let port = Port::new(HSS1);
        let router = Router::start(workers, Router::pool_of([port.peer()]));
        disconnect(&mut port.open(&[S6A]), cause);
        router.await_log(json!({"peer": HSS1, "cause": format!("the peer sent a DPR ({name})")}));
        if cause != 0 {
            std::thread::sleep(Duration::from_millis(300));
            assert!(port.try_accept().is_none());
            assert_eq!(router.client(MME).ask_air().result(), 3002);
        }
        port.open(&[S6A]);
    }
}

fn sigterm_sends_dprs_drains_answers_and_exits(workers: usize) {
    let (mut router, mut mme, [mut hss, mut idle]) = stage(workers, json!({}));
    let request = mme.send_air();
    let relayed = hss.receive();
    router.signal(Signal::TERM);
    for link in [&mut idle, &mut hss, &mut mme] {
        let dpr = link.serve(2001);
        assert_eq!((dpr.command, dpr.find(DISCONNECT_CAUSE)), (DPR, Some(&number(DISCONNECT_CAUSE, 0))));
    }
    idle.ending();
    assert_eq!(mme.ask_air().outcome(), by(3004, DRA));
    hss.reply(&relayed, 2001);
    assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS1));
    [mme, hss, idle].into_iter().for_each(|mut link| _ = link.ending());
    assert!(router.await_exit().success());
}

fn sigterm_does_not_wait_for_ever_on_a_silent_peer(workers: usize) {
    let mut router = Router::start(workers, json!({"timers": {"drain": "200ms"}}));
    let _silent = router.client(MME);
    router.signal(Signal::TERM);
    assert!(router.await_exit().success());
    router.await_log(json!({"peer": MME, "cause": "we sent a DPR"}));
}
