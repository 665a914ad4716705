//! Runs the seeds of one family of scenarios, and shows that they put every rule to the test.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::thread;

use crate::simulation::model::{Rule, Verdicts};

/// Any change to the engine changes what the seeds do. So more follow the default ones while something is untested.
const LAST_SPARE_SEED: u64 = 1000;
const SEEDS_AT_ONCE: u64 = 12;

pub struct Family {
    pub default_seeds: Range<u64>,
    pub judge: fn(u64) -> Findings,
    pub rules: Vec<Rule>,
    /// What must happen in some seed, besides a test of each rule.
    pub events: Vec<String>,
}

/// What one seed has shown.
pub struct Findings {
    pub verdicts: Verdicts,
    pub events: BTreeSet<String>,
}

impl Family {
    pub fn assert_rules_hold(&self) {
        let mut totals = Totals::default();
        totals.run(self, chosen_seeds().unwrap_or(self.default_seeds.clone()));
        if chosen_seeds().is_some() {
            return totals.assert_nothing_is_broken();
        }
        for first in (self.default_seeds.end..LAST_SPARE_SEED).step_by(SEEDS_AT_ONCE as usize) {
            if totals.broken.is_empty() && !totals.untested(self).is_empty() {
                totals.run(self, first..first + SEEDS_AT_ONCE);
            }
        }
        totals.assert_nothing_is_broken();
        assert!(totals.untested(self).is_empty(), "no seed reaches these: {:#?}", totals.untested(self));
    }
}

/// From `RINGROAD_SEEDS`, as in `7` or `0..5000`.
fn chosen_seeds() -> Option<Range<u64>> {
    let chosen = std::env::var("RINGROAD_SEEDS").ok()?;
    let number = |text: &str| text.parse::<u64>().expect("RINGROAD_SEEDS is a seed, or a range such as 0..1000");
    match chosen.split_once("..") {
        Some((first, end)) => Some(number(first)..number(end)),
        None => Some(number(&chosen)..number(&chosen) + 1),
    }
}

#[derive(Default)]
struct Totals {
    /// How often each rule was tested, in each seed that did.
    tested: BTreeMap<Rule, Vec<u64>>,
    /// The seeds that broke each rule.
    broken: BTreeMap<Rule, Vec<u64>>,
    events: BTreeSet<String>,
}

impl Totals {
    fn run(&mut self, family: &Family, seeds: Range<u64>) {
        let judge = family.judge;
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

    fn add(&mut self, seed: u64, Findings { verdicts, events }: Findings) {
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
        self.events.extend(events);
    }

    fn untested<'a>(&self, family: &'a Family) -> Vec<&'a str> {
        let rules = family.rules.iter().copied().filter(|rule| !self.tested.contains_key(rule));
        let events = family.events.iter().filter(|event| !self.events.contains(*event));
        rules.chain(events.map(String::as_str)).collect()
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
