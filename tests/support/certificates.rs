//! A certificate authority in a temporary folder.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::{Value, json};
use tempfile::TempDir;

pub struct Authority {
    pub folder: TempDir,
    issuer: CertifiedIssuer<'static, KeyPair>,
    issued: AtomicU32,
}

impl Authority {
    pub fn new() -> Authority {
        let mut settings = CertificateParams::default();
        settings.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        settings.distinguished_name.push(DnType::CommonName, format!("Test authority {}", fastrand::u32(..)));
        let issuer = CertifiedIssuer::self_signed(settings, KeyPair::generate().unwrap()).unwrap();
        let authority = Authority { folder: tempfile::tempdir().unwrap(), issuer, issued: AtomicU32::new(0) };
        authority.write("ca.pem", authority.issuer.pem());
        authority
    }

    pub fn certificate(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    /// A `tls` section for a node with this name.
    pub fn issue(&self, name: &str) -> Value {
        let (key, mut settings) = (KeyPair::generate().unwrap(), CertificateParams::new([name.into()]).unwrap());
        settings.distinguished_name.push(DnType::CommonName, name);
        let serial = self.issued.fetch_add(1, Ordering::Relaxed);
        settings.not_after = rcgen::date_time_ymd(2100 + serial as i32, 1, 1);
        json!({
            "certificate": self.write(&format!("{serial}.pem"), settings.signed_by(&key, &self.issuer).unwrap().pem()),
            "key": self.write(&format!("{serial}.key"), key.serialize_pem()),
            "ca": self.certificate(),
        })
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }
}
