//! The command line: arguments in, library calls, text out.

mod check;
mod ctl;
mod demo;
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

use clap::{CommandFactory, Parser, Subcommand};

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
    /// Relay traffic between servers and clients on loopback, stop a server midway, and tell what happened
    Demo(demo::Arguments),
    /// Run the router until SIGTERM
    Run(Box<run::Arguments>),
    /// Check a configuration: exit with 0 if it is valid, and 2 if not
    Check(check::Arguments),
    /// Turn another agent's configuration into one of ours
    Import(import::Arguments),
    /// Look at a running router, or change it
    Ctl(Box<ctl::Arguments>),
    /// Send one request, and print its answer
    Send(Box<tools::send::Arguments>),
    /// Be a test HSS, EIR or PCRF until SIGTERM
    Serve(Box<tools::serve::Arguments>),
    /// Send many requests, check every answer, and measure throughput and latency
    Bench(Box<tools::bench::Arguments>),
    /// Print the messages in hex, raw bytes or a packet capture
    Decode(tools::decode::Arguments),
    /// Write the JSON Schema, the manual page or shell completions
    Generate(reference::Arguments),
}

/// The `ringroad` binary's entry point. It is no part of the library's interface.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Run(arguments) => run::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Import(arguments) => import::run(&arguments),
        Command::Ctl(arguments) => ctl::run(&arguments),
        Command::Send(arguments) => tools::send::run(&arguments),
        Command::Serve(arguments) => tools::serve::run(&arguments),
        Command::Bench(arguments) => tools::bench::run(&arguments),
        Command::Decode(arguments) => tools::decode::run(&arguments),
        Command::Generate(arguments) => reference::run(&arguments, Arguments::command()),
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
