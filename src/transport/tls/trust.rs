//! Which certificates are believed, and whom they name.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore, SignatureScheme};
use x509_parser::extensions::GeneralName;
use x509_parser::parse_x509_certificate;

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
    pub fn new(listed: Vec<CertificateDer<'static>>) -> Result<Trust, Box<dyn std::error::Error>> {
        let mut roots = RootCertStore::empty();
        for certificate in &listed {
            roots.add(certificate.clone())?;
        }
        let roots = Arc::new(roots);
        let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider()).build()?;
        Ok(Trust { listed, roots, clients, algorithms: provider().signature_verification_algorithms })
    }

    /// A self-signed certificate is usually marked as an authority's, which no chain may end in. So
    /// one that is itself in the file is believed as it is, while it is valid.
    fn lists(&self, certificate: &CertificateDer, now: UnixTime) -> Result<bool, Error> {
        if !self.listed.contains(certificate) {
            return Ok(false);
        }
        let (_, parsed) = parse_x509_certificate(certificate).map_err(|_| CertificateError::BadEncoding)?;
        let valid = parsed.validity().not_before.timestamp()..=parsed.validity().not_after.timestamp();
        if valid.contains(&(now.as_secs() as i64)) { Ok(true) } else { Err(CertificateError::Expired.into()) }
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
        if is_named { Ok(ServerCertVerified::assertion()) } else { Err(CertificateError::NotValidForName.into()) }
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
