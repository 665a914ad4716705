//! The instructions that the engine alone spends on a request and its answer, as callgrind counts them.

mod case;
mod messages;
mod partners;
mod workload;

use std::path::{Path, PathBuf};
use std::process::Command;

use self::case::Case;
use self::partners::Direction;
use self::workload::{REQUESTS_PER_ROUND, Workload};
use crate::report::{Table, grouped};

/// With this and a case's name, the program runs that case once. That is what callgrind is given.
pub const CASE_FLAG: &str = "--instructions-case";
/// Multiples of five, which is how many rounds a bound subscriber lasts.
const WARM_UP_ROUNDS: usize = 25;
const MEASURED_ROUNDS: usize = 20;
/// Hash tables are seeded anew in each process, so now and then a run has a collision that the others lack.
const RUNS: usize = 3;
const FEW_PARTNERS: usize = 2;
const MANY_PARTNERS: usize = 1000;

/// Of commit 574c544, from `scripts/bench-released`.
fn released(case: Case) -> f64 {
    match case {
        Case::Plain => 2_798.0,
        Case::Load => 5_628.0,
        Case::Edge => 8_866.0,
        Case::Bound => 6_398.0,
        Case::TwoWorkers => 3_107.0,
    }
}

pub fn run() -> Table {
    let mut table = Table::new("Case | Instructions | Released | Of released | Spread of runs");
    for case in Case::ALL {
        let (instructions, spread) = median(case.name());
        table.row(format!(
            "`{}` | {} | {} | {:.3} | {:.2}%",
            case.name(),
            grouped(instructions),
            grouped(released(case)),
            instructions / released(case),
            100.0 * spread
        ));
    }
    table
}

/// How the count grows with the number of partners.
pub fn run_with_partners() -> Table {
    let mut table = Table::new("Requests | 2 partners | 1,000 partners | Ratio");
    for direction in Direction::ALL {
        let [few, many] = [FEW_PARTNERS, MANY_PARTNERS].map(|partners| median(&partners_case(direction, partners)).0);
        table.row(format!("`{}` | {} | {} | {:.3}", direction.name(), grouped(few), grouped(many), many / few));
    }
    table
}

fn partners_case(direction: Direction, partners: usize) -> String {
    format!("partners-{}-{partners}", direction.name())
}

/// The count of the median run, whose profile is kept, and the spread of all runs as a part of that.
fn median(case: &str) -> (f64, f64) {
    let mut runs = Vec::from_iter((0..RUNS).map(|run| count(case, run)));
    runs.sort_by(|one, other| one.instructions.total_cmp(&other.instructions));
    let median = &runs[RUNS / 2];
    std::fs::copy(&median.profile, profiles().join(format!("{case}.callgrind"))).unwrap();
    (median.instructions, (runs[RUNS - 1].instructions - runs[0].instructions) / median.instructions)
}

pub fn run_case(name: &str) {
    let mut with_partners = Direction::ALL.into_iter().flat_map(|it| [(it, FEW_PARTNERS), (it, MANY_PARTNERS)]);
    if let Some((direction, count)) = with_partners.find(|(direction, count)| partners_case(*direction, *count) == name)
    {
        let mut workload = partners::Workload::connect(direction, count);
        workload.warm_up(WARM_UP_ROUNDS);
        return workload.measured_rounds(MEASURED_ROUNDS);
    }
    let Some(case) = Case::ALL.into_iter().find(|case| case.name() == name) else {
        eprintln!("there is no case {name:?}; choose from {}", Case::ALL.map(Case::name).join(", "));
        std::process::exit(2);
    };
    let mut workload = Workload::connect(case);
    workload.warm_up(WARM_UP_ROUNDS);
    workload.measured_rounds(MEASURED_ROUNDS);
}

struct Run {
    /// For a request and its answer.
    instructions: f64,
    profile: PathBuf,
}

fn profiles() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("instructions")
}

fn count(case: &str, run: usize) -> Run {
    let folder = profiles().join("runs");
    std::fs::create_dir_all(&folder).unwrap();
    let profile = folder.join(format!("{case}-{run}"));
    let status = Command::new("valgrind")
        .args(["--tool=callgrind", "--quiet"])
        .arg("--toggle-collect=ringroad::benchmark::worker::Worker::counted_turn")
        .arg("--dump-before=*::Workload::measured_rounds")
        .arg(format!("--callgrind-out-file={}", profile.display()))
        .arg(std::env::current_exe().unwrap())
        .args([CASE_FLAG, case])
        .status()
        .expect("valgrind runs; scripts/bench installs it");
    assert!(status.success(), "the case {case} failed");
    // The first dump holds the start-up and the warm-up. Without it, they would be in the count.
    std::fs::remove_file(profile.with_extension("1")).expect("callgrind finds `measured_rounds`");
    let text = std::fs::read_to_string(&profile).unwrap();
    let total = text.lines().find_map(|line| line.strip_prefix("totals: ")).expect("the profile has a total");
    let total: f64 = total.parse().unwrap();
    assert!(total > 0.0, "callgrind does not find `counted_turn`");
    Run { instructions: total / (MEASURED_ROUNDS * REQUESTS_PER_ROUND) as f64, profile }
}
