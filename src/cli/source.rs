//! Where a configuration comes from.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use super::Failure;
use crate::config::MAX_DOCUMENT_BYTES;
use crate::control::{Config, ConfigError};

#[derive(Clone, Debug)]
pub enum Source {
    StandardInput,
    File(PathBuf),
}

impl From<std::ffi::OsString> for Source {
    fn from(text: std::ffi::OsString) -> Source {
        if text == "-" { Source::StandardInput } else { Source::File(text.into()) }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Source::StandardInput => f.write_str("standard input"),
            Source::File(path) => path.display().fmt(f),
        }
    }
}

impl Source {
    pub fn read(&self) -> Result<Vec<u8>, Failure> {
        let bytes = match self {
            Source::StandardInput => read_bounded(io::stdin()),
            Source::File(path) => File::open(path).and_then(read_bounded),
        };
        bytes.map_err(|error| Failure::Invalid(format!("cannot read {self}: {error}")))
    }

    pub fn load(&self) -> Result<Config, Failure> {
        Config::parse(self.read()?).map_err(|error| self.blame(&error))
    }

    pub fn blame(&self, error: &ConfigError) -> Failure {
        Failure::Invalid(error.faults().iter().map(|fault| format!("{self}: {fault}\n")).collect())
    }
}

/// Reads one byte past the limit, so that the parser can tell that it was passed.
fn read_bounded(input: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(MAX_DOCUMENT_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
