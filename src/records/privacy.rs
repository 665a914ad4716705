//! Masks or hashes what names a subscriber.
//!
//! Others join their data on the hashes, so these may never change: the first 16 bytes of the HMAC-SHA-256 (RFC 2104)
//! of the identity, in lower-case hex.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use ring::hmac;

use crate::config::{Findings, Identities, Privacy, read_text};
use crate::wire::PublicIdentity;

const MIN_KEY_BYTES: usize = 32;
const HASH_BYTES: usize = 16;
/// The counters in a Session-Id have at most ten digits (RFC 6733 §8.8), so a longer number may be a subscriber's.
const MIN_SUSPECT_DIGITS: usize = 11;
/// A shorter identity would be found in any text.
const MIN_SOUGHT_BYTES: usize = 4;

/// How identities are shown in one place.
#[derive(Clone, Debug, Default)]
pub enum Concealment {
    #[default]
    Clear,
    Masked,
    Hashed(Arc<hmac::Key>),
}

#[derive(Clone, Debug, Default)]
pub struct Concealments {
    pub records: Concealment,
    pub history: Concealment,
    pub log: Concealment,
}

impl Concealments {
    pub fn load(privacy: &Privacy, findings: &mut Findings) -> Concealments {
        let key = match privacy.key_file.as_deref().map(read_key).transpose() {
            Ok(key) => key,
            Err(problem) => {
                findings.fault("/privacy/key_file", problem);
                None
            }
        };
        let concealment = |identities| match (identities, &key) {
            (Identities::Clear, _) => Concealment::Clear,
            (Identities::Hashed, Some(key)) => Concealment::Hashed(key.clone()),
            (Identities::Masked | Identities::Hashed, _) => Concealment::Masked,
        };
        Concealments {
            records: concealment(privacy.in_records()),
            history: concealment(privacy.in_history()),
            log: concealment(privacy.in_log()),
        }
    }
}

fn read_key(path: &Path) -> Result<Arc<hmac::Key>, String> {
    let text = read_text(path)?;
    let key = text.trim();
    if key.len() < MIN_KEY_BYTES || !key.bytes().all(|byte| byte.is_ascii_graphic()) {
        let file = path.display();
        return Err(format!(
            "{file} must hold one key of at least {MIN_KEY_BYTES} characters; make one with `openssl rand -hex 32`"
        ));
    }
    Ok(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes())))
}

impl Concealment {
    /// How many leading digits a mask leaves: an IMSI's MCC and MNC.
    pub const SHOWN_DIGITS: usize = 6;

    pub fn is_clear(&self) -> bool {
        matches!(self, Concealment::Clear)
    }

    /// An IMSI, a number, a URI or a name.
    pub fn identity<'a>(&self, identity: &'a [u8]) -> Cow<'a, str> {
        match self {
            Concealment::Clear => as_text(identity),
            Concealment::Masked => masked(&as_text(identity)).into(),
            Concealment::Hashed(key) => {
                let canonical = PublicIdentity::read(identity).map(PublicIdentity::canonical);
                let tag = hmac::sign(key, canonical.as_deref().unwrap_or(identity));
                hex::encode(&tag.as_ref()[..HASH_BYTES]).into()
            }
        }
    }

    /// A text about no subscriber in particular, such as a route or a faulty row of a table.
    pub fn long_numbers<'a>(&self, text: &'a str) -> Cow<'a, str> {
        self.free_text(text.as_bytes(), std::iter::empty())
    }

    /// A Session-Id or an Error-Message, in which senders put identities too. `known` are its subscriber's.
    pub fn free_text<'a, 'i>(&self, text: &'a [u8], known: impl Iterator<Item = &'i [u8]>) -> Cow<'a, str> {
        if self.is_clear() {
            return as_text(text);
        }
        let users: Vec<&[u8]> = known.map(user_part).filter(|it| it.len() >= MIN_SOUGHT_BYTES).collect();
        let mut concealed = Vec::new();
        let mut rest = text;
        while let Some(first) = rest.first() {
            let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
            let known = users.iter().filter(|user| rest.starts_with(user)).map(|user| user.len()).max();
            let length = if digits >= MIN_SUSPECT_DIGITS { known.max(Some(digits)) } else { known };
            match length {
                Some(length) => concealed.extend_from_slice(self.identity(&rest[..length]).as_bytes()),
                None => concealed.push(*first),
            }
            rest = &rest[length.unwrap_or(1)..];
        }
        as_text(&concealed).into_owned().into()
    }
}

/// This is quicker than `from_utf8_lossy` alone for text that is sound.
fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// Without a URI's scheme, a number's plus sign, and a domain.
fn user_part(identity: &[u8]) -> &[u8] {
    let before_domain = identity.split(|byte| b"@;".contains(byte)).next().unwrap_or_default();
    before_domain.rsplit(|byte| b":+!".contains(byte)).next().unwrap_or_default()
}

/// A number keeps its first digits, but never its last eight. A name keeps its scheme and its domain.
fn masked(identity: &str) -> String {
    const HIDDEN_DIGITS: usize = 8;
    let identity = identity.trim_start_matches('<');
    let is_uri = PublicIdentity::read(identity.as_bytes()).is_some();
    let (scheme, rest) = identity.split_at(identity.find(':').filter(|_| is_uri).map_or(0, |colon| colon + 1));
    let (user, after_user) = rest.split_at(rest.rfind('@').unwrap_or(rest.len()));
    let domain = after_user.split([';', '?', '>']).next().unwrap_or_default();
    let is_number = user.bytes().all(|byte| byte.is_ascii_digit() || byte == b'+');
    let shown = if is_number { user.len().saturating_sub(HIDDEN_DIGITS).min(Concealment::SHOWN_DIGITS) } else { 0 };
    format!("{scheme}{}{}{domain}", &user[..shown], "*".repeat(user.len() - shown))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Subscriber;

    fn hashed() -> Concealment {
        Concealment::Hashed(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, "7".repeat(64).as_bytes())))
    }

    #[test]
    fn a_mask_leaves_the_network_and_hides_the_subscriber() {
        for (identity, mask) in [
            ("001010123456789", "001010*********"),
            ("15551234567", "155********"),
            ("12345", "*****"),
            ("sip:alice@ims.example.net;user=phone", "sip:*****@ims.example.net"),
            ("<tel:+15551234567>", "tel:*************"),
            ("tel:+15551234567", "tel:+155********"),
            ("0001010123456789@nai.epc.example.net", "000101**********@nai.epc.example.net"),
            ("é:é", "*****"),
        ] {
            assert_eq!(Concealment::Masked.identity(identity.as_bytes()), mask);
        }
    }

    #[test]
    fn a_hash_is_the_one_that_openssl_gives() {
        // printf 001010123456789 | openssl dgst -sha256 -hmac 7777...
        assert_eq!(hashed().identity(b"001010123456789"), "d589fa83f57bceaa30d82faf0bb4291a");
        assert_eq!(
            hashed().identity(b"SIP:Alice@IMS.example.net;x=y"),
            hashed().identity(b"sip:alice@ims.example.net")
        );
    }

    #[test]
    fn free_text_loses_known_identities_and_long_numbers() {
        let subscriber = Subscriber::described(None, Some("4712345678"), Some("sip:alice@ims.example.net"));
        let text = b"pgw1;1767225600;4294967295;001010123456789;04712345678;alice";
        assert_eq!(
            Concealment::Masked.free_text(text, subscriber.identities()),
            "pgw1;1767225600;4294967295;001010*********;047********;*****"
        );
        let imsi = hashed().identity(b"001010123456789");
        assert_eq!(hashed().free_text(b"no 001010123456789.", std::iter::empty()), format!("no {imsi}."));
    }
}
