//! Reads certificates and keys as `openssl` writes them, and names the cause when one is unusable.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::Resumption;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ServerConfig};

use super::failure::{describe, describe_certificate};
use super::provider::provider;
use super::trust::Trust;
use crate::config::{Tls, read_text};
use crate::wire::Name;

/// The files of one `tls` section, loaded.
#[derive(Debug)]
pub struct Credentials {
    pub server: Arc<ServerConfig>,
    /// Absent without a `ca`.
    client: Option<Arc<ClientConfig>>,
    /// Present if clients must show a certificate.
    clients: Option<Arc<Trust>>,
    /// When the first certificate in each file to expire does so, in Unix time.
    pub expiries: Vec<(PathBuf, i64)>,
}

impl Credentials {
    /// An error comes with the key that it concerns.
    pub fn load(tls: &Tls) -> Result<Credentials, (&'static str, String)> {
        let mut expiries = Vec::new();
        let mut read = |key, path: &Path| {
            let certificates = read_certificates(path).map_err(|problem| (key, problem))?;
            let parsed = certificates.iter().filter_map(|der| x509_parser::parse_x509_certificate(der).ok());
            let first = parsed.map(|(_, certificate)| certificate.validity().not_after.timestamp()).min();
            if let Some(time) = first {
                expiries.push((path.to_owned(), time));
            }
            Ok(certificates)
        };
        let chain = read("certificate", &tls.certificate)?;
        let identity = read_identity(chain, &tls.key).map_err(|problem| ("key", problem))?;
        let identity = Arc::new(SingleCertAndKey::from(identity));
        let trust = match &tls.ca {
            Some(path) => {
                let listed = read("ca", path)?;
                let untrusted = |problem| ("ca", format!("a certificate in {} {problem}", path.display()));
                Some(Arc::new(Trust::new(listed).map_err(untrusted)?))
            }
            None => None,
        };
        let clients = if tls.mutual { trust.clone() } else { None };
        let unusable = |error: rustls::Error| ("certificate", describe(&error));
        let server = server_config(identity.clone(), clients.clone()).map_err(unusable)?;
        let client = trust.map(|trust| client_config(identity, trust)).transpose().map_err(unusable)?;
        Ok(Credentials { server, client, clients, expiries })
    }

    /// What it takes to begin a handshake with `host`.
    pub fn for_dialling(&self, host: &Name) -> io::Result<(Arc<ClientConfig>, ServerName<'static>)> {
        let name = ServerName::try_from(host.canonical()).map_err(|_| {
            io::Error::other(format!(
                "no certificate can be for {host}, as it is not a valid DNS name; rename the peer"
            ))
        })?;
        let config = self.client.clone().ok_or_else(|| io::Error::other("`tls` has no `ca`"))?;
        Ok((config, name))
    }

    /// Whether a client that showed `chain` to another section's listener satisfies this one too.
    pub fn admits(&self, chain: &[CertificateDer]) -> bool {
        let is_sound = |trust: &Arc<Trust>| {
            chain.split_first().is_some_and(|(own, rest)| trust.verify_client_cert(own, rest, UnixTime::now()).is_ok())
        };
        self.clients.as_ref().is_none_or(is_sound)
    }
}

/// Sessions are never resumed, so every connection is judged by the files as they are now.
fn server_config(
    identity: Arc<SingleCertAndKey>,
    clients: Option<Arc<Trust>>,
) -> Result<Arc<ServerConfig>, rustls::Error> {
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let builder = match clients {
        Some(trust) => builder.with_client_cert_verifier(trust),
        None => builder.with_no_client_auth(),
    };
    let mut config = builder.with_cert_resolver(identity);
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config))
}

fn client_config(identity: Arc<SingleCertAndKey>, trust: Arc<Trust>) -> Result<Arc<ClientConfig>, rustls::Error> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let mut config = builder.dangerous().with_custom_certificate_verifier(trust).with_client_cert_resolver(identity);
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config))
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let text = read_pem(path)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(found) if found.is_empty() => Err(format!("{} holds no `BEGIN CERTIFICATE` block", path.display())),
        Ok(found) if found.iter().any(|der| x509_parser::parse_x509_certificate(der).is_err()) => {
            Err(format!("{} holds a damaged certificate", path.display()))
        }
        // The parser's errors quote lines, which may be a private key's.
        outcome => {
            outcome.map_err(|_| format!("{} is damaged: check its BEGIN and END lines, and its base64", path.display()))
        }
    }
}

fn read_identity(chain: Vec<CertificateDer<'static>>, path: &Path) -> Result<CertifiedKey, String> {
    let text = read_pem(path)?;
    let file = path.display();
    if text.contains("BEGIN ENCRYPTED") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(format!("{file} has a passphrase: remove it with `openssl pkey`"));
    }
    let key = PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound => format!("{file} holds no PKCS#8, PKCS#1 or SEC1 private key"),
        _ => format!("{file} is damaged: check its BEGIN and END lines, and its base64"),
    })?;
    CertifiedKey::from_der(chain, key, &provider()).map_err(|error| match error {
        rustls::Error::InconsistentKeys(_) => format!("{file} is not the key of the first certificate"),
        rustls::Error::InvalidCertificate(why) => {
            format!("the first certificate {}", describe_certificate(&why))
        }
        _ => format!("{file} is of an unsupported kind: use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519"),
    })
}

fn read_pem(path: &Path) -> Result<String, String> {
    read_text(path).map_err(|problem| {
        let is_der = std::fs::read(path).is_ok_and(|bytes| bytes.starts_with(&[0x30]));
        if is_der { format!("{} is DER or PKCS#12: convert it to PEM with openssl", path.display()) } else { problem }
    })
}
