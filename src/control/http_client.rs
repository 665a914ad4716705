//! An HTTP client with a bearer token, for management systems and for the admin port.

use std::io::Read;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use ureq::http::{Request, Response, Uri, header};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body, SendBody};

use super::secrets::Token;
use crate::transport::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub struct HttpClient {
    agent: Agent,
    token: Option<Token>,
}

impl HttpClient {
    /// Trusts the authorities in `ca_file`, or else the system's. `timeout` bounds a whole exchange.
    pub fn new(
        url: &Uri,
        token_file: Option<&Path>,
        ca_file: Option<&Path>,
        timeout: Option<Duration>,
    ) -> Result<HttpClient, String> {
        let is_secure = url.scheme_str() == Some("https");
        let roots = match ca_file {
            Some(path) => tls::read_certificates(path)?,
            None if is_secure => rustls_native_certs::load_native_certs().certs,
            None => Vec::new(),
        };
        let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(tls::provider())
            .root_certs(RootCerts::new_with_certs(&roots));
        let mut settings = Agent::config_builder()
            .tls_config(tls.build())
            .https_only(is_secure)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(timeout);
        if url.host().is_some_and(is_this_machine) {
            settings = settings.proxy(None);
        }
        let token = token_file.map(Token::read).transpose()?;
        Ok(HttpClient { agent: settings.build().into(), token })
    }

    pub fn send(&self, method: &str, url: &str, body: &str) -> Result<Response<Body>, String> {
        if method == "GET" { self.run(method, url, ()) } else { self.run(method, url, body) }
    }

    /// Posts a body of any length, as it is read.
    pub fn upload(&self, url: &str, body: &mut dyn Read) -> Result<Response<Body>, String> {
        self.run("POST", url, SendBody::from_reader(body))
    }

    fn run(&self, method: &str, url: &str, body: impl AsSendBody) -> Result<Response<Body>, String> {
        let mut request = Request::builder().method(method).uri(url);
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, token.header());
        }
        let request = request.body(body).map_err(|error| error.to_string())?;
        self.agent.run(request).map_err(describe)
    }
}

fn describe(error: ureq::Error) -> String {
    match error {
        // These quote the URL, which may hold secrets.
        ureq::Error::BadUri(_) | ureq::Error::RequireHttpsOnly(_) => {
            "the URL, or a redirect from it, is not usable".into()
        }
        ureq::Error::Io(error) => error.to_string(),
        other => other.to_string(),
    }
}

fn is_this_machine(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}
