//! `ctl diff`.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use serde::Serialize;
use serde_json::{Value, json};

use super::capture::{Capture, Flaws};
use super::pushed::Pushed;
use super::{replayed, report};
use crate::cli::ctl::client::{CHANGE_TIMEOUT, Client};
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::cli::source::{self, Credentials};
use crate::control::{Config, NamedSender, ReplayStart, Source, Trial};

#[derive(clap::Args)]
pub struct Arguments {
    /// The new configuration: a JSON or YAML file, - for standard input, or an http(s) URL
    #[arg(long, short, value_name = "SOURCE")]
    config: OsString,
    /// Compare with this configuration instead of a running router's
    #[arg(long, value_name = "SOURCE")]
    against: Option<OsString>,
    /// Also say which of these requests would fare differently: anything that `decode` reads, or - for standard input
    #[arg(long, value_name = "CAPTURE")]
    replay: Option<PathBuf>,
    /// The peer that sent the capture's requests, or those from one IP address. May be repeated
    #[arg(long, value_name = "[ADDRESS=]HOST", requires = "replay")]
    peer: Vec<NamedSender>,
}

pub fn run(client: &Client, arguments: &Arguments) -> Result<(), Failure> {
    let replay = arguments.replay.as_deref();
    let inputs =
        [Some(arguments.config.as_os_str()), arguments.against.as_deref(), replay.map(|path| path.as_os_str())];
    if inputs.iter().flatten().filter(|input| **input == "-").count() > 1 {
        return Err(Failure::Invalid("only one of --config, --against and --replay can be standard input".into()));
    }
    let capture = replay.map(Capture::open).transpose()?;
    let reply = match &arguments.against {
        Some(old) => offline(client, arguments, old, capture)?,
        None => with_router(client, arguments, capture)?,
    };
    if client.wants_json() || replay.is_none() {
        return client.show(&reply, report::change);
    }
    let file = match client.credentials().source(&arguments.config)? {
        Source::File(path) => path.display().to_string(),
        Source::StandardInput | Source::Url { .. } => "SOURCE".into(),
    };
    print(format_args!("{}\n\n{}", report::change(&reply), replayed::describe(&reply["replay"], &file)))?;
    Ok(())
}

fn offline(client: &Client, arguments: &Arguments, old: &OsStr, capture: Option<Capture>) -> Result<Value, Failure> {
    let trial = Trial::offline(compile(client, old)?, compile(client, &arguments.config)?);
    let mut reply = json!(trial.report()?);
    if let Some(capture) = capture {
        let mut replay = trial.replay(&arguments.peer);
        let flaws = capture.read(|message| replay.take(message))?;
        reply["replay"] = with_flaws(json!(replay.finish()), flaws);
    }
    Ok(reply)
}

fn with_router(client: &Client, arguments: &Arguments, capture: Option<Capture>) -> Result<Value, Failure> {
    // The token and the authorities are the admin port's, and a management system must not be sent that token.
    let source = Credentials { token_file: None, ca: None }.source(&arguments.config)?;
    let pushed = Pushed::read(&source, client)?;
    client.require_dry_runs()?;
    let mut reply = match client.request_within("PUT", "/v1/config?dry_run=true", pushed.text(), CHANGE_TIMEOUT) {
        Err(Failure::Invalid(faults)) => return Err(pushed.refusal(&faults)),
        outcome => outcome?,
    };
    pushed.trace_warnings(&mut reply);
    if let Some(capture) = capture {
        let start = ReplayStart { document: pushed.text().into(), peers: arguments.peer.clone() };
        reply["replay"] = upload(client, &start, capture)?;
    }
    Ok(reply)
}

/// The capture is sent as it is read, so its length costs no memory at either end.
fn upload(client: &Client, start: &ReplayStart, capture: Capture) -> Result<Value, Failure> {
    // A router that still waits would refuse before it has read the body, and its reason would be lost.
    client.request("GET", "/v1/configurations", "")?;
    let (mut body, pipe) = io::pipe()?;
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut lines = BufWriter::new(pipe);
            write_line(&mut lines, start);
            capture.read(|message| write_line(&mut lines, message))
        });
        let replayed = client.upload("/v1/replay", &mut body);
        drop(body);
        let flaws = writer.join().map_err(|_| Failure::Failed("the capture could not be read".into()))??;
        Ok(with_flaws(replayed?, flaws))
    })
}

/// The pipe fails only when the upload has, which tells why.
fn write_line(lines: &mut impl Write, line: &impl Serialize) {
    let _ = serde_json::to_writer(&mut *lines, line);
    let _ = lines.write_all(b"\n");
}

fn with_flaws(mut replayed: Value, flaws: Flaws) -> Value {
    replayed["capture"] = json!(flaws);
    replayed
}

fn compile(client: &Client, given: &OsStr) -> Result<Config, Failure> {
    let source = client.credentials().source(given)?;
    source::compile(&source, &source::read(&source)?)
}
