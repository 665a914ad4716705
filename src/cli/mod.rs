//! The command line: arguments in, library calls, text out.

mod check;
mod ctl;
mod demo;
mod examples;
mod failure;
mod import;
mod logging;
mod output;
mod reference;
mod run;
mod source;
mod tools;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use self::failure::Failure;

/// A Diameter routing and edge agent.
#[derive(Parser)]
#[command(name = "ringroad", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show a router at work on this machine: relay test traffic, stop a server midway, and tell what happened
    Demo(demo::Arguments),
    /// Run the router, until Ctrl-C or SIGTERM
    Run(Box<run::Arguments>),
    /// Check a configuration without running it. Exits with 0 if it is valid, and with 2 if not
    Check(check::Arguments),
    /// Convert another Diameter agent's configuration into one for Ringroad
    Import(import::Arguments),
    /// Look at a running router, or change it, through its admin port
    Ctl(Box<ctl::Arguments>),
    /// Send one request, and print its answer
    Send(Box<tools::send::Arguments>),
    /// Answer requests as a test HSS, EIR or PCRF, until Ctrl-C or SIGTERM
    Serve(Box<tools::serve::Arguments>),
    /// Send many requests, check every answer, and measure throughput and latency
    Bench(Box<tools::bench::Arguments>),
    /// Find the Diameter messages in a packet capture, hex or raw bytes, and print them readably
    Decode(tools::decode::Arguments),
    /// Print the configuration's JSON Schema, the manual page or shell completions
    Generate(reference::Arguments),
}

fn program() -> clap::Command {
    examples::add_to(Arguments::command())
}

/// The `ringroad` binary's entry point. It is no part of the library's interface.
pub fn main() -> ExitCode {
    let arguments = Arguments::from_arg_matches(&program().get_matches()).unwrap_or_else(|error| error.exit());
    let outcome = match arguments.command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Run(arguments) => run::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Import(arguments) => import::run(&arguments),
        Command::Ctl(arguments) => ctl::run(&arguments),
        Command::Send(arguments) => tools::send::run(&arguments),
        Command::Serve(arguments) => tools::serve::run(&arguments),
        Command::Bench(arguments) => tools::bench::run(&arguments),
        Command::Decode(arguments) => tools::decode::run(&arguments),
        Command::Generate(arguments) => reference::run(&arguments, program()),
    };
    let (message, code) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Invalid(message)) => (message, 2),
        Err(Failure::Failed(message)) => (message, 1),
        Err(Failure::NoAnswer(message)) => (message, 3),
    };
    for line in message.lines() {
        let _ = writeln!(io::stderr(), "ringroad: {line}");
    }
    ExitCode::from(code)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example_lines(command: &clap::Command) -> Vec<String> {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let own = help.lines().filter_map(|line| line.strip_prefix("    ")).map(String::from);
        own.chain(command.get_subcommands().flat_map(example_lines)).collect()
    }

    /// A scenario cannot show that nothing is missing or in conflict, since it would have to run the example.
    #[test]
    fn every_example_is_a_whole_command_line() {
        let lines = example_lines(&program());
        assert!(lines.len() > 30);
        for line in &lines {
            for stage in line.split(['|', '>']).filter(|stage| stage.trim_start().starts_with("ringroad ")) {
                if let Err(error) = program().try_get_matches_from(stage.split_whitespace()) {
                    assert_eq!(error.kind(), clap::error::ErrorKind::DisplayHelp, "{line}: {error}");
                }
            }
        }
    }
}
