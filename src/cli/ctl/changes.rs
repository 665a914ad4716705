//! The commands that change a router's configuration, or say what a change would do.

mod by_process;
mod report;

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use clap::Subcommand;
use serde_json::{Value, json};

use super::client::Client;
use crate::cli::failure::Failure;
use crate::cli::source;
use crate::config::decode_text;
use crate::control::{Config, Source, Trial};

/// The largest tables are read in that time even on a CPU that a busy worker shares.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Subcommand)]
pub enum Action {
    /// Read the configuration's source again, and apply it
    Reload {
        /// Say what would change, and apply nothing
        #[arg(long)]
        dry_run: bool,
        /// Ask the router with this process id instead of an admin port, as root or as its user
        #[arg(long, conflicts_with = "dry_run", value_parser = clap::value_parser!(u32).range(1..))]
        pid: Option<u32>,
    },
    /// Say what a configuration would change, and apply nothing
    Diff(DiffArguments),
    /// Apply the previous configuration, or another that is kept
    Rollback {
        /// Its number in `ctl configurations` [default: the one that the running one replaced]
        #[arg(long, value_name = "NUMBER")]
        to: Option<u64>,
        /// Say what would change, and apply nothing
        #[arg(long)]
        dry_run: bool,
        /// Where a table's old rows are no longer kept, take those that its file has now
        #[arg(long)]
        present_rows: bool,
    },
    /// List the configurations that are kept for a rollback
    Configurations,
}

#[derive(clap::Args)]
pub struct DiffArguments {
    /// The new configuration: a JSON or YAML file, - for standard input, or an http(s) URL
    #[arg(long, short, value_name = "SOURCE")]
    config: OsString,
    /// Compare with this configuration instead of a running router's
    #[arg(long, value_name = "SOURCE")]
    against: Option<OsString>,
}

pub fn run(client: &Client, action: &Action) -> Result<(), Failure> {
    match action {
        Action::Reload { pid: Some(pid), .. } => by_process::reload(client, *pid),
        Action::Reload { dry_run, pid: None } => {
            if *dry_run {
                require_dry_runs(client)?;
            }
            let reply = client.request_within("POST", &format!("/v1/reload?dry_run={dry_run}"), "", CHANGE_TIMEOUT)?;
            client.show(&reply, report::change)
        }
        Action::Diff(arguments) => client.show(&diff(client, arguments)?, report::change),
        Action::Rollback { to, dry_run, present_rows } => {
            let to = to.map(|number| format!("&to={number}")).unwrap_or_default();
            let path = format!("/v1/rollback?dry_run={dry_run}&present_rows={present_rows}{to}");
            client.show(&client.request_within("POST", &path, "", CHANGE_TIMEOUT)?, report::rollback)
        }
        Action::Configurations => client.show(&client.request("GET", "/v1/configurations", "")?, report::kept),
    }
}

fn diff(client: &Client, arguments: &DiffArguments) -> Result<Value, Failure> {
    let Some(old) = &arguments.against else {
        return diff_with_router(client, arguments);
    };
    let trial = Trial::offline(compile(client, old)?, compile(client, &arguments.config)?);
    Ok(json!(trial.report()?))
}

fn diff_with_router(client: &Client, arguments: &DiffArguments) -> Result<Value, Failure> {
    let source = client.credentials().source(&arguments.config)?;
    let document = decode_text(&source::read(&source)?).map_err(|problem| in_source(&source, &problem))?;
    require_dry_runs(client)?;
    match client.request_within("PUT", "/v1/config?dry_run=true", &document, CHANGE_TIMEOUT) {
        Err(Failure::Invalid(faults)) => Err(in_source(&source, &faults)),
        outcome => outcome,
    }
}

/// A release without dry runs would ignore the parameter, and apply the document.
fn require_dry_runs(client: &Client) -> Result<(), Failure> {
    if client.lacks_route("/v1/configurations")? {
        return Err(Failure::Failed("this router is too old for a dry run; use `ctl diff --against`".into()));
    }
    Ok(())
}

fn compile(client: &Client, given: &OsStr) -> Result<Config, Failure> {
    let source = client.credentials().source(given)?;
    source::compile(&source, &source::read(&source)?)
}

fn in_source(source: &Source, faults: &str) -> Failure {
    Failure::Invalid(faults.lines().map(|fault| format!("{source}: {fault}\n")).collect())
}
