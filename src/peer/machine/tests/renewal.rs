//! A link that is closed only so that another can follow it.

use super::*;

/// The old link has been closed.
fn between_links() -> Harness {
    let mut harness = Harness::open();
    assert_eq!(harness.feed(Event::Renew(OURS)), []);
    assert_eq!(harness.feed(Event::Drained), [Step::SendDpr(OURS, DisconnectCause::REBOOTING)]);
    assert_eq!(harness.feed(Event::Dpa), []);
    assert_eq!(harness.feed(Event::Drained), [Step::Close(OURS, Cause::RecordLimit)]);
    assert!(harness.machine.is_renewing());
    harness
}

#[test]
fn the_next_link_is_dialled_at_once_and_need_not_reopen() {
    let mut harness = between_links();
    assert_eq!(harness.wait(), (0.0, vec![Step::Dial(0)]));
    harness.feed(Event::Connected(THIRD));
    assert_eq!(harness.feed(Event::Cea(THIRD)), []);
    assert_eq!(harness.machine.status(), Status::Open);
    assert!(!harness.machine.is_renewing());
    harness.feed(Event::Lost(THIRD, Cause::Closed));
    assert_eq!(harness.feed(cer(THEIRS, true)), [Step::SendCea(THEIRS), Step::SendDwr(THEIRS)]);
}

#[test]
fn a_peer_that_refuses_is_redialled_quickly_for_three_seconds_and_then_as_usual() {
    let mut harness = between_links();
    let start = harness.now;
    while harness.machine.is_renewing() {
        let (waited, _) = harness.wait();
        assert!(waited <= 0.1);
        harness.feed(Event::DialFailed(Cause::Closed));
    }
    assert_eq!(harness.now - start, Duration::from_secs(3));
    assert_eq!(harness.wait().1, [Step::Dial(1)]);
    harness.feed(Event::DialFailed(Cause::Closed));
    assert!((4.0..=5.0).contains(&harness.wait().0));
}

#[test]
fn the_cause_is_kept_if_the_dpa_never_comes() {
    let mut harness = Harness::open();
    harness.feed(Event::Renew(OURS));
    harness.feed(Event::Drained);
    assert_eq!(harness.wait(), (3.0, vec![]));
    assert!(!harness.machine.is_renewing());
    assert_eq!(harness.wait(), (2.0, vec![Step::Close(OURS, Cause::RecordLimit)]));
}

#[test]
fn a_stop_ends_the_wait() {
    let mut harness = between_links();
    harness.feed(Event::Stop(DisconnectCause::REBOOTING));
    assert!(harness.machine.is_finished());
    assert!(!harness.machine.is_renewing());
}
