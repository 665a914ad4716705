//! Where a configuration comes from: a file, standard input, or a management system.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tracing::warn;
use ureq::http::Uri;

use crate::config::{Provenance, read_bounded};
use crate::control::http_client::HttpClient;

const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub enum Source {
    StandardInput,
    File(PathBuf),
    Url { url: Uri, token_file: Option<PathBuf>, ca_file: Option<PathBuf> },
}

#[derive(Debug)]
pub struct ReadError {
    pub problem: String,
    /// The management system is down, rather than refusing us.
    pub is_transient: bool,
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Source::StandardInput => f.write_str("standard input"),
            Source::File(path) => path.display().fmt(f),
            // Without the user and the query, which may hold secrets.
            Source::Url { url, .. } => {
                let host = url.authority().and_then(|authority| authority.as_str().rsplit('@').next());
                write!(f, "{}://{}{}", url.scheme_str().unwrap_or_default(), host.unwrap_or_default(), url.path())
            }
        }
    }
}

impl Source {
    pub fn provenance(&self) -> Provenance<'_> {
        match self {
            Source::File(path) => Provenance::File(path),
            Source::StandardInput | Source::Url { .. } => Provenance::Elsewhere,
        }
    }

    pub fn read(&self) -> Result<Vec<u8>, ReadError> {
        match self {
            Source::StandardInput => read_bounded(io::stdin()).map_err(|error| self.permanent(error)),
            Source::File(path) => File::open(path).and_then(read_bounded).map_err(|error| self.permanent(error)),
            Source::Url { url, token_file, ca_file } => self.fetch(url, token_file.as_deref(), ca_file.as_deref()),
        }
    }

    /// Tries again up to `retries` times while the management system is down.
    pub fn read_with_retries(&self, retries: u32) -> Result<Vec<u8>, ReadError> {
        let mut pause = FIRST_PAUSE;
        for _ in 0..retries {
            match self.read() {
                Err(ReadError { problem, is_transient: true }) => {
                    warn!(cause = problem, retry_in = ?pause, "cannot fetch the configuration")
                }
                outcome => return outcome,
            }
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        self.read()
    }

    fn fetch(&self, url: &Uri, token_file: Option<&Path>, ca_file: Option<&Path>) -> Result<Vec<u8>, ReadError> {
        let client = HttpClient::new(url, token_file, ca_file, Some(FETCH_TIMEOUT))
            .map_err(|problem| self.permanent(problem))?;
        let reply = client.send("GET", &url.to_string(), "").map_err(|problem| self.transient(problem))?;
        let refusal = format!("the server answered {}", reply.status());
        match reply.status().as_u16() {
            200 => read_bounded(reply.into_body().into_reader()).map_err(|error| self.transient(error)),
            408 | 429 | 500.. => Err(self.transient(refusal)),
            _ => Err(self.permanent(refusal)),
        }
    }

    fn permanent(&self, cause: impl fmt::Display) -> ReadError {
        ReadError { problem: format!("cannot read {self}: {cause}"), is_transient: false }
    }

    fn transient(&self, cause: impl fmt::Display) -> ReadError {
        ReadError { is_transient: true, ..self.permanent(cause) }
    }
}

/// Keeps `document` at `path`, as the last good configuration. A failure is only logged.
pub fn keep_copy(path: &Path, document: &[u8]) {
    if let Err(error) = replace_file(path, document) {
        warn!(file = %path.display(), cause = error.to_string(), "cannot keep the last good configuration");
    }
}

/// Replaces `path` in one step, so that a crash leaves the old contents or the new.
fn replace_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let temporary = path.with_added_extension("new");
    let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&temporary)?;
    file.write_all(contents)?;
    file.sync_all()?;
    std::fs::rename(&temporary, path)
}
