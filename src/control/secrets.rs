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
        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(format!("{} must hold one token of printable ASCII, without spaces", path.display()));
        }
        Ok(Token(token))
    }

    pub fn header(&self) -> String {
        format!("Bearer {}", self.0)
    }

    /// Whether an Authorization header holds this token. The time it takes does not depend on where they differ.
    pub fn is_in(&self, header: &[u8]) -> bool {
        let Some((scheme, token)) = header.split_at_checked("Bearer ".len()) else { return false };
        scheme.eq_ignore_ascii_case(b"Bearer ") && token.trim_ascii().ct_eq(self.0.as_bytes()).into()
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
    /// It may read, but not change anything.
    pub read_token: Option<Token>,
    pub tls: Option<Arc<Credentials>>,
}

impl Access {
    pub fn load(admin: &Admin, findings: &mut Findings) -> Access {
        let mut access = Access {
            token: load_token("/admin/token_file", admin.token_file.as_deref(), findings),
            read_token: load_token("/admin/read_token_file", admin.read_token_file.as_deref(), findings),
            ..Access::default()
        };
        if let (Some(token), Some(read_token)) = (&access.token, &access.read_token)
            && token.0 == read_token.0
        {
            let fault = findings.fault("/admin/read_token_file", "it holds the token that may change the router");
            fault.suggest("give it another");
        }
        if let Some(tls) = &admin.tls {
            access.tls = load_credentials("/admin/tls", tls, findings);
        }
        access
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

fn load_token(place: &str, path: Option<&Path>, findings: &mut Findings) -> Option<Token> {
    match Token::read(path?) {
        Ok(token) => Some(token),
        Err(problem) => {
            findings.fault(place, problem);
            None
        }
    }
}

fn load_credentials(place: &str, tls: &Tls, findings: &mut Findings) -> Option<Arc<Credentials>> {
    match Credentials::load(tls) {
        Ok(credentials) => Some(Arc::new(credentials)),
        Err((key, problem)) => {
            findings.fault(format!("{place}/{key}"), problem);
            None
        }
    }
}
