//! The files that a configuration names. What is in them is never shown.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use hashbrown::HashMap;
use subtle::ConstantTimeEq;
use xxhash_rust::xxh3::xxh3_64;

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

/// A file of keys, certificates or a token, with enough to tell whether it has changed.
#[derive(Clone, PartialEq)]
pub struct SecretFile {
    path: PathBuf,
    /// One for each line that is neither blank nor a comment.
    digests: Vec<u64>,
}

impl SecretFile {
    /// One that cannot be read is found fault with where it is loaded.
    fn read(path: &Path) -> SecretFile {
        let text = read_text(path).unwrap_or_default();
        let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        SecretFile { path: path.into(), digests: lines.map(|line| xxh3_64(line.as_bytes())).collect() }
    }

    fn read_all(tls: &Tls) -> impl Iterator<Item = SecretFile> {
        [&tls.certificate, &tls.key].into_iter().chain(&tls.ca).map(|path| SecretFile::read(path))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl fmt::Debug for SecretFile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.path.fmt(f)
    }
}

/// What guards the admin port.
#[derive(Clone, Debug, Default)]
pub struct Access {
    pub token: Option<Token>,
    /// It may read, but not change anything.
    pub read_token: Option<Token>,
    pub tls: Option<Arc<Credentials>>,
    pub files: Vec<SecretFile>,
}

impl Access {
    pub fn load(admin: &Admin, findings: &mut Findings) -> Access {
        let mut access = Access {
            token: load_token("/admin/token_file", admin.token_file.as_deref(), findings),
            read_token: load_token("/admin/read_token_file", admin.read_token_file.as_deref(), findings),
            tls: None,
            files: admin.token_file.iter().chain(&admin.read_token_file).map(|path| SecretFile::read(path)).collect(),
        };
        if let (Some(token), Some(read_token)) = (&access.token, &access.read_token)
            && token.0 == read_token.0
        {
            let fault = findings.fault("/admin/read_token_file", "it holds the token that may change the router");
            fault.suggest("give it another");
        }
        if let Some(tls) = &admin.tls {
            access.tls = load_credentials("/admin/tls", tls, findings);
            access.files.extend(SecretFile::read_all(tls));
        }
        access
    }
}

/// The files of every `tls` section for Diameter, and those of the keys for hiding and for `privacy`.
#[derive(Debug, Default)]
pub struct Keyring {
    credentials: HashMap<Tls, Option<Arc<Credentials>>>,
    tls_files: Vec<SecretFile>,
    hiding_keys: Option<SecretFile>,
    privacy_key: Option<SecretFile>,
}

impl Keyring {
    pub fn load(document: &Document, findings: &mut Findings) -> Keyring {
        let mut loaded = HashMap::new();
        for (place, tls) in document.tls_sections() {
            loaded.entry(tls.clone()).or_insert_with(|| load_credentials(&place, tls, findings));
        }
        let hide = document.edge.as_ref().and_then(|edge| edge.hide.as_ref());
        Keyring {
            tls_files: loaded.keys().flat_map(SecretFile::read_all).collect(),
            hiding_keys: hide.map(|hide| SecretFile::read(&hide.key_file)),
            privacy_key: document.privacy.key_file.as_deref().map(SecretFile::read),
            credentials: loaded,
        }
    }

    /// Fails for a section of an earlier configuration, so that nothing goes on in the clear for want of it.
    pub fn get(&self, tls: &Tls) -> io::Result<Arc<Credentials>> {
        self.credentials
            .get(tls)
            .cloned()
            .flatten()
            .ok_or_else(|| io::Error::other("its `tls` is no longer configured"))
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Credentials>> {
        self.credentials.values().flatten()
    }

    pub fn files(&self) -> impl Iterator<Item = &SecretFile> {
        self.tls_files.iter().chain(&self.hiding_keys).chain(&self.privacy_key)
    }

    /// The files of our own certificates that have expired by this Unix time.
    pub fn expired_certificates(&self, now: i64) -> impl Iterator<Item = &Path> {
        let has_expired = move |tls: &Tls, credentials: &Credentials| {
            credentials.expiries.iter().any(|(path, expiry)| *path == tls.certificate && *expiry < now)
        };
        let expired =
            self.credentials.iter().filter(move |(tls, loaded)| loaded.as_ref().is_some_and(|it| has_expired(tls, it)));
        expired.map(|(tls, _)| tls.certificate.as_path())
    }

    /// Whether the key that hides names under `old` is none of these.
    pub fn lacks_hiding_key_of(&self, old: &Keyring) -> bool {
        let Some(key) = old.hiding_keys.as_ref().and_then(|keys| keys.digests.first()) else { return false };
        self.hiding_keys.as_ref().is_none_or(|keys| !keys.digests.contains(key))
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
