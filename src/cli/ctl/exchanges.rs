//! `ctl trace`.

use std::io::{self, IsTerminal, Read, Write};
use std::path::PathBuf;

use super::client::Client;
use crate::cli::failure::Failure;
use crate::control::{Format, TraceRequest};

pub fn trace(client: &Client, request: &TraceRequest, pcap: Option<&PathBuf>) -> Result<(), Failure> {
    let format = if pcap.is_some() {
        Format::Pcapng
    } else if client.wants_json() {
        Format::Json
    } else {
        request.format
    };
    let file = pcap.filter(|path| path.as_os_str() != "-");
    if format == Format::Pcapng && file.is_none() && io::stdout().is_terminal() {
        return Err(Failure::Invalid("pcapng is not for a terminal; give --pcap FILE, or pipe it".into()));
    }
    let query = serde_urlencoded::to_string(TraceRequest { format, ..request.clone() })?;
    let mut stream = client.open("GET", &format!("/v1/trace?{query}"), "", None)?;
    let mut out: Box<dyn Write> = match file {
        Some(path) => {
            let failed = |error| Failure::Failed(format!("cannot write {}: {error}", path.display()));
            let file = std::fs::File::create(path).map_err(failed)?;
            Box::new(file)
        }
        None => Box::new(io::stdout()),
    };
    writeln!(io::stderr(), "ringroad: tracing; stop with Ctrl-C")?;
    let mut chunk = vec![0; 64 << 10];
    loop {
        let length =
            stream.read(&mut chunk).map_err(|error| Failure::Failed(format!("the router ended the trace: {error}")))?;
        let written = out.write_all(&chunk[..length]).and_then(|()| out.flush());
        match written {
            Ok(()) if length == 0 => return Ok(()),
            Ok(()) => {}
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            Err(error) => return Err(error.into()),
        }
    }
}
