//! Makes the `tls` section, and finds whether it can be put in force.

use serde_json::{Value, json};

use super::notes::Notes;
use super::settings::Settings;
use super::sources::{Machine, Sources};
use crate::config::Tls;

const UNUSABLE: &str = "the certificates cannot be loaded here";

pub struct Security {
    tls: Tls,
    fault: Option<&'static str>,
}

impl Security {
    /// With `keeps_tls`, the files are taken to be sound on the machine that will run the router.
    pub fn new(
        settings: &Settings,
        sources: &Sources,
        machine: &dyn Machine,
        keeps_tls: bool,
        notes: &mut Notes,
    ) -> Self {
        let lacking = |fault| {
            let tls = Tls::new("certificate.pem".into(), "key.pem".into(), Some("ca.pem".into()));
            Security { tls, fault: Some(fault) }
        };
        let (Some(credentials), [authority, others @ ..]) = (&settings.credentials, &settings.authorities[..]) else {
            let text = "not carried over: TLS needs both TLS_Cred and TLS_CA";
            if let Some(credentials) = &settings.credentials {
                notes.add(&credentials.place, "TLS_Cred", text);
            }
            for authority in &settings.authorities {
                notes.add(&authority.place, "TLS_CA", text);
            }
            return lacking("TLS_Cred or TLS_CA is missing");
        };
        for other in others {
            let text = "not carried over: `ca` is one file. Append this one's certificates to the first TLS_CA's";
            notes.add(&other.place, "TLS_CA", text);
        }
        let (certificate, key) = &credentials.value;
        if ![certificate, key, &authority.value].into_iter().all(|text| is_plain_path(text)) {
            notes.add(
                &credentials.place,
                "TLS_Cred",
                "not carried over: it and TLS_CA must be plain paths of PEM files",
            );
            return lacking(UNUSABLE);
        }
        let ca = sources.tls_path(&authority.value);
        let tls = Tls::new(sources.tls_path(certificate), sources.tls_path(key), Some(ca));
        let fault = if keeps_tls { None } else { machine.tls_fault(&tls) };
        if let Some(fault) = &fault {
            let text = format!(
                "not in force: {fault}. Import where the files are, or with --keep-tls if the router's machine has them"
            );
            notes.add(&credentials.place, "TLS_Cred and TLS_CA", text);
        }
        Security { tls, fault: fault.map(|_| UNUSABLE) }
    }

    pub fn fault(&self) -> Option<&'static str> {
        self.fault
    }

    pub fn is_usable(&self) -> bool {
        self.fault.is_none()
    }

    pub fn section(&self, is_inband: bool) -> Value {
        let Tls { certificate, key, ca, .. } = &self.tls;
        let ca = ca.as_ref().map(|path| path.to_string_lossy());
        let mut section = json!({"certificate": certificate.to_string_lossy(), "key": key.to_string_lossy(), "ca": ca});
        if is_inband {
            section["inband"] = true.into();
        }
        section
    }
}

/// A token's URL may hold its PIN, and a pasted key is a secret, so neither is repeated. `${` would be expanded.
fn is_plain_path(text: &str) -> bool {
    let lower = text.to_ascii_lowercase();
    !text.is_empty() && !["pkcs11:", "tpmkey:", "-----begin", "${"].iter().any(|sign| lower.contains(sign))
}
