//! The options that report where a configuration comes from.

use std::ffi::OsStr;
use std::path::PathBuf;

use super::failure::Failure;
use crate::config::Fault;
use crate::control::{Config, Source};

#[derive(clap::Args)]
pub struct Credentials {
    /// A file holding the bearer token to send
    #[arg(long, value_name = "FILE", env = "RINGROAD_TOKEN_FILE")]
    pub token_file: Option<PathBuf>,
    /// The authorities to trust for https, in PEM [default: the system's]
    #[arg(long, value_name = "FILE", env = "RINGROAD_CA")]
    pub ca: Option<PathBuf>,
}

impl Credentials {
    /// `given` is a file, `-`, or an http(s) URL.
    pub fn source(&self, given: &OsStr) -> Result<Source, Failure> {
        let Some(url) = given.to_str().filter(|text| is_url(text)) else {
            return Ok(if given == "-" { Source::StandardInput } else { Source::File(given.into()) });
        };
        let url = url.parse().map_err(|error| Failure::Invalid(format!("the URL is not valid: {error}")))?;
        Ok(Source::Url { url, token_file: self.token_file.clone(), ca_file: self.ca.clone() })
    }
}

fn is_url(text: &str) -> bool {
    let Some((scheme, _)) = text.split_once("://") else { return false };
    matches!(scheme.to_lowercase().as_str(), "http" | "https")
}

pub fn read(source: &Source) -> Result<Vec<u8>, Failure> {
    source.read().map_err(|unread| Failure::Invalid(unread.problem))
}

pub fn compile(source: &Source, document: &[u8]) -> Result<Config, Failure> {
    Config::read(document, source.provenance()).map_err(|error| invalid_config(source, error.faults()))
}

pub fn invalid_config(source: &Source, faults: &[Fault]) -> Failure {
    Failure::Invalid(faults.iter().map(|fault| format!("{source}: {fault}\n")).collect())
}
