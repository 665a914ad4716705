//! `ringroad ctl`: a client of the admin port.

mod tables;

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use clap::Subcommand;
use serde_json::{Value, json};

use super::failure::Failure;
use super::output::print;
use super::source::{self, Credentials};
use crate::config::Span;
use crate::control::{BindingQuery, Description, Format, HttpClient, TraceRequest};
use crate::wire::Name;

const TIMEOUT: Duration = Duration::from_secs(60);
/// The largest tables are read in that time even on a CPU that a busy worker shares.
const RELOAD_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
#[command(mut_arg("token_file", |arg| arg.global(true)), mut_arg("ca", |arg| arg.global(true)))]
pub struct Arguments {
    /// The router's admin port, as HOST:PORT or an http(s) URL
    #[arg(long, value_name = "ADDRESS", env = "RINGROAD_ADMIN", default_value = "127.0.0.1:9868", global = true)]
    admin: String,
    #[command(flatten)]
    credentials: Credentials,
    /// Write JSON instead of tables
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Show the router's traffic, workers and pools
    Status,
    /// Show each link's state, worker, age and last failure
    Peers,
    /// Show each roaming partner's requests, failures, latency and screening hits
    Partners,
    /// Read the configuration's source again, and apply it
    Reload,
    /// Take a peer's share of requests away. Its links stay up
    Drain {
        host: Name,
        /// Do it gradually, over a time such as 30s
        #[arg(long, value_name = "DURATION", default_value = "0s")]
        over: Span,
    },
    /// Give a drained peer its share back
    Enable { host: Name },
    /// Tell which route a request takes, which peers are eligible, and why the others are not
    Explain {
        /// Ask this configuration instead of a running router, as if every peer were up
        #[arg(long, short, value_name = "SOURCE")]
        config: Option<OsString>,
        #[command(flatten)]
        request: Description,
    },
    /// Tell which PCRF a subscriber or a session is bound to
    Binding {
        #[command(flatten)]
        query: BindingQuery,
        /// End it: the session with this Session-Id or address, or else all of the subscriber's
        #[arg(long)]
        delete: bool,
    },
    /// Show requests with their answers as they end
    Trace {
        #[command(flatten)]
        request: TraceRequest,
        /// Write pcapng to this file, or to standard output with -
        #[arg(long, short = 'w', value_name = "FILE", conflicts_with = "format")]
        pcap: Option<PathBuf>,
    },
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    match &arguments.action {
        Action::Status => {
            let reply = arguments.request("GET", "/v1/status", "")?;
            arguments.show(&reply, tables::status)
        }
        Action::Peers => {
            let reply = arguments.request("GET", "/v1/peers", "")?;
            arguments.show(&reply, tables::peers)
        }
        Action::Partners => {
            let reply = arguments.request("GET", "/v1/partners", "")?;
            arguments.show(&reply, tables::partners)
        }
        Action::Reload => {
            let reply = arguments.request_within("POST", "/v1/reload", "", RELOAD_TIMEOUT)?;
            arguments.show(&reply, tables::changes)
        }
        Action::Drain { host, over } => {
            let body = json!({"over": over}).to_string();
            let reply = arguments.request("POST", &format!("/v1/peers/{host}/drain"), &body)?;
            arguments.show(&reply, tables::draining)
        }
        Action::Enable { host } => {
            let reply = arguments.request("POST", &format!("/v1/peers/{host}/enable"), "")?;
            arguments.show(&reply, tables::draining)
        }
        Action::Explain { config: None, request } => {
            let reply = arguments.request("POST", "/v1/explain", &json!(request).to_string())?;
            arguments.show(&reply, tables::explanation)
        }
        Action::Explain { config: Some(given), request } => {
            let source = arguments.credentials.source(given)?;
            let document = source::read(&source)?;
            let config = source::compile(&source, &document)?;
            let explanation = request.explain_offline(config).map_err(Failure::Invalid)?;
            arguments.show(&json!(explanation), tables::explanation)
        }
        Action::Binding { query, delete } => {
            let path = format!("/v1/binding?{}", serde_urlencoded::to_string(query)?);
            if *delete {
                arguments.show(&arguments.request("DELETE", &path, "")?, tables::deleted_binding)
            } else {
                arguments.show(&arguments.request("GET", &path, "")?, tables::binding)
            }
        }
        Action::Trace { request, pcap } => arguments.trace(request, pcap.as_ref()),
    }
}

impl Arguments {
    fn show(&self, reply: &Value, as_text: fn(&Value) -> String) -> Result<(), Failure> {
        let text = if self.json { serde_json::to_string_pretty(reply)? } else { as_text(reply) };
        print(text)?;
        Ok(())
    }

    fn request(&self, method: &str, path: &str, body: &str) -> Result<Value, Failure> {
        self.request_within(method, path, body, TIMEOUT)
    }

    fn request_within(&self, method: &str, path: &str, body: &str, timeout: Duration) -> Result<Value, Failure> {
        let reply = self.open(method, path, body, Some(timeout))?;
        Ok(serde_json::from_reader(io::BufReader::new(reply))?)
    }

    /// The body of a successful reply.
    fn open(
        &self,
        method: &str,
        path: &str,
        body: &str,
        timeout: Option<Duration>,
    ) -> Result<impl Read + use<>, Failure> {
        let scheme = if self.admin.contains("://") {
            ""
        } else if self.credentials.ca.is_some() {
            "https://"
        } else {
            "http://"
        };
        let url = format!("{scheme}{}{path}", self.admin.trim_end_matches('/'));
        let parsed = url
            .parse()
            .map_err(|_| Failure::Invalid("--admin is not an address; write it as 127.0.0.1:9868".into()))?;
        let Credentials { token_file, ca } = &self.credentials;
        let client =
            HttpClient::new(&parsed, token_file.as_deref(), ca.as_deref(), timeout).map_err(Failure::Invalid)?;
        let unreachable =
            |problem| Failure::Failed(format!("cannot reach the admin port at {}: {problem}; see --admin", self.admin));
        let reply = client.send(method, &url, body).map_err(unreachable)?;
        let status = reply.status();
        let reader = reply.into_body().into_reader();
        if status.is_success() {
            return Ok(reader);
        }
        let error: Value = serde_json::from_reader(io::BufReader::new(reader)).unwrap_or_default();
        let problem = error["error"].as_str().map_or_else(|| format!("the router answered {status}"), String::from);
        Err(match status.as_u16() {
            400 => Failure::Invalid(problem),
            401 => Failure::Failed(format!("{problem}; see --token-file")),
            _ => Failure::Failed(problem),
        })
    }

    fn trace(&self, request: &TraceRequest, pcap: Option<&PathBuf>) -> Result<(), Failure> {
        let format = if pcap.is_some() {
            Format::Pcapng
        } else if self.json {
            Format::Json
        } else {
            request.format
        };
        let file = pcap.filter(|path| path.as_os_str() != "-");
        if format == Format::Pcapng && file.is_none() && io::stdout().is_terminal() {
            return Err(Failure::Invalid("pcapng is not for a terminal; give --pcap FILE, or pipe it".into()));
        }
        let query = serde_urlencoded::to_string(TraceRequest { format, ..request.clone() })?;
        let mut stream = self.open("GET", &format!("/v1/trace?{query}"), "", None)?;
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
            let length = stream
                .read(&mut chunk)
                .map_err(|error| Failure::Failed(format!("the router ended the trace: {error}")))?;
            let written = out.write_all(&chunk[..length]).and_then(|()| out.flush());
            match written {
                Ok(()) if length == 0 => return Ok(()),
                Ok(()) => {}
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
                Err(error) => return Err(error.into()),
            }
        }
    }
}
