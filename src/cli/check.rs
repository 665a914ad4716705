//! `ringroad check`.

use std::ffi::OsString;
use std::io::Write;

use serde_json::json;

use super::failure::Failure;
use super::output::print;
use super::source::{self, Credentials};
use crate::config::escape_variables;
use crate::control::Config;

#[derive(clap::Args)]
pub struct Arguments {
    /// A JSON or YAML file, - for standard input, or an http(s) URL
    #[arg(value_name = "SOURCE", required_unless_present = "config")]
    source: Option<OsString>,
    /// The same as SOURCE
    #[arg(long, short, value_name = "SOURCE", conflicts_with = "source")]
    config: Option<OsString>,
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
    let given = arguments.source.as_deref().or(arguments.config.as_deref()).unwrap_or_default();
    let source = &arguments.credentials.source(given)?;
    let bytes = source::read(source)?;
    let config = match Config::read(&bytes, source.provenance()) {
        Ok(config) => config,
        Err(error) if arguments.json => {
            print(json!({"valid": false, "faults": error.faults(), "warnings": []}))?;
            return Err(Failure::Invalid(String::new()));
        }
        Err(error) => return Err(source::invalid_config(source, error.faults())),
    };
    if arguments.json && !arguments.print {
        print(json!({"valid": true, "faults": [], "warnings": config.warnings()}))?;
        return Ok(());
    }
    for warning in config.warnings() {
        writeln!(std::io::stderr(), "ringroad: {source}: warning: {warning}")?;
    }
    let document = &config.document;
    if arguments.print {
        print(escape_variables(&serde_json::to_string_pretty(document)?))?;
        return Ok(());
    }
    let peers = document.peers.len();
    let pools = document.pools.len();
    let routes = document.routes.as_ref().map_or(0, Vec::len);
    print(format_args!("{source} is valid (peers: {peers}, pools: {pools}, routes: {routes})"))?;
    Ok(())
}
