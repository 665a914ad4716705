//! `ringroad demo`: the real router between stand-in MMEs and HSSs, all on loopback.

mod failover;
mod roaming;
mod setup;

use serde_json::json;

use super::failure::Failure;
use super::output::print;

#[derive(clap::Args)]
pub struct Arguments {
    /// Write the outcome as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let report = |line: &str| if arguments.json { Ok(()) } else { print(line) };
    let phases = failover::run(&report)?;
    let lost: u32 = phases.iter().map(|phase| phase.sent - phase.succeeded).sum();
    let roaming = roaming::run(&report)?;
    if arguments.json {
        print(json!({"acts": phases, "lost": lost, "roaming": roaming}))?;
    }
    if lost > 0 {
        return Err(Failure::Failed(format!("{lost} requests did not succeed")));
    }
    report("No request was lost.")?;
    Ok(())
}
