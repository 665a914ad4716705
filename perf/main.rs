//! Runs the benchmarks that are named, or all but the soak, and writes their tables and plots into `docs/`.
//!
//! `scripts/bench` installs what they need. `docs/performance.md` gives each one's method.

#[path = "../tests/support/mod.rs"]
mod support;

mod cores;
mod features;
mod freeze;
mod growth;
mod instructions;
mod memory;
mod overload;
mod records;
mod reload;
mod report;
mod rig;
mod rivals;
mod soak;
mod store;
mod tables;

use std::process::Command;

type Benchmark = fn() -> report::Table;

const BENCHMARKS: [(&str, Benchmark); 15] = [
    ("instructions", instructions::run),
    ("partners", instructions::run_with_partners),
    ("rivals", rivals::run),
    ("features", features::run),
    ("records", records::run),
    ("history", records::run_with_failures),
    ("growth", growth::run),
    ("cores", cores::run),
    ("memory", memory::run),
    ("store", store::run),
    ("overload", overload::run),
    ("freeze", freeze::run),
    ("reload", reload::run),
    ("tables", tables::run),
    ("soak", soak::run),
];

fn main() {
    let mut chosen = Vec::from_iter(std::env::args().skip(1).filter(|argument| argument != "--bench"));
    if let [flag, case] = &chosen[..]
        && flag == instructions::CASE_FLAG
    {
        return instructions::run_case(case);
    }
    if chosen.is_empty() {
        chosen.extend(BENCHMARKS.iter().map(|(name, _)| name.to_string()).filter(|name| name != "soak"));
    }
    if let [name] = &chosen[..] {
        return run(name);
    }
    // A process for each, or the heap that one leaves behind would hide growth in the next.
    for name in chosen {
        if !Command::new(std::env::current_exe().unwrap()).arg(name).status().unwrap().success() {
            std::process::exit(1);
        }
    }
}

fn run(name: &str) {
    let Some((_, benchmark)) = BENCHMARKS.iter().find(|(known, _)| *known == name) else {
        eprintln!("there is no benchmark {name:?}; choose from {}", BENCHMARKS.map(|(name, _)| name).join(", "));
        std::process::exit(2);
    };
    // A count of instructions does not depend on how soon a CPU wakes.
    let _awake = (!matches!(name, "instructions" | "partners")).then(rig::keep_awake);
    benchmark().publish(name);
}
