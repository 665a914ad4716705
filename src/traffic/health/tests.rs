use super::*;

const DEADLINE: u64 = 100;

fn at(milliseconds: u64) -> Time {
    Time::START + Duration::from_millis(milliseconds)
}

fn time_out(health: &mut Health, sent_at: u64) {
    let stamp = health.attempt_began(at(sent_at));
    health.timed_out(&stamp, at(sent_at + DEADLINE));
    health.conclude_row(at(sent_at + DEADLINE));
}

fn answer(health: &mut Health, sent_at: u64) {
    let stamp = health.attempt_began(at(sent_at));
    health.answered(&stamp, at(sent_at + 1));
}

/// It leaves at 1,000 ms.
fn hung() -> Health {
    let mut health = Health::new(0);
    for sent_at in [700, 800, 900] {
        time_out(&mut health, sent_at);
    }
    health
}

/// Sends 1,000 requests at once, of which those that `is_lost` picks time out.
fn after_a_burst(is_lost: fn(usize) -> bool) -> Option<Sickness> {
    let mut health = Health::new(0);
    let stamps: Vec<_> = (0..1000).map(|_| health.attempt_began(at(0))).collect();
    health.answered(&stamps[999], at(1));
    for (_, stamp) in stamps.iter().enumerate().filter(|(number, _)| is_lost(*number)) {
        health.timed_out(stamp, at(DEADLINE));
    }
    health.sickness()
}

/// When the trials of the next two minutes are made, in seconds.
fn trials(health: &mut Health, from: u64) -> Vec<u64> {
    let ticks = (from..from + 120_000).step_by(100);
    ticks.filter(|now| health.begin_trial(at(*now), at(*now))).map(|now| now / 1000).collect()
}

#[test]
fn an_answer_ends_a_row_of_timeouts() {
    let mut health = Health::new(0);
    time_out(&mut health, 0);
    time_out(&mut health, 100);
    answer(&mut health, 200);
    time_out(&mut health, 300);
    time_out(&mut health, 400);
    assert_eq!(health.sickness(), None);
    time_out(&mut health, 500);
    assert_eq!(health.sickness(), Some(Sickness::ConsecutiveTimeouts));
}

#[test]
fn requests_that_time_out_together_are_judged_by_their_share() {
    assert_eq!(after_a_burst(|number| number % 20 == 0), None);
    assert_eq!(after_a_burst(|number| number % 5 == 0), Some(Sickness::TimeoutShare));
}

#[test]
fn trials_come_at_growing_intervals() {
    assert_eq!(trials(&mut hung(), 1000), [2, 4, 8, 16, 32, 62, 92]);
}

#[test]
fn only_an_answer_to_a_later_request_brings_it_back_and_earlier_ones_do_not_count_again() {
    let mut health = hung();
    answer(&mut health, 950);
    assert!(health.sickness().is_some());
    let pending = [(); 3].map(|()| health.attempt_began(at(1500)));
    answer(&mut health, 2000);
    for stamp in &pending {
        health.timed_out(stamp, at(3000));
    }
    assert_eq!(health.sickness(), None);
}

#[test]
fn a_relapse_keeps_the_interval_and_a_late_answer_cuts_it_once() {
    let mut health = hung();
    for now in [2000, 4000, 8000] {
        assert!(health.begin_trial(at(now), at(now)));
    }
    answer(&mut health, 8000);
    for sent_at in [9700, 9800, 9900] {
        time_out(&mut health, sent_at);
    }
    assert!(!health.may_be_chosen(at(17_000)));
    assert!(health.answered_late(at(12_000)));
    assert!(health.begin_trial(at(12_000), at(12_000)));
    assert!(!health.answered_late(at(13_000)));
    assert!(!health.may_be_chosen(at(13_000)));
}

#[test]
fn workers_count_a_row_together_and_make_one_trial() {
    let mut workers = [0, 1, 2].map(Health::new);
    let share = |workers: &mut [Health; 3], from: usize| {
        let standing = workers[from].standing();
        for worker in workers {
            worker.merge(standing, at(0));
        }
    };
    for (worker, sent_at) in [(0, 700), (1, 800), (2, 900)] {
        time_out(&mut workers[worker], sent_at);
        share(&mut workers, worker);
    }
    assert_eq!(workers.each_ref().map(|worker| worker.may_be_chosen(at(1999))), [false; 3]);
    assert_eq!(workers.each_ref().map(|worker| worker.may_be_chosen(at(2000))), [true, false, false]);
    workers[0].begin_trial(at(2100), at(2000));
    share(&mut workers, 0);
    assert_eq!(workers.each_ref().map(|worker| worker.may_be_chosen(at(2100))), [false; 3]);
}

#[test]
fn a_peer_is_silent_only_while_it_owes_an_answer() {
    let mut health = Health::new(0);
    assert!(!health.is_silent(at(9000)));
    let stamp = health.attempt_began(at(9000));
    assert!(!health.is_silent(at(9200)));
    assert!(health.is_silent(at(9600)));
    health.answered(&stamp, at(9700));
    assert!(!health.is_silent(at(20_000)));
}

#[test]
fn an_answer_to_another_worker_ends_a_row() {
    let [mut unlucky, mut served] = [0, 1].map(Health::new);
    let lost = [(); 4].map(|()| unlucky.attempt_began(at(0)));
    answer(&mut served, 50);
    for stamp in &lost[..3] {
        unlucky.timed_out(stamp, at(DEADLINE));
    }
    assert!(served.merge(unlucky.standing(), at(DEADLINE)));
    assert!(!unlucky.merge(served.standing(), at(DEADLINE)));
    assert!(!unlucky.timed_out(&lost[3], at(DEADLINE)));
    assert!(!unlucky.conclude_row(at(DEADLINE + 20)));
}

/// Three workers, of which the second has had three timeouts.
fn with_full_row() -> [Health; 3] {
    let mut workers = [0, 1, 2].map(Health::new);
    let lost = [(); 3].map(|()| workers[1].attempt_began(at(0)));
    for stamp in &lost {
        workers[1].timed_out(stamp, at(DEADLINE));
    }
    workers
}

/// Every worker hears what `from` has found, and has its chance to confirm. Returns the one that changed the standing.
fn pass_on(workers: &mut [Health; 3], from: usize) -> Option<usize> {
    let standing = workers[from].standing();
    let mut changed_by = None;
    for (number, worker) in workers.iter_mut().enumerate() {
        if worker.merge(standing, at(DEADLINE)) || worker.confirm_row(number, 3, at(DEADLINE)) {
            changed_by = Some(number);
        }
    }
    changed_by
}

#[test]
fn a_row_takes_a_peer_out_once_every_worker_has_confirmed_it() {
    let mut workers = with_full_row();
    for (from, next) in [(1, 0), (0, 1), (1, 2)] {
        assert!(workers.iter().all(|worker| worker.sickness().is_none()));
        assert_eq!(pass_on(&mut workers, from), Some(next));
    }
    assert_eq!(pass_on(&mut workers, 2), None);
    assert!(workers.iter().all(|worker| worker.sickness().is_some()));
}

#[test]
fn the_last_worker_can_end_a_row_that_the_others_have_confirmed() {
    let mut workers = with_full_row();
    answer(&mut workers[2], 50);
    for from in [1, 0, 1, 2] {
        pass_on(&mut workers, from);
    }
    assert!(workers.iter().all(|worker| worker.sickness().is_none() && !worker.has_full_row()));
}

#[test]
fn an_answer_outranks_a_confirmation_of_the_same_instant() {
    let [mut confirming, finder, mut served] = with_full_row();
    answer(&mut served, 50);
    confirming.merge(finder.standing(), at(DEADLINE));
    assert!(confirming.confirm_row(0, 3, at(DEADLINE)));
    assert!(served.merge(finder.standing(), at(DEADLINE)));
    confirming.merge(served.standing(), at(DEADLINE));
    assert!(!confirming.has_full_row());
}
