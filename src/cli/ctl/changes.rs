//! The commands that change a router's configuration, or say what a change would do.

mod by_process;
mod capture;
mod diff;
mod pushed;
mod replayed;
mod report;

use clap::Subcommand;

use super::client::{CHANGE_TIMEOUT, Client};
use crate::cli::failure::Failure;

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
    Diff(diff::Arguments),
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

pub fn run(client: &Client, action: &Action) -> Result<(), Failure> {
    match action {
        Action::Reload { pid: Some(pid), .. } => by_process::reload(client, *pid),
        Action::Reload { dry_run, pid: None } => {
            if *dry_run {
                client.require_dry_runs()?;
            }
            let reply = client.request_within("POST", &format!("/v1/reload?dry_run={dry_run}"), "", CHANGE_TIMEOUT)?;
            client.show(&reply, report::change)
        }
        Action::Diff(arguments) => diff::run(client, arguments),
        Action::Rollback { to, dry_run, present_rows } => {
            let to = to.map(|number| format!("&to={number}")).unwrap_or_default();
            let path = format!("/v1/rollback?dry_run={dry_run}&present_rows={present_rows}{to}");
            client.show(&client.request_within("POST", &path, "", CHANGE_TIMEOUT)?, report::rollback)
        }
        Action::Configurations => client.show(&client.request("GET", "/v1/configurations", "")?, report::kept),
    }
}
