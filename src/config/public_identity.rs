//! The public identities that a route or a trace is for.

use std::fmt;
use std::str::FromStr;

use super::scalar::written_as_text;
use crate::wire::{CanonicalUri, PublicIdentity};

const MAX_BYTES: usize = 255;

/// A SIP or tel URI, in which one `*` may stand for any text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IdentityPattern {
    written: String,
    canonical: Vec<u8>,
    /// Where `canonical` has its `*`.
    wildcard: Option<usize>,
}

written_as_text!(IdentityPattern, "a SIP or tel URI, in which one * may stand for any text", "string");

impl IdentityPattern {
    /// As `PublicIdentity::canonical` gives it, with any `*`.
    pub fn canonical(&self) -> &[u8] {
        &self.canonical
    }

    pub fn has_wildcard(&self) -> bool {
        self.wildcard.is_some()
    }

    /// `identity` is in canonical form.
    pub fn matches(&self, identity: &[u8]) -> bool {
        let Some(at) = self.wildcard else { return self.canonical == identity };
        identity.strip_prefix(&self.canonical[..at]).is_some_and(|rest| rest.ends_with(&self.canonical[at + 1..]))
    }
}

impl FromStr for IdentityPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<IdentityPattern, String> {
        let canonical = canonical_pattern(text, format_args!("`{text}`"))?;
        let wildcard = memchr::memchr(b'*', &canonical);
        Ok(IdentityPattern { written: text.into(), canonical: canonical.to_vec(), wildcard })
    }
}

/// The canonical form of a URI that may have one `*`. `shown` is how a message speaks of it.
pub fn canonical_pattern(text: &str, shown: impl fmt::Display) -> Result<CanonicalUri, String> {
    if text.len() > MAX_BYTES {
        return Err(format!("the URI is too long; give at most {MAX_BYTES} bytes"));
    }
    let canonical = PublicIdentity::read(text.as_bytes()).map(PublicIdentity::canonical);
    let Some(canonical) = canonical.filter(|canonical| !canonical.ends_with(b":")) else {
        return Err(format!("{shown} is not a SIP or tel URI; write it as sip:*@ims.example.net or tel:+15550100"));
    };
    if memchr::memchr_iter(b'*', text.as_bytes()).nth(1).is_some() {
        return Err(format!("{shown} has more than one `*`; give one at most"));
    }
    Ok(canonical)
}

impl fmt::Display for IdentityPattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.written)
    }
}
