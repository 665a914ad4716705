//! An HTTP client with a bearer token, for management systems and for the admin port.

use std::io::{self, Read};
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use ureq::http::{Request, Response, Uri, header};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body, SendBody, Timeout};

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
        let request =
            request.body(body).map_err(|_| "the URL or the token has a character that HTTP does not allow")?;
        self.agent.run(request).map_err(describe)
    }
}

/// The client's own texts hold the names of its types, or quote the URL, which may hold secrets.
fn describe(error: ureq::Error) -> String {
    use ureq::Error;
    let text = match error {
        Error::Io(error) if tls::is_cause_of(&error) => return handshake_failure(&tls::describe_handshake(&error)),
        Error::Rustls(error) => return handshake_failure(&tls::describe(&error)),
        Error::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            "the server closed the connection; check whether it speaks http or https"
        }
        Error::Io(error) => return error.to_string(),
        Error::BadUri(_) | Error::RequireHttpsOnly(_) | Error::Http(_) | Error::RedirectFailed => {
            "the URL, or a redirect from it, is not usable"
        }
        Error::TooManyRedirects => "the server redirects too many times",
        Error::Timeout(Timeout::Resolve) | Error::HostNotFound => "the host's name is not found",
        Error::Timeout(Timeout::Connect) => "connecting timed out",
        Error::Timeout(_) => "no reply came in time",
        Error::ConnectionFailed => "no connection could be made",
        Error::InvalidProxyUrl | Error::ConnectProxyFailed(_) => {
            "the proxy cannot be used; check HTTPS_PROXY and NO_PROXY"
        }
        Error::Protocol(_) | Error::LargeResponseHeader(..) => {
            "the reply is not HTTP; check the port, and whether it needs https://"
        }
        Error::Tls(_) | Error::Pem(_) => "TLS cannot be set up; check the host's name, and the file of --ca",
        _ => "the request failed",
    };
    text.into()
}

/// Here the authorities come from an option, and not from a key.
fn handshake_failure(cause: &str) -> String {
    format!("the TLS handshake failed: {}", cause.replace("the `ca` file", "the file of --ca"))
}

fn is_this_machine(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}
