//! Reads certificates and keys as `openssl` writes them, and names the cause when one is unusable.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{RootCertStore, ServerConfig};

use crate::config::{Tls, read_text};

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but unlike aws-lc it builds in seconds")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The files of one `tls` section, loaded.
#[derive(Debug)]
pub struct Credentials {
    /// It demands a client certificate if there is a `ca`.
    pub server: Arc<ServerConfig>,
}

impl Credentials {
    /// An error comes with the key that it concerns.
    pub fn load(tls: &Tls) -> Result<Credentials, (&'static str, String)> {
        let chain = read_certificates(&tls.certificate).map_err(|problem| ("certificate", problem))?;
        let identity = read_identity(chain, &tls.key).map_err(|problem| ("key", problem))?;
        let identity = Arc::new(SingleCertAndKey::from(identity));
        let roots = tls.ca.as_deref().map(read_roots).transpose().map_err(|problem| ("ca", problem))?;
        let verifier = match &roots {
            Some(roots) => WebPkiClientVerifier::builder_with_provider(roots.clone(), provider()).build(),
            None => Ok(WebPkiClientVerifier::no_client_auth()),
        };
        let verifier = verifier.map_err(|error| ("ca", error.to_string()))?;
        let server = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let server = server.map_err(|error| ("certificate", error.to_string()))?;
        Ok(Credentials { server: Arc::new(server.with_client_cert_verifier(verifier).with_cert_resolver(identity)) })
    }
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let text = read_pem(path)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(found) if found.is_empty() => Err(format!("{} holds no `BEGIN CERTIFICATE` block", path.display())),
        Ok(found) if found.iter().any(|der| x509_parser::parse_x509_certificate(der).is_err()) => {
            Err(format!("{} holds a damaged certificate", path.display()))
        }
        outcome => outcome.map_err(|error| format!("{} is damaged: {error}", path.display())),
    }
}

fn read_roots(path: &Path) -> Result<Arc<RootCertStore>, String> {
    let mut roots = RootCertStore::empty();
    for certificate in read_certificates(path)? {
        roots.add(certificate).map_err(|error| format!("{} cannot be trusted: {error}", path.display()))?;
    }
    Ok(Arc::new(roots))
}

fn read_identity(chain: Vec<CertificateDer<'static>>, path: &Path) -> Result<CertifiedKey, String> {
    let (text, file) = (read_pem(path)?, path.display());
    if text.contains("BEGIN ENCRYPTED") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(format!("{file} has a passphrase: remove it with `openssl pkey`"));
    }
    let key = PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound => format!("{file} holds no PKCS#8, PKCS#1 or SEC1 private key"),
        _ => format!("{file} is damaged"),
    })?;
    CertifiedKey::from_der(chain, key, &provider()).map_err(|error| match error {
        rustls::Error::InconsistentKeys(_) => format!("{file} is not the key of the first certificate"),
        rustls::Error::InvalidCertificate(why) => {
            format!("the first certificate is unusable ({why}): it must be X.509 version 3")
        }
        _ => format!("{file} is of an unsupported kind: use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519"),
    })
}

fn read_pem(path: &Path) -> Result<String, String> {
    read_text(path).map_err(|problem| match std::fs::read(path).is_ok_and(|bytes| bytes.starts_with(&[0x30])) {
        true => format!("{} is DER or PKCS#12: convert it to PEM with openssl", path.display()),
        false => problem,
    })
}
