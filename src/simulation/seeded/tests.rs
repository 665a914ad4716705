//! Runs the seeds, and shows that they put every rule to the test.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::panic::catch_unwind;

use super::run::Run;
use crate::simulation::model::{self, Rule, Verdicts};

/// Fewer seeds than these need not reach every rule.
const DEFAULT_SEEDS: Range<u64> = 0..120;

/// `RINGROAD_SEEDS` chooses others, as in `7` or `0..5000`.
fn seeds() -> Range<u64> {
    let Ok(chosen) = std::env::var("RINGROAD_SEEDS") else { return DEFAULT_SEEDS };
    let number = |text: &str| text.parse::<u64>().expect("RINGROAD_SEEDS is a seed, or a range such as 0..1000");
    match chosen.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&chosen)..number(&chosen) + 1,
    }
}

fn judge(seed: u64) -> (Run, Verdicts) {
    let mut run = Run::new(seed);
    run.play();
    let verdicts = model::judge(run.cluster().recorder().history());
    // A broken rule says more than the leftovers that it may cause.
    if verdicts.broken.is_empty() {
        run.assert_recovery();
    }
    (run, verdicts)
}

#[derive(Default)]
struct Totals {
    tested: BTreeMap<Rule, u64>,
    /// The seeds that broke each rule.
    broken: BTreeMap<Rule, Vec<u64>>,
    results: BTreeSet<u32>,
    full_channels: u64,
}

impl Totals {
    fn add(&mut self, seed: u64, run: &Run, verdicts: Verdicts) {
        for (rule, count) in verdicts.tested {
            *self.tested.entry(rule).or_default() += count;
        }
        for (rule, request) in verdicts.broken {
            let seeds = self.broken.entry(rule).or_default();
            if seeds.is_empty() {
                println!("seed {seed} breaks the rule that {rule}: {request}\n");
            }
            seeds.push(seed);
        }
        let transactions = run.cluster().recorder().history().transactions.iter();
        self.results.extend(transactions.filter_map(|transaction| transaction.answer.as_ref()?.message.result));
        self.full_channels += run.cluster().full_channels();
    }

    fn assert_coverage(&self) {
        let untested = Vec::from_iter(model::all_rules().filter(|rule| !self.tested.contains_key(rule)));
        assert!(untested.is_empty(), "no seed puts these rules to the test: {untested:#?}");
        for code in [2001, 3002, 3004, 3005, 5012, 5014, 5015] {
            assert!(self.results.contains(&code), "no request is answered {code}");
        }
        assert!(self.full_channels > 0, "no channel is ever full");
    }
}

#[test]
fn the_router_keeps_its_promises_whatever_the_seed() {
    let mut totals = Totals::default();
    for seed in seeds() {
        let Ok((run, verdicts)) = catch_unwind(|| judge(seed)) else {
            panic!("seed {seed} fails; replay it with RINGROAD_SEEDS={seed}");
        };
        totals.add(seed, &run, verdicts);
    }
    for (rule, count) in &totals.tested {
        println!("{count:>9}  {rule}");
    }
    let broken = totals.broken.iter().map(|(rule, seeds)| format!("{rule}: seeds {:?}", &seeds[..seeds.len().min(8)]));
    assert!(totals.broken.is_empty(), "rules are broken; replay with RINGROAD_SEEDS: {:#?}", Vec::from_iter(broken));
    if seeds().count() >= DEFAULT_SEEDS.count() {
        totals.assert_coverage();
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let digest = |seed| {
        let mut run = Run::new(seed);
        run.play();
        run.cluster().recorder().digest()
    };
    for seed in 0..6 {
        assert_eq!(digest(seed), digest(seed), "seed {seed}");
    }
}
