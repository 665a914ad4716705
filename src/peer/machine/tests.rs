//! The state machine and its watchdog, on a pretend clock.

use std::time::Duration;

use super::*;
use crate::config::Timers;
use crate::peer::PeerId;

const OURS: LinkId = LinkId::new(0, 1, 0);
const THEIRS: LinkId = LinkId::new(0, 2, 0);
const THIRD: LinkId = LinkId::new(0, 3, 0);

struct Bench {
    machine: Machine,
    profile: Profile,
    now: Time,
    rng: Rng,
}

impl Bench {
    fn dialling() -> Bench {
        let config = serde_json::json!({"host": "hss", "connect": ["127.0.0.1", "127.0.0.2"]});
        let profile = Profile::new(PeerId::default(), serde_json::from_value(config).unwrap(), &Timers::DEFAULT, false);
        let machine = Machine::new(Time::START, &profile);
        let mut bench = Bench { machine, profile, now: Time::START, rng: Rng::with_seed(1) };
        assert_eq!(bench.wait().1, [Step::Dial(0)]);
        bench
    }

    fn awaiting_cea() -> Bench {
        let mut bench = Bench::dialling();
        assert_eq!(bench.feed(Event::Connected(OURS)), [Step::SendCer(OURS)]);
        bench
    }

    fn open() -> Bench {
        let mut bench = Bench::awaiting_cea();
        assert_eq!(bench.feed(Event::Cea(OURS)), []);
        assert_eq!(bench.machine.status(), Status::Open);
        bench
    }

    fn reopening() -> Bench {
        let mut bench = Bench::open();
        bench.feed(Event::Lost(OURS, Cause::Closed));
        assert_eq!(bench.feed(cer(THEIRS, true)), [Step::SendCea(THEIRS), Step::SendDwr(THEIRS)]);
        bench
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
    let mut bench = Bench::dialling();
    for longest in [5.0, 7.5, 11.25, 16.875, 25.3125].into_iter().chain([30.0; 3000]) {
        bench.feed(Event::DialFailed(Cause::Closed));
        assert_eq!(bench.wait(), (0.0, vec![Step::Dial(1)]));
        assert_eq!(bench.wait(), (10.0, vec![Step::DialFailed(Cause::ConnectTimeout)]));
        let (waited, steps) = bench.wait();
        assert!((longest * 0.8..=longest).contains(&waited), "{waited} against {longest}");
        assert_eq!(steps, [Step::Dial(0)]);
    }
}

#[test]
fn the_winner_keeps_the_connection_it_accepted() {
    let steps = Bench::awaiting_cea().feed(cer(THEIRS, true));
    assert_eq!(steps, [Step::Close(OURS, Cause::Election), Step::SendCea(THEIRS)]);
}

#[test]
fn the_loser_keeps_whichever_connection_the_winner_leaves() {
    let lost = || {
        let mut bench = Bench::awaiting_cea();
        assert_eq!(bench.feed(cer(THEIRS, false)), []);
        bench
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
        let mut bench = Bench::dialling();
        assert_eq!(bench.feed(cer(THEIRS, true)), []);
        bench
    };
    let elected = [Step::SendCer(OURS), Step::Close(OURS, Cause::Election), Step::SendCea(THEIRS)];
    assert_eq!(held().feed(Event::Connected(OURS)), elected);
    assert_eq!(held().feed(Event::DialFailed(Cause::Closed)), [Step::SendCea(THEIRS)]);
    assert_eq!(held().wait(), (2.0, vec![Step::SendCea(THEIRS)]));
}

#[test]
fn silence_brings_a_dwr_then_suspicion_then_closure() {
    let mut bench = Bench::open();
    let expected = [
        (vec![Step::SendDwr(OURS)], Status::Open),
        (vec![], Status::Suspect),
        (vec![Step::Close(OURS, Cause::Watchdog)], Status::Closed),
    ];
    for (expected_steps, status) in expected {
        let (waited, steps) = bench.wait();
        assert!((28.0..=32.0).contains(&waited));
        assert_eq!((steps, bench.machine.status()), (expected_steps, status));
    }
}

#[test]
fn an_idle_connection_that_answers_stays_open_for_hours() {
    let mut bench = Bench::open();
    while bench.now < Time::START + Duration::from_secs(4 * 3600) {
        assert_eq!(bench.wait().1, [Step::SendDwr(OURS)]);
        bench.feed(Event::Dwa(OURS));
        assert_eq!(bench.machine.status(), Status::Open);
    }
}

#[test]
fn traffic_clears_suspicion_but_not_the_outstanding_dwr() {
    let mut bench = Bench::open();
    bench.wait();
    bench.wait();
    assert!(!bench.machine.note_traffic(bench.now));
    bench.feed(Event::Traffic(OURS));
    assert_eq!(bench.machine.status(), Status::Open);
    assert_eq!((bench.wait().1, bench.machine.status()), (vec![], Status::Suspect));
}

#[test]
fn reopening_takes_three_round_trips_and_no_time() {
    let mut bench = Bench::reopening();
    for _ in 0..2 {
        assert_eq!(bench.feed(Event::Dwa(THEIRS)), [Step::SendDwr(THEIRS)]);
        assert_eq!(bench.machine.status(), Status::Reopen);
    }
    assert_eq!((bench.feed(Event::Dwa(THEIRS)), bench.machine.status()), (vec![], Status::Open));
}

#[test]
fn a_reopened_connection_that_sends_no_dwa_is_closed_despite_traffic() {
    let mut bench = Bench::reopening();
    assert_eq!(bench.wait().1, []);
    bench.feed(Event::Traffic(THEIRS));
    assert_eq!(bench.wait().1, [Step::Close(THEIRS, Cause::Watchdog)]);
}

#[test]
fn a_second_cer_replaces_only_a_silent_connection() {
    let claimed = || {
        let mut bench = Bench::open();
        assert_eq!(bench.feed(cer(THEIRS, true)), [Step::SendDwr(OURS)]);
        bench
    };
    assert_eq!(claimed().feed(Event::Dwa(OURS)), [Step::Close(THEIRS, Cause::AlreadyConnected)]);
    let replaced = vec![Step::Close(OURS, Cause::Replaced), Step::SendCea(THEIRS), Step::SendDwr(THEIRS)];
    assert_eq!(claimed().wait(), (2.0, replaced));
}

#[test]
fn a_busy_peer_is_left_alone_until_it_is_needed() {
    let left = |cause| {
        let mut bench = Bench::open();
        bench.feed(Event::Dpr(OURS, cause));
        assert_eq!(bench.wait(), (2.0, vec![Step::Close(OURS, Cause::Disconnected(cause))]));
        bench
    };
    assert!(left(DisconnectCause::REBOOTING).wait().0 <= 5.0);
    assert_eq!(left(DisconnectCause::DO_NOT_WANT_TO_TALK_TO_YOU).wait().0, 300.0);
    let mut needed = left(DisconnectCause::BUSY);
    needed.feed(Event::Wanted);
    assert!(needed.wait().0 <= 5.0);
}

#[test]
fn stopping_sends_a_dpr_and_closes_once_acknowledged_and_drained() {
    let (mut bench, cause) = (Bench::open(), DisconnectCause::REBOOTING);
    assert_eq!(bench.feed(Event::Stop(cause)), []);
    assert_eq!(bench.wait(), (1.0, vec![Step::SendDpr(OURS, cause)]));
    assert_eq!(bench.feed(Event::Dpa), []);
    assert_eq!(bench.feed(Event::Drained), [Step::Close(OURS, Cause::Stopped(cause))]);
    assert!(bench.machine.is_finished());
    assert_eq!(bench.machine.deadline(), Time::NEVER);
}
