//! `ringroad check`.

use std::ffi::OsString;
use std::io::Write;

use serde_json::json;

use super::source::{self, Credentials};
use super::{Failure, print};
use crate::control::Config;

#[derive(clap::Args)]
pub struct Arguments {
    /// A JSON or YAML file, - for standard input, or an http(s) URL
    #[arg(long, short, value_name = "SOURCE")]
    config: OsString,
    #[command(flatten)]
    credentials: Credentials,
    /// Write the complete configuration as JSON, defaults included
    #[arg(long)]
    print: bool,
    /// Write the verdict as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let source = &arguments.credentials.source(&arguments.config)?;
    let config = match Config::parse(source::read(source)?) {
        Ok(config) => config,
        Err(error) if arguments.json => {
            print(json!({"valid": false, "faults": error.faults(), "warnings": []}))?;
            return Err(Failure::Invalid(String::new()));
        }
        Err(error) => return Err(source::blame(source, &error)),
    };
    if arguments.json && !arguments.print {
        return Ok(print(json!({"valid": true, "faults": [], "warnings": config.warnings()}))?);
    }
    for warning in config.warnings() {
        writeln!(std::io::stderr(), "ringroad: {source}: warning: {warning}")?;
    }
    let document = &config.document;
    if arguments.print {
        return Ok(print(serde_json::to_string_pretty(document)?)?);
    }
    let (peers, pools, routes) =
        (document.peers.len(), document.pools.len(), document.routes.as_ref().map_or(0, Vec::len));
    Ok(print(format_args!("{source} is valid (peers: {peers}, pools: {pools}, routes: {routes})"))?)
}
