//! How `ctl` reaches the admin port, and shows its replies.

use std::io::{self, Read};
use std::time::Duration;

use serde_json::Value;
use ureq::Body;
use ureq::http::{Response, StatusCode};

use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::cli::source::Credentials;
use crate::control::HttpClient;

const TIMEOUT: Duration = Duration::from_secs(60);
/// The largest tables are read in that time even on a CPU that a busy worker shares.
pub const CHANGE_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every ctl command")]
pub struct Client {
    /// The router's admin port, as HOST:PORT or an http(s) URL
    #[arg(long, value_name = "ADDRESS", env = "RINGROAD_ADMIN", default_value = "127.0.0.1:9868", global = true)]
    admin: String,
    #[command(flatten)]
    credentials: Credentials,
    /// Write JSON instead of tables
    #[arg(long, global = true)]
    json: bool,
}

impl Client {
    pub fn credentials(&self) -> &Credentials {
        &self.credentials
    }

    pub fn wants_json(&self) -> bool {
        self.json
    }

    pub fn show(&self, reply: &Value, as_text: fn(&Value) -> String) -> Result<(), Failure> {
        let text = if self.json { serde_json::to_string_pretty(reply)? } else { as_text(reply) };
        print(text)?;
        Ok(())
    }

    pub fn request(&self, method: &str, path: &str, body: &str) -> Result<Value, Failure> {
        self.request_within(method, path, body, TIMEOUT)
    }

    pub fn request_within(&self, method: &str, path: &str, body: &str, timeout: Duration) -> Result<Value, Failure> {
        let reply = self.open(method, path, body, Some(timeout))?;
        Ok(serde_json::from_reader(io::BufReader::new(reply))?)
    }

    /// Sends a body of any length, as it is read.
    pub fn upload(&self, path: &str, body: &mut dyn Read) -> Result<Value, Failure> {
        let (client, url) = self.client_for(path, None)?;
        let reply = client.upload(&url, body).map_err(|problem| self.unreachable(&problem))?;
        Ok(serde_json::from_reader(io::BufReader::new(body_of(reply)?))?)
    }

    /// A release without dry runs would ignore the parameter, and apply the document. It keeps no configurations either.
    pub fn require_dry_runs(&self) -> Result<(), Failure> {
        let (client, url) = self.client_for("/v1/configurations", Some(TIMEOUT))?;
        let reply = client.send("GET", &url, "").map_err(|problem| self.unreachable(&problem))?;
        if reply.status() == StatusCode::NOT_FOUND {
            return Err(Failure::Failed("this router is too old for a dry run; use `ctl diff --against`".into()));
        }
        Ok(())
    }

    /// The body of a successful reply.
    pub fn open(
        &self,
        method: &str,
        path: &str,
        body: &str,
        timeout: Option<Duration>,
    ) -> Result<impl Read + use<>, Failure> {
        let (client, url) = self.client_for(path, timeout)?;
        body_of(client.send(method, &url, body).map_err(|problem| self.unreachable(&problem))?)
    }

    /// With the path's URL.
    fn client_for(&self, path: &str, timeout: Option<Duration>) -> Result<(HttpClient, String), Failure> {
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
        Ok((client, url))
    }

    fn unreachable(&self, problem: &str) -> Failure {
        Failure::Failed(format!("cannot reach the admin port at {}: {problem}; see --admin", self.admin))
    }
}

fn body_of(reply: Response<Body>) -> Result<impl Read + use<>, Failure> {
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
