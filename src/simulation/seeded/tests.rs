//! Runs the seeds, and shows that they put every rule to the test.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::thread;

use super::run::Run;
use crate::simulation::model::{self, Rule, Verdicts};

const DEFAULT_SEEDS: Range<u64> = 0..60;
/// Any change to the engine changes what the seeds do. So these follow, for as long as something is untested.
const SPARE_SEEDS: Range<u64> = DEFAULT_SEEDS.end..1000;
const SEEDS_AT_ONCE: u64 = 12;

/// From `RINGROAD_SEEDS`, as in `7` or `0..5000`.
fn chosen_seeds() -> Option<Range<u64>> {
    let chosen = std::env::var("RINGROAD_SEEDS").ok()?;
    let number = |text: &str| text.parse::<u64>().expect("RINGROAD_SEEDS is a seed, or a range such as 0..1000");
    match chosen.split_once("..") {
        Some((first, end)) => Some(number(first)..number(end)),
        None => Some(number(&chosen)..number(&chosen) + 1),
    }
}

/// What one seed has shown.
struct Findings {
    verdicts: Verdicts,
    results: BTreeSet<u32>,
    full_channels: u64,
}

fn judge(seed: u64) -> Findings {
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
    let results = transactions.filter_map(|transaction| transaction.answer.as_ref()?.message.result).collect();
    Findings { verdicts, results, full_channels: run.cluster().full_channels() }
}

#[derive(Default)]
struct Totals {
    /// How often each rule was tested, in each seed that did.
    tested: BTreeMap<Rule, Vec<u64>>,
    /// The seeds that broke each rule.
    broken: BTreeMap<Rule, Vec<u64>>,
    results: BTreeSet<u32>,
    full_channels: u64,
}

impl Totals {
    fn run(&mut self, seeds: Range<u64>) {
        for first in seeds.clone().step_by(SEEDS_AT_ONCE as usize) {
            let batch = first..seeds.end.min(first + SEEDS_AT_ONCE);
            let threads = Vec::from_iter(batch.map(|seed| (seed, thread::spawn(move || judge(seed)))));
            for (seed, thread) in threads {
                let Ok(findings) = thread.join() else {
                    panic!("seed {seed} fails; replay it with RINGROAD_SEEDS={seed}");
                };
                self.add(seed, findings);
            }
        }
    }

    fn add(&mut self, seed: u64, Findings { verdicts, results, full_channels }: Findings) {
        for (rule, count) in verdicts.tested {
            self.tested.entry(rule).or_default().push(count);
        }
        for (rule, request) in verdicts.broken {
            let seeds = self.broken.entry(rule).or_default();
            if seeds.is_empty() {
                println!("seed {seed} breaks the rule that {rule}: {request}\n");
            }
            seeds.push(seed);
        }
        self.results.extend(results);
        self.full_channels += full_channels;
    }

    fn untested(&self) -> Vec<String> {
        let rules = model::all_rules().filter(|rule| !self.tested.contains_key(rule));
        let mut untested = Vec::from_iter(rules.map(String::from));
        for code in [2001, 3002, 3004, 3005, 5012, 5014, 5015] {
            if !self.results.contains(&code) {
                untested.push(format!("an answer with {code}"));
            }
        }
        if self.full_channels == 0 {
            untested.push("a full channel".into());
        }
        untested
    }

    fn assert_nothing_is_broken(&self) {
        println!("    seeds      tests  rule");
        for (rule, counts) in &self.tested {
            println!("{:>9}  {:>9}  {rule}", counts.len(), counts.iter().sum::<u64>());
        }
        for (rule, seeds) in &self.broken {
            println!("broken: {rule}: seeds {:?}, of {}", &seeds[..seeds.len().min(8)], seeds.len());
        }
        assert!(self.broken.is_empty(), "rules are broken; replay a seed with RINGROAD_SEEDS");
    }
}

#[test]
fn the_router_keeps_its_promises_whatever_the_seed() {
    let mut totals = Totals::default();
    totals.run(chosen_seeds().unwrap_or(DEFAULT_SEEDS));
    if chosen_seeds().is_some() {
        return totals.assert_nothing_is_broken();
    }
    for first in SPARE_SEEDS.step_by(SEEDS_AT_ONCE as usize) {
        if totals.broken.is_empty() && !totals.untested().is_empty() {
            totals.run(first..first + SEEDS_AT_ONCE);
        }
    }
    totals.assert_nothing_is_broken();
    assert!(totals.untested().is_empty(), "no seed reaches these: {:#?}", totals.untested());
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let digest = |seed| {
        let mut run = Run::new(seed);
        run.play();
        run.cluster().recorder().digest()
    };
    for seed in 0..4 {
        assert_eq!(digest(seed), digest(seed), "seed {seed}");
    }
}
