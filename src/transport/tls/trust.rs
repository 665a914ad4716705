//! Which certificates are believed, and whom they name.

use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore, SignatureScheme};
use x509_parser::extensions::GeneralName;
use x509_parser::parse_x509_certificate;

use super::failure::describe_certificate;
use super::provider::provider;
use crate::wire::Name;

/// The contents of a `ca` file. A client's name is checked later, once its CER has said what it should be.
#[derive(Debug)]
pub struct Trust {
    listed: Vec<CertificateDer<'static>>,
    roots: Arc<RootCertStore>,
    clients: Arc<dyn ClientCertVerifier>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    /// An error says what is wrong with one of the certificates.
    pub fn new(listed: Vec<CertificateDer<'static>>) -> Result<Trust, String> {
        let mut roots = RootCertStore::empty();
        for certificate in &listed {
            roots.add(certificate.clone()).map_err(|error| match error {
                Error::InvalidCertificate(problem) => describe_certificate(&problem),
                _ => describe_certificate(&CertificateError::BadEncoding),
            })?;
        }
        let roots = Arc::new(roots);
        let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider()).build();
        let clients = clients.map_err(|_| describe_certificate(&CertificateError::BadEncoding))?;
        Ok(Trust { listed, roots, clients, algorithms: provider().signature_verification_algorithms })
    }

    /// A self-signed certificate is usually marked as an authority's, which no chain may end in. So
    /// one that is itself in the file is believed as it is, while it is valid.
    fn lists(&self, certificate: &CertificateDer, now: UnixTime) -> Result<bool, Error> {
        if !self.listed.contains(certificate) {
            return Ok(false);
        }
        let (_, parsed) = parse_x509_certificate(certificate).map_err(|_| CertificateError::BadEncoding)?;
        let [not_before, not_after] = [parsed.validity().not_before, parsed.validity().not_after]
            .map(|time| UnixTime::since_unix_epoch(Duration::from_secs(time.timestamp().try_into().unwrap_or(0))));
        if now < not_before {
            return Err(CertificateError::NotValidYetContext { time: now, not_before }.into());
        }
        if now > not_after {
            return Err(CertificateError::ExpiredContext { time: now, not_after }.into());
        }
        Ok(true)
    }
}

/// Whether the certificate is for `host`. Its Common Name counts only if it lists no DNS name (RFC 6125 §6.4.4).
pub fn names(certificate: &CertificateDer, host: &Name) -> bool {
    let Ok((_, parsed)) = parse_x509_certificate(certificate) else { return false };
    let listed = parsed.subject_alternative_name().ok().flatten();
    let is_dns_name = |name: &GeneralName| matches!(name, GeneralName::DNSName(_));
    if listed.is_some_and(|listed| listed.value.general_names.iter().any(is_dns_name)) {
        let Ok(certificate) = ParsedCertificate::try_from(certificate) else { return false };
        let Ok(host) = ServerName::try_from(host.canonical()) else { return false };
        return verify_server_name(&certificate, &host).is_ok();
    }
    parsed.subject().iter_common_name().any(|name| name.as_str().is_ok_and(|name| host.is(name.as_bytes())))
}

/// Those that count for `names`.
fn names_in(certificate: &CertificateDer) -> Vec<String> {
    let Ok((_, parsed)) = parse_x509_certificate(certificate) else { return Vec::new() };
    let listed = parsed.subject_alternative_name().ok().flatten();
    let mut names = Vec::new();
    for name in listed.iter().flat_map(|listed| &listed.value.general_names) {
        if let GeneralName::DNSName(name) = name {
            names.push(name.to_string());
        }
    }
    if names.is_empty() {
        names.extend(parsed.subject().iter_common_name().filter_map(|name| name.as_str().ok()).map(String::from));
    }
    names
}

/// The part that the two verifiers have in common.
macro_rules! verifies_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        chain: &[CertificateDer],
        host: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.lists(certificate, now)? {
            let parsed = ParsedCertificate::try_from(certificate)?;
            verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, chain, now, self.algorithms.all)?;
        }
        let is_named = Name::new(&*host.to_str()).is_some_and(|host| names(certificate, &host));
        if !is_named {
            let presented = names_in(certificate);
            return Err(CertificateError::NotValidForNameContext { expected: host.to_owned(), presented }.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    verifies_signatures!();
}

impl ClientCertVerifier for Trust {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.clients.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer,
        chain: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if self.lists(certificate, now)? {
            return Ok(ClientCertVerified::assertion());
        }
        self.clients.verify_client_cert(certificate, chain, now)
    }

    verifies_signatures!();
}
