//! The two families of scenarios: the router amid faults, and the border amid lies.

use std::collections::BTreeSet;

use super::border;
use super::run::Run;
use super::totals::{Family, Findings};
use crate::simulation::model;

const FULL_CHANNEL: &str = "a full channel";

fn answer_with(code: u32) -> String {
    format!("an answer with {code}")
}

fn judge_router(seed: u64) -> Findings {
    let mut run = Run::new(seed);
    run.play();
    let mut verdicts = model::judge(run.cluster().recorder().history());
    // A broken rule says more than the leftovers that it may cause.
    if verdicts.broken.is_empty() {
        run.assert_recovery();
        run.stop();
        model::judge_stop(run.cluster().recorder().history(), &mut verdicts);
    }
    let transactions = run.cluster().recorder().history().transactions.iter();
    let results = transactions.filter_map(|transaction| transaction.answer.as_ref()?.message.result);
    let mut events = BTreeSet::from_iter(results.map(answer_with));
    if run.cluster().full_channels() > 0 {
        events.insert(FULL_CHANNEL.into());
    }
    Findings { verdicts, events }
}

fn judge_border(seed: u64) -> Findings {
    let mut run = border::Run::new(seed);
    run.play();
    let verdicts = model::border::judge(run.config(), run.recorder().history());
    if verdicts.broken.is_empty() {
        run.assert_tables_are_empty();
    }
    Findings { verdicts, events: BTreeSet::new() }
}

#[test]
fn the_router_keeps_its_promises_whatever_the_seed() {
    let mut events = Vec::from([2001, 3002, 3004, 3005, 5012, 5014, 5015].map(answer_with));
    events.push(FULL_CHANNEL.into());
    Family { default_seeds: 0..60, judge: judge_router, rules: model::all_rules().collect(), events }
        .assert_rules_hold();
}

#[test]
fn the_border_keeps_its_promises_whatever_the_seed() {
    let rules = model::border::all_rules().collect();
    Family { default_seeds: 0..24, judge: judge_border, rules, events: Vec::new() }.assert_rules_hold();
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let of_router = |seed| {
        let mut run = Run::new(seed);
        run.play();
        run.cluster().recorder().digest()
    };
    let of_border = |seed| {
        let mut run = border::Run::new(seed);
        run.play();
        run.recorder().digest()
    };
    for seed in 0..4 {
        assert_eq!(of_router(seed), of_router(seed), "seed {seed}");
        assert_eq!(of_border(seed), of_border(seed), "seed {seed} of the border");
    }
}
