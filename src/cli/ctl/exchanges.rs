//! `ctl trace` and `ctl history`, whose replies are passed on as they come.

use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, IsTerminal, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::client::Client;
use crate::cli::failure::Failure;
use crate::control::{Format, HistoryRequest, TraceRequest};

/// How much of the history a terminal gets without `--count`.
const ENTRIES_ON_TERMINAL: usize = 100;
/// A capture has subscribers' data.
const OWNER_ONLY: u32 = 0o600;

#[derive(clap::Args)]
pub struct Output {
    /// Write a pcapng capture, for Wireshark or `decode`, to this file. With -, to standard output
    #[arg(long, short = 'w', value_name = "FILE", conflicts_with = "format")]
    pcap: Option<PathBuf>,
}

pub fn trace(client: &Client, request: &TraceRequest, output: &Output) -> Result<(), Failure> {
    let format = output.format(client, request.format)?;
    let query = serde_urlencoded::to_string(TraceRequest { format, ..request.clone() })?;
    let stream = client.open("GET", &format!("/v1/trace?{query}"), "", None)?;
    let out = output.open()?;
    writeln!(io::stderr(), "ringroad: tracing; stop with Ctrl-C")?;
    pass_on(stream, out, "the trace")?;
    Ok(())
}

pub fn history(client: &Client, request: &HistoryRequest, output: &Output) -> Result<(), Failure> {
    let format = output.format(client, request.format.unwrap_or_default())?;
    let is_cut = request.count.is_none() && format == Format::Text && io::stdout().is_terminal();
    let mut request = request.clone();
    request.format = Some(format);
    if is_cut {
        request.count = Some(ENTRIES_ON_TERMINAL);
    }
    let stream = client.open("GET", &format!("/v1/history?{}", serde_urlencoded::to_string(request)?), "", None)?;
    let bytes = pass_on(stream, output.open()?, "the history")?;
    if bytes == 0 {
        writeln!(
            io::stderr(),
            "ringroad: nothing fits; the history has no plain successes, and names and ids must be given whole"
        )?;
    } else if is_cut {
        writeln!(io::stderr(), "ringroad: a terminal gets at most the latest {ENTRIES_ON_TERMINAL}; see --count")?;
    }
    Ok(())
}

impl Output {
    fn format(&self, client: &Client, given: Format) -> Result<Format, Failure> {
        let format = match given {
            _ if self.pcap.is_some() => Format::Pcapng,
            _ if client.wants_json() => Format::Json,
            given => given,
        };
        if format == Format::Pcapng && self.file().is_none() && io::stdout().is_terminal() {
            return Err(Failure::Invalid("pcapng is not for a terminal; give --pcap FILE, or pipe it".into()));
        }
        Ok(format)
    }

    fn file(&self) -> Option<&Path> {
        self.pcap.as_deref().filter(|path| path.as_os_str() != "-")
    }

    fn open(&self) -> Result<Box<dyn Write>, Failure> {
        let Some(path) = self.file() else { return Ok(Box::new(io::stdout())) };
        let file =
            create(path).map_err(|error| Failure::Failed(format!("cannot write {}: {error}", path.display())))?;
        Ok(Box::new(file))
    }
}

fn create(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new().write(true).create(true).truncate(true).mode(OWNER_ONLY).open(path)?;
    if file.metadata()?.is_file() {
        file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
    }
    Ok(file)
}

/// Returns how many bytes came.
fn pass_on(mut stream: impl Read, mut out: Box<dyn Write>, what: &str) -> Result<usize, Failure> {
    let mut chunk = vec![0; 64 << 10];
    let mut total = 0;
    loop {
        let length =
            stream.read(&mut chunk).map_err(|error| Failure::Failed(format!("the router ended {what}: {error}")))?;
        total += length;
        match out.write_all(&chunk[..length]).and_then(|()| out.flush()) {
            Ok(()) if length == 0 => return Ok(total),
            Ok(()) => {}
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(total),
            Err(error) => return Err(error.into()),
        }
    }
}
