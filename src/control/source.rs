//! Where a configuration comes from: a file, standard input, or a management system.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tracing::warn;
use ureq::http::Uri;

use super::client::HttpClient;
use crate::config::read_bounded;

const FETCH_PATIENCE: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub enum Source {
    StandardInput,
    File(PathBuf),
    Url { url: Uri, token_file: Option<PathBuf>, ca_file: Option<PathBuf> },
}

#[derive(Debug)]
pub struct Unread {
    pub problem: String,
    /// The management system is down, rather than refusing us.
    pub may_pass: bool,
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
    pub fn read(&self) -> Result<Vec<u8>, Unread> {
        let unread =
            |cause: &dyn fmt::Display, may_pass| Unread { problem: format!("cannot read {self}: {cause}"), may_pass };
        let (url, token_file, ca_file) = match self {
            Source::StandardInput => return read_bounded(io::stdin()).map_err(|error| unread(&error, false)),
            Source::File(path) => {
                return File::open(path).and_then(read_bounded).map_err(|error| unread(&error, false));
            }
            Source::Url { url, token_file, ca_file } => (url, token_file.as_deref(), ca_file.as_deref()),
        };
        let client = HttpClient::new(url, token_file, ca_file, Some(FETCH_PATIENCE))
            .map_err(|problem| unread(&problem, false))?;
        let reply = client.send("GET", &url.to_string(), "").map_err(|problem| unread(&problem, true))?;
        match reply.status().as_u16() {
            200 => read_bounded(reply.into_body().into_reader()).map_err(|error| unread(&error, true)),
            code => {
                Err(unread(&format_args!("the server answered {}", reply.status()), matches!(code, 408 | 429 | 500..)))
            }
        }
    }

    /// Tries again up to `retries` times while the management system is down.
    pub fn read_patiently(&self, retries: u32) -> Result<Vec<u8>, Unread> {
        let mut pause = FIRST_PAUSE;
        for _ in 0..retries {
            match self.read() {
                Err(Unread { problem, may_pass: true }) => {
                    warn!(cause = problem, retry_in = ?pause, "cannot fetch the configuration")
                }
                outcome => return outcome,
            }
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        self.read()
    }
}

/// Replaces `path` in one step, so that a crash leaves the old copy or the new one.
pub fn keep_copy(path: &Path, document: &[u8]) {
    let draft = path.with_added_extension("new");
    let written =
        File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft).and_then(|mut file| {
            file.write_all(document)?;
            file.sync_all()?;
            std::fs::rename(&draft, path)
        });
    if let Err(error) = written {
        warn!(file = %path.display(), cause = error.to_string(), "cannot keep the last good configuration");
    }
}
