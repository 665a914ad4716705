//! The files that a configuration names. What is in them is never shown.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use hashbrown::HashMap;
use subtle::ConstantTimeEq;

use crate::config::{Admin, Document, Findings, Tls, read_text};
use crate::transport::tls::Credentials;

/// A bearer token (RFC 6750).
#[derive(Clone)]
pub struct Token(String);

impl Token {
    pub fn read(path: &Path) -> Result<Token, String> {
        let token = read_text(path)?.trim().to_owned();
        let is_sound = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        is_sound
            .then_some(Token(token))
            .ok_or_else(|| format!("{} must hold one token of printable ASCII, without spaces", path.display()))
    }

    pub fn header(&self) -> String {
        format!("Bearer {}", self.0)
    }

    /// Whether an Authorization header holds this token. The time it takes does not depend on where they differ.
    pub fn is_in(&self, header: &[u8]) -> bool {
        header.split_at_checked("Bearer ".len()).is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case(b"Bearer ") && token.trim_ascii().ct_eq(self.0.as_bytes()).into()
        })
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// What guards the admin port.
#[derive(Clone, Debug, Default)]
pub struct Access {
    pub token: Option<Token>,
    pub tls: Option<Arc<Credentials>>,
}

impl Access {
    pub fn load(admin: &Admin, findings: &mut Findings) -> Access {
        let token = admin.token_file.as_deref().map(Token::read).transpose();
        let token = token.unwrap_or_else(|problem| {
            findings.fault("/admin/token_file", problem);
            None
        });
        Access { token, tls: admin.tls.as_ref().and_then(|tls| load_credentials("/admin/tls", tls, findings)) }
    }
}

/// The files of every `tls` section for Diameter.
#[derive(Debug, Default)]
pub struct Keyring(HashMap<Tls, Option<Arc<Credentials>>>);

impl Keyring {
    pub fn load(document: &Document, findings: &mut Findings) -> Keyring {
        let mut loaded = HashMap::new();
        for (place, tls) in document.tls_sections() {
            loaded.entry(tls.clone()).or_insert_with(|| load_credentials(&place, tls, findings));
        }
        Keyring(loaded)
    }

    /// Fails for a section of an earlier configuration, so that nothing goes on in the clear for want of it.
    pub fn get(&self, tls: &Tls) -> io::Result<Arc<Credentials>> {
        self.0.get(tls).cloned().flatten().ok_or_else(|| io::Error::other("its `tls` is no longer configured"))
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Credentials>> {
        self.0.values().flatten()
    }
}

fn load_credentials(place: &str, tls: &Tls, findings: &mut Findings) -> Option<Arc<Credentials>> {
    Credentials::load(tls)
        .map(Arc::new)
        .map_err(|(key, problem)| _ = findings.fault(format!("{place}/{key}"), problem))
        .ok()
}
