//! The state machine and its watchdog, on a pretend clock.

mod renewal;

use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::config::Timers;
use crate::peer::PeerId;

const OURS: LinkId = LinkId::new(0, 1, 0);
const THEIRS: LinkId = LinkId::new(0, 2, 0);
const THIRD: LinkId = LinkId::new(0, 3, 0);

struct Harness {
    machine: Machine,
    profile: Profile,
    now: Time,
    rng: Rng,
}

impl Harness {
    fn dialling() -> Harness {
        let config = serde_json::json!({"host": "hss", "connect": ["127.0.0.1", "127.0.0.2"]});
        let profile = Profile::new(PeerId::default(), serde_json::from_value(config).unwrap(), &Timers::DEFAULT, false);
        let machine = Machine::new(Time::START, &profile, 0);
        let mut harness = Harness { machine, profile, now: Time::START, rng: Rng::with_seed(1) };
        assert_eq!(harness.wait().1, [Step::Dial(0)]);
        harness
    }

    fn awaiting_cea() -> Harness {
        let mut harness = Harness::dialling();
        assert_eq!(harness.feed(Event::Connected(OURS)), [Step::SendCer(OURS)]);
        harness
    }

    fn open() -> Harness {
        let mut harness = Harness::awaiting_cea();
        assert_eq!(harness.feed(Event::Cea(OURS)), []);
        assert_eq!(harness.machine.status(), Status::Open);
        harness
    }

    fn reopening() -> Harness {
        let mut harness = Harness::open();
        harness.feed(Event::Lost(OURS, Cause::Closed));
        assert_eq!(harness.feed(cer(THEIRS, true)), [Step::SendCea(THEIRS), Step::SendDwr(THEIRS)]);
        harness
    }

    fn feed(&mut self, event: Event) -> Vec<Step> {
        let mut steps = Vec::new();
        let mut context = Context { now: self.now, profile: &self.profile, rng: &mut self.rng, steps: &mut steps };
        self.machine.handle(event, &mut context);
        steps
    }

    /// Moves to the next deadline. Returns the seconds that took, and what happened then.
    fn wait(&mut self) -> (f64, Vec<Step>) {
        let waited = self.machine.deadline() - self.now;
        self.now = self.now + waited;
        (waited.as_secs_f64(), self.feed(Event::Timer))
    }
}

fn cer(link: LinkId, we_win: bool) -> Event {
    Event::Cer { link, we_win }
}

#[test]
fn addresses_are_dialled_in_turn_and_rounds_back_off_to_the_maximum() {
    let mut harness = Harness::dialling();
    for longest in [5.0, 7.5, 11.25, 16.875, 25.3125].into_iter().chain([30.0; 3000]) {
        harness.feed(Event::DialFailed(Cause::Closed));
        assert_eq!(harness.wait(), (0.0, vec![Step::Dial(1)]));
        assert_eq!(harness.wait(), (10.0, vec![Step::DialFailed(Cause::ConnectTimeout)]));
        let (waited, steps) = harness.wait();
        assert!((longest * 0.8..=longest).contains(&waited), "{waited} against {longest}");
        assert_eq!(steps, [Step::Dial(0)]);
    }
}

#[test]
fn each_connection_begins_its_rounds_at_an_address_of_its_own() {
    for (connection, first, second) in [(1, 1, 0), (2, 0, 1)] {
        let mut harness = Harness::dialling();
        harness.machine = Machine::new(harness.now, &harness.profile, connection);
        for address in [first, second, first, second] {
            assert_eq!(harness.wait().1, [Step::Dial(address)]);
            harness.feed(Event::DialFailed(Cause::Closed));
        }
    }
}

#[test]
fn a_restart_of_the_peer_closes_only_a_connection_that_stays_silent() {
    let stale = || {
        let mut harness = Harness::open();
        assert_eq!(harness.wait().1, [Step::SendDwr(OURS)]);
        assert_eq!(harness.feed(Event::Restarted), [Step::SendDwr(OURS)]);
        assert_eq!(harness.machine.status(), Status::Stale);
        harness
    };
    let mut silent = stale();
    silent.now = silent.now + Duration::from_secs(1);
    assert_eq!(silent.feed(Event::Restarted), []);
    assert_eq!(silent.wait(), (1.0, vec![Step::Close(OURS, Cause::Stale)]));
    let mut alive = stale();
    alive.feed(Event::Dwa(OURS));
    assert_eq!(alive.machine.status(), Status::Open);
    assert!(alive.wait().0 >= 28.0);
}

#[test]
fn the_winner_keeps_the_connection_it_accepted() {
    let steps = Harness::awaiting_cea().feed(cer(THEIRS, true));
    assert_eq!(steps, [Step::Close(OURS, Cause::Election), Step::SendCea(THEIRS)]);
}

#[test]
fn the_loser_keeps_whichever_connection_the_winner_leaves() {
    let lost = || {
        let mut harness = Harness::awaiting_cea();
        assert_eq!(harness.feed(cer(THEIRS, false)), []);
        harness
    };
    assert_eq!(lost().feed(Event::Cea(OURS)), [Step::Close(THEIRS, Cause::Election)]);
    assert_eq!(
        lost().feed(Event::Lost(OURS, Cause::Closed)),
        [Step::Close(OURS, Cause::Election), Step::SendCea(THEIRS)]
    );
    assert_eq!(lost().feed(cer(THIRD, false)), [Step::Close(THIRD, Cause::AlreadyConnected)]);
    assert_eq!(lost().wait(), (5.0, vec![Step::Close(THEIRS, Cause::NoCea), Step::Close(OURS, Cause::NoCea)]));
}

#[test]
fn a_cer_during_our_dial_is_held_until_the_dial_ends() {
    let held = || {
        let mut harness = Harness::dialling();
        assert_eq!(harness.feed(cer(THEIRS, true)), []);
        harness
    };
    let elected = [Step::SendCer(OURS), Step::Close(OURS, Cause::Election), Step::SendCea(THEIRS)];
    assert_eq!(held().feed(Event::Connected(OURS)), elected);
    assert_eq!(held().feed(Event::DialFailed(Cause::Closed)), [Step::SendCea(THEIRS)]);
    assert_eq!(held().wait(), (2.0, vec![Step::SendCea(THEIRS)]));
}

#[test]
fn silence_brings_a_dwr_then_suspicion_then_closure() {
    let mut harness = Harness::open();
    let expected = [
        (vec![Step::SendDwr(OURS)], Status::Open),
        (vec![], Status::Suspect),
        (vec![Step::Close(OURS, Cause::Watchdog)], Status::Closed),
    ];
    for (expected_steps, status) in expected {
        let (waited, steps) = harness.wait();
        assert!((28.0..=32.0).contains(&waited));
        assert_eq!(steps, expected_steps);
        assert_eq!(harness.machine.status(), status);
    }
}

#[test]
fn an_idle_connection_that_answers_stays_open_for_hours() {
    let mut harness = Harness::open();
    while harness.now < Time::START + Duration::from_secs(4 * 3600) {
        assert_eq!(harness.wait().1, [Step::SendDwr(OURS)]);
        harness.feed(Event::Dwa(OURS));
        assert_eq!(harness.machine.status(), Status::Open);
    }
}

#[test]
fn traffic_clears_suspicion_but_not_the_outstanding_dwr() {
    let mut harness = Harness::open();
    harness.wait();
    harness.wait();
    assert!(!harness.machine.note_traffic(harness.now));
    harness.feed(Event::Traffic(OURS));
    assert_eq!(harness.machine.status(), Status::Open);
    assert_eq!(harness.wait().1, []);
    assert_eq!(harness.machine.status(), Status::Suspect);
}

#[test]
fn reopening_takes_three_round_trips_and_no_time() {
    let mut harness = Harness::reopening();
    for _ in 0..2 {
        assert_eq!(harness.feed(Event::Dwa(THEIRS)), [Step::SendDwr(THEIRS)]);
        assert_eq!(harness.machine.status(), Status::Reopen);
    }
    assert_eq!(harness.feed(Event::Dwa(THEIRS)), []);
    assert_eq!(harness.machine.status(), Status::Open);
}

#[test]
fn a_reopened_connection_that_sends_no_dwa_is_closed_despite_traffic() {
    let mut harness = Harness::reopening();
    assert_eq!(harness.wait().1, []);
    harness.feed(Event::Traffic(THEIRS));
    assert_eq!(harness.wait().1, [Step::Close(THEIRS, Cause::Watchdog)]);
}

#[test]
fn a_second_cer_replaces_only_a_silent_connection() {
    let with_second_cer = || {
        let mut harness = Harness::open();
        assert_eq!(harness.feed(cer(THEIRS, true)), [Step::SendDwr(OURS)]);
        harness
    };
    assert_eq!(with_second_cer().feed(Event::Dwa(OURS)), [Step::Close(THEIRS, Cause::AlreadyConnected)]);
    let replaced = vec![Step::Close(OURS, Cause::Replaced), Step::SendCea(THEIRS), Step::SendDwr(THEIRS)];
    assert_eq!(with_second_cer().wait(), (2.0, replaced));
}

#[test]
fn a_busy_peer_is_left_alone_until_it_is_needed() {
    let left = |cause| {
        let mut harness = Harness::open();
        harness.feed(Event::Dpr(OURS, cause));
        assert_eq!(harness.wait(), (2.0, vec![Step::Close(OURS, Cause::Disconnected(cause))]));
        harness
    };
    assert!(left(DisconnectCause::REBOOTING).wait().0 <= 5.0);
    assert_eq!(left(DisconnectCause::DO_NOT_WANT_TO_TALK_TO_YOU).wait().0, 300.0);
    let mut needed = left(DisconnectCause::BUSY);
    needed.feed(Event::Wanted);
    assert!(needed.wait().0 <= 5.0);
}

#[test]
fn stopping_sends_a_dpr_and_closes_once_acknowledged_and_drained() {
    let mut harness = Harness::open();
    let cause = DisconnectCause::REBOOTING;
    assert_eq!(harness.feed(Event::Stop(cause)), []);
    assert_eq!(harness.wait(), (1.0, vec![Step::SendDpr(OURS, cause)]));
    assert_eq!(harness.feed(Event::Dpa), []);
    assert_eq!(harness.feed(Event::Drained), [Step::Close(OURS, Cause::Stopped(cause))]);
    assert!(harness.machine.is_finished());
    assert_eq!(harness.machine.deadline(), Time::NEVER);
}

#[test]
fn a_link_that_was_drained_before_the_dpa_must_be_drained_again() {
    let mut harness = Harness::open();
    let cause = DisconnectCause::REBOOTING;
    assert_eq!(harness.feed(Event::Disconnect(cause)), [Step::SendDpr(OURS, cause)]);
    assert_eq!(harness.feed(Event::Drained), []);
    assert_eq!(harness.feed(Event::Dpa), []);
    assert_eq!(harness.feed(Event::Drained), [Step::Close(OURS, Cause::Stopped(cause))]);
}

#[test]
fn a_dwr_that_a_request_asks_for_has_the_whole_time_for_its_answer() {
    let mut harness = Harness::awaiting_cea();
    harness.profile.timing.watchdog_answer = Some(Duration::from_secs(3));
    harness.feed(Event::Cea(OURS));
    harness.now = harness.now + Duration::from_secs(10);
    assert_eq!(harness.feed(Event::Wanted), [Step::SendDwr(OURS)]);
    assert_eq!(harness.feed(Event::Wanted), []);
    assert_eq!(harness.wait(), (3.0, vec![]));
    assert_eq!(harness.machine.status(), Status::Suspect);
}
