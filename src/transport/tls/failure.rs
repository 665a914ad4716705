//! Says why TLS failed, and what to change. The library's own texts are the names of its types.

use std::io;
use std::time::{Duration, SystemTime};

use rustls::pki_types::UnixTime;
use rustls::{AlertDescription, CertificateError, Error, InvalidMessage, PeerIncompatible};

const OLD_VERSION: &str = "the other side speaks neither TLS 1.2 nor TLS 1.3; enable one of them there";
const CRITICAL_EXTENSION: &str = "has a critical extension that is not known; have it issued without that";
const UNUSABLE: &str = "cannot be used; look at it with `openssl x509 -text`, and have it issued anew";
const MAX_SHOWN_NAMES: usize = 4;
/// The end of the year 9999. Later times cannot be written.
const LAST_SECOND: u64 = 253_402_300_799;

/// The same error in our words, if it is one of TLS.
pub fn reworded(error: io::Error) -> io::Error {
    match error.get_ref().and_then(|cause| cause.downcast_ref::<Error>()) {
        Some(cause) => io::Error::new(error.kind(), format!("TLS: {}", describe(cause))),
        // The library's text for this links to its manual.
        None if error.kind() == io::ErrorKind::UnexpectedEof => {
            io::Error::new(error.kind(), "the other side closed the connection")
        }
        None => error,
    }
}

/// For the error of a handshake.
pub fn describe_handshake(error: &io::Error) -> String {
    match error.get_ref().and_then(|cause| cause.downcast_ref::<Error>()) {
        Some(cause) => describe(cause),
        None if matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset) => {
            "the other side closed the connection; check that it speaks TLS on this port, and see its log".into()
        }
        None => error.to_string(),
    }
}

/// Whether TLS gave this error, and not the socket below it.
pub fn is_cause_of(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|cause| cause.is::<Error>())
}

pub fn describe(error: &Error) -> String {
    let text = match error {
        Error::InvalidCertificate(problem) => {
            return format!("the other side's certificate {}", describe_certificate(problem));
        }
        Error::AlertReceived(alert) => return describe_alert(*alert),
        Error::NoCertificatesPresented => {
            "the other side showed no certificate; give it one, or set `mutual: false` in `tls`"
        }
        Error::InvalidMessage(InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion) => {
            "what the other side sent is not TLS; turn TLS on at both ends or at neither, and check the port"
        }
        Error::PeerIncompatible(lack) => describe_lack(lack),
        Error::DecryptError => "a record could not be decrypted, so it was changed on its way",
        Error::InvalidMessage(_)
        | Error::InappropriateMessage { .. }
        | Error::InappropriateHandshakeMessage { .. }
        | Error::PeerMisbehaved(_)
        | Error::PeerSentOversizedRecord => "the other side broke the rules of TLS; see its log, and its TLS settings",
        Error::FailedToGetCurrentTime => "this machine's clock cannot be read",
        Error::FailedToGetRandomBytes => "this machine gives no random numbers",
        Error::InconsistentKeys(_) => "our key is not that of our certificate; give a pair that belongs together",
        _ => "the connection cannot be secured; compare the TLS settings of both ends",
    };
    text.into()
}

/// It follows the words that say which certificate it is.
pub(super) fn describe_certificate(problem: &CertificateError) -> String {
    let text = match problem {
        CertificateError::UnknownIssuer => {
            "is not signed by an authority that we trust; add its issuer to the `ca` file, or have it send its \
             intermediate certificates"
        }
        CertificateError::NotValidForNameContext { expected, presented } => {
            return describe_wrong_name(&expected.to_str(), presented);
        }
        CertificateError::NotValidForName => {
            "is for another name; correct the name, or have the certificate issued anew"
        }
        CertificateError::ExpiredContext { not_after, .. } => {
            return format!("expired at {}; renew it, or check this machine's clock", date(*not_after));
        }
        CertificateError::Expired => "has expired; renew it, or check this machine's clock",
        CertificateError::NotValidYetContext { not_before, .. } => {
            return format!("is not valid before {}; check this machine's clock", date(*not_before));
        }
        CertificateError::NotValidYet => "is not valid yet; check this machine's clock",
        CertificateError::Revoked => "has been revoked; have it issued anew",
        CertificateError::BadEncoding => "is damaged; have it issued anew",
        CertificateError::BadSignature => {
            "has a signature that does not fit; check that the `ca` file has the very authority that issued it, and not \
             another of the same name"
        }
        CertificateError::UnsupportedSignatureAlgorithmContext { .. }
        | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            "is signed in a way that is not supported, such as with SHA-1; have it issued with SHA-256 or stronger, and \
             RSA of 2048 bits or more, P-256, P-384 or Ed25519"
        }
        CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
            "may not be used at its end of a connection; have it issued with the extended key usages serverAuth and \
             clientAuth"
        }
        CertificateError::UnhandledCriticalExtension => CRITICAL_EXTENSION,
        CertificateError::Other(other) => describe_rare(&other.to_string()),
        _ => UNUSABLE,
    };
    text.into()
}

/// rustls passes these on from its verifier, whose type it does not export. So they are told apart by name.
fn describe_rare(name: &str) -> &'static str {
    match name {
        "UnsupportedCertVersion" => {
            "is not of X.509 version 3; have it issued with a subjectAltName, which makes it so"
        }
        "CaUsedAsEndEntity" => "is an authority's, with CA:TRUE; have it issued with CA:FALSE",
        "EndEntityUsedAsCa" => "is signed by one that is no authority's; have its issuer's issued with CA:TRUE",
        "PathLenConstraintViolated" | "MaximumPathDepthExceeded" => {
            "has too long a chain; have it issued nearer the root"
        }
        "NameConstraintViolation" => "has a name that its authority may not sign for; have another authority issue it",
        "UnsupportedCriticalExtension" => CRITICAL_EXTENSION,
        _ => UNUSABLE,
    }
}

fn describe_wrong_name(expected: &str, presented: &[String]) -> String {
    // The verifier writes each as `DnsName("a.net")` or `IpAddress(10.0.0.1)`.
    let bare = |name: &String| {
        let inner = name.split_once('(').map_or(name.as_str(), |(_, rest)| rest.trim_end_matches(')'));
        String::from_iter(inner.trim_matches('"').chars().take(255).flat_map(char::escape_default))
    };
    let names = match Vec::from_iter(presented.iter().take(MAX_SHOWN_NAMES).map(bare)).join(", ") {
        none if none.is_empty() => "has no subjectAltName".into(),
        names => format!("is for {names}"),
    };
    format!("does not name {expected}, but {names}; correct the name here, or have the certificate issued for it")
}

fn date(time: UnixTime) -> impl std::fmt::Display {
    humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + Duration::from_secs(time.as_secs().min(LAST_SECOND)))
}

fn describe_lack(lack: &PeerIncompatible) -> &'static str {
    match lack {
        PeerIncompatible::ServerDoesNotSupportTls12Or13
        | PeerIncompatible::ServerTlsVersionIsDisabledByOurConfig
        | PeerIncompatible::SupportedVersionsExtensionRequired
        | PeerIncompatible::Tls12NotOffered
        | PeerIncompatible::Tls12NotOfferedOrEnabled => OLD_VERSION,
        // It is the first thing that the hello of an older version is found to lack.
        PeerIncompatible::SignatureAlgorithmsExtensionRequired => OLD_VERSION,
        PeerIncompatible::NoCipherSuitesInCommon => {
            "the two ends have no cipher suite in common; enable ECDHE with AES-GCM or ChaCha20 at the other"
        }
        PeerIncompatible::NoKxGroupsInCommon => {
            "the two ends have no key exchange in common; enable X25519, P-256 or P-384 at the other"
        }
        PeerIncompatible::NoSignatureSchemesInCommon
        | PeerIncompatible::NoCertificateRequestSignatureSchemesInCommon => {
            "the other side accepts no signature that our key can make; use a key of another kind, such as RSA or P-256"
        }
        _ => "the other side lacks a part of TLS that is required; enable TLS 1.3 there, or TLS 1.2 with ECDHE",
    }
}

/// RFC 8446 §6.2 has their meanings.
fn describe_alert(alert: AlertDescription) -> String {
    let text = match alert {
        AlertDescription::UnknownCA => {
            "the other side does not trust the authority that signed our certificate; add that authority there, and put \
             any intermediate certificates into our certificate's file"
        }
        AlertDescription::CertificateRequired | AlertDescription::NoCertificate => {
            "the other side requires a certificate of us; give one that it trusts, with its key"
        }
        AlertDescription::CertificateExpired => {
            "the other side says that our certificate has expired or is not valid yet; renew it, or check the clocks"
        }
        AlertDescription::CertificateRevoked => {
            "the other side says that our certificate is revoked; have it issued anew"
        }
        AlertDescription::BadCertificate
        | AlertDescription::UnsupportedCertificate
        | AlertDescription::CertificateUnknown
        | AlertDescription::DecryptError
        | AlertDescription::AccessDenied => {
            "the other side refused our certificate; check its names, its key usages and its issuer, and see the other \
             side's log"
        }
        AlertDescription::ProtocolVersion => OLD_VERSION,
        AlertDescription::HandshakeFailure | AlertDescription::InsufficientSecurity => {
            "the other side refused the handshake; check that it has TLS 1.3, or TLS 1.2 with ECDHE, and whether it \
             requires a certificate of us"
        }
        AlertDescription::UnrecognisedName => {
            "the other side does not serve the name that was dialled; correct the name"
        }
        _ => return format!("the other side ended the connection with TLS alert {}; see its log", u8::from(alert)),
    };
    text.into()
}
