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
        let (Some(credentials), [authority, others @ ..]) = (&settings.credentials, &settings.authorities[..]) else {
            return Security::without_files(settings, "TLS needs both TLS_Cred and TLS_CA", notes);
        };
        for other in others {
            let text = "not carried over: `ca` is one file. Append this one's certificates to the first TLS_CA's";
            notes.add(&other.place, "TLS_CA", text);
        }
        let (certificate, key) = &credentials.value;
        if ![certificate, key, &authority.value].into_iter().all(|text| is_plain_path(text)) {
            return Security::without_files(settings, "TLS_Cred and TLS_CA must be plain paths of PEM files", notes);
        }
        let ca = sources.tls_path(&authority.value);
        let tls = Tls::new(sources.tls_path(certificate), sources.tls_path(key), Some(ca));
        let fault = if keeps_tls { None } else { machine.tls_fault(&tls) };
        if let Some(fault) = &fault {
            let text = format!(
                "not in force: {fault}. Import where the files are, or with --keep-tls if the router's machine has them"
            );
            notes.add(&credentials.place, "TLS_Cred", text);
            notes.add(&authority.place, "TLS_CA", format_args!("not in force: {UNUSABLE}"));
        }
        Security { tls, fault: fault.map(|_| UNUSABLE) }
    }

    pub fn without_files(settings: &Settings, cause: &'static str, notes: &mut Notes) -> Security {
        if let Some(credentials) = &settings.credentials {
            notes.add(&credentials.place, "TLS_Cred", format_args!("not carried over: {cause}"));
        }
        for authority in &settings.authorities {
            notes.add(&authority.place, "TLS_CA", format_args!("not carried over: {cause}"));
        }
        let tls = Tls::new("certificate.pem".into(), "key.pem".into(), Some("ca.pem".into()));
        Security { tls, fault: Some(cause) }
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
