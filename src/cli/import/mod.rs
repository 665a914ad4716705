//! `ringroad import`.
//!
//! `convert` leads the way from freeDiameter's files to a document, and `disk` does all its I/O.

mod condition;
mod convert;
mod criteria;
mod disk;
mod drafts;
mod extensions;
mod links;
mod notes;
#[cfg(test)]
mod properties;
mod regex;
mod regions;
mod routes;
mod rules;
mod scores;
mod scoring;
mod security;
mod settings;
mod sources;
mod tokens;
mod whitelist;
mod yaml;

use std::io::{self, Write};
use std::path::PathBuf;

use self::notes::escaped;
use self::yaml::Yaml;
use super::failure::Failure;
use super::output::print;
use crate::config::Fault;
use crate::control::Config;

const EXAMPLES: &str = "\
Examples:
  Import the agent that runs on this machine, and check the result:
    ringroad import freediameter /etc/freeDiameter/freeDiameter.conf > router.yaml
    ringroad check router.yaml

  Import a copy of its files, without the certificates:
    ringroad import freediameter --keep-tls copy/freeDiameter.conf > router.yaml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    agent: Agent,
}

#[derive(clap::Subcommand)]
enum Agent {
    /// Print a configuration that does what a freeDiameter.conf does, and name each setting that it leaves out
    #[command(after_help = EXAMPLES, alias = "freeDiameter")]
    Freediameter {
        /// The freeDiameter.conf. Its includes and its extensions' files are read too
        file: PathBuf,
        /// Keep TLS in force even if the certificates cannot be loaded on this machine
        #[arg(long)]
        keep_tls: bool,
    },
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Agent::Freediameter { file, keep_tls } = &arguments.agent;
    let import = convert::convert(&disk::Disk, file, *keep_tls).map_err(|error| Failure::Invalid(error.to_string()))?;
    let checked = Config::parse(&import.document);
    let findings = match &checked {
        Ok(config) => config.warnings(),
        Err(error) => error.faults(),
    };
    print(format!("{}{}", import.document, as_comments(findings)).trim_end())?;
    let mut complaints = io::stderr().lock();
    for note in &import.notes {
        writeln!(complaints, "ringroad: {note}")?;
    }
    for finding in findings {
        writeln!(complaints, "ringroad: the new configuration: {}", escaped(&finding.to_string()))?;
    }
    let is_excused = |fault: &Fault| *keep_tls && fault.place.contains(".tls");
    if checked.is_err() && !findings.iter().all(is_excused) {
        return Err(Failure::Failed("the new configuration does not pass `ringroad check`".into()));
    }
    Ok(())
}

/// They go last, so that the lines that they name stay where they are.
fn as_comments(findings: &[Fault]) -> String {
    let mut yaml = Yaml::default();
    if !findings.is_empty() {
        yaml.blank_line();
        yaml.comment("#", "`ringroad check` said this on the machine where the import ran:");
    }
    for finding in findings {
        yaml.comment("#    ", &finding.to_string());
    }
    yaml.finish()
}
