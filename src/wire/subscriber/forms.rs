//! The forms in which an IMSI or a number is written: digits, an NAI, a private identity, and a SIP or tel URI.

use std::ops::RangeInclusive;

use arrayvec::ArrayVec;

use crate::wire::tbcd::Digits;

const IMSI_DIGITS: RangeInclusive<usize> = 5..=15;
/// Nearly every IMSI is this long, and hardly any E.164 number.
const USUAL_IMSI_DIGITS: RangeInclusive<usize> = 14..=15;
/// What precedes the IMSI in an EAP identity: for AKA, SIM and AKA' (TS 23.003 §19.3).
const PERMANENT_IDENTITY_DIGITS: &[u8] = b"016";
/// What begins a pseudonym or a re-authentication name.
const TEMPORARY_IDENTITY_DIGITS: &[u8] = b"234578";
/// RFC 3966 §3, and the space that people write.
const VISUAL_SEPARATORS: &[u8] = b"-.() ";

/// A public identity in the form in which two are compared.
pub type CanonicalUri = ArrayVec<u8, 256>;

/// How sure it is that digits are what they are taken for. The greater outranks the lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    /// They are merely digits.
    Guess,
    /// Their length, their realm or their URI's scheme suggests it.
    Likely,
    /// The AVP, its type or the application says so.
    Typed,
}

pub fn is_imsi(text: &[u8]) -> bool {
    IMSI_DIGITS.contains(&text.len()) && text.iter().all(u8::is_ascii_digit)
}

/// In a User-Name, an NAI or a private identity.
pub fn imsi_in_name(name: &[u8]) -> Option<(&[u8], Certainty)> {
    let Some(at) = memchr::memchr(b'@', name) else { return imsi_in_user(name, &[]) };
    let realm = &name[at + 1..];
    // A decorated NAI has realms before the user, of which the last is the home realm (RFC 5729).
    let mut parts = name[..at].rsplit(|byte| *byte == b'!');
    let user = parts.next()?;
    let home_realm = parts.next().unwrap_or(realm);
    if user.len() > *IMSI_DIGITS.end() || is_eap_realm(realm) || is_eap_realm(home_realm) {
        let imsi = imsi_in_eap_identity(user, home_realm)?;
        return Some((imsi, Certainty::Likely));
    }
    imsi_in_user(user, home_realm)
}

fn imsi_in_user<'a>(user: &'a [u8], realm: &[u8]) -> Option<(&'a [u8], Certainty)> {
    if !is_imsi(user) {
        return None;
    }
    let is_likely = USUAL_IMSI_DIGITS.contains(&user.len()) || begins_with_plmn_of(user, realm);
    Some((user, if is_likely { Certainty::Likely } else { Certainty::Guess }))
}

fn is_eap_realm(realm: &[u8]) -> bool {
    strip_prefix(realm, b"nai.epc.").is_some() || strip_prefix(realm, b"wlan.").is_some()
}

/// Open5GS leaves out the method's digit, so the realm and the length have to tell whether there is one.
fn imsi_in_eap_identity<'a>(user: &'a [u8], realm: &[u8]) -> Option<&'a [u8]> {
    if is_imsi(user) && begins_with_plmn_of(user, realm) {
        return Some(user);
    }
    let (first, rest) = user.split_first()?;
    if TEMPORARY_IDENTITY_DIGITS.contains(first) {
        return None;
    }
    let is_whole_imsi = user.len() == *IMSI_DIGITS.end() && !begins_with_plmn_of(rest, realm);
    let imsi = if PERMANENT_IDENTITY_DIGITS.contains(first) && !is_whole_imsi { rest } else { user };
    is_imsi(imsi).then_some(imsi)
}

/// Whether `realm` has the labels `mncXXX.mccYYY`, and `digits` begin with that network's.
fn begins_with_plmn_of(digits: &[u8], realm: &[u8]) -> bool {
    let number = |label: &[u8]| realm.split(|byte| *byte == b'.').find_map(|found| strip_prefix(found, label));
    let (Some(country), Some(network)) = (number(b"mcc"), number(b"mnc")) else { return false };
    let Some(rest) = digits.strip_prefix(country) else { return false };
    // The realm pads an MNC of two digits with a zero.
    rest.starts_with(network) || network.strip_prefix(b"0").is_some_and(|short| rest.starts_with(short))
}

/// The digits of a number that may have a `+` and separators.
pub fn number_in_text(text: &[u8]) -> Option<Digits> {
    let mut digits = Digits::new();
    for byte in strip_plus(text).unwrap_or(text) {
        if byte.is_ascii_digit() {
            digits.try_push(*byte).ok()?;
        } else if !VISUAL_SEPARATORS.contains(byte) {
            return None;
        }
    }
    (!digits.is_empty()).then_some(digits)
}

fn strip_plus(text: &[u8]) -> Option<&[u8]> {
    text.strip_prefix(b"+").or_else(|| strip_prefix(text, b"%2B"))
}

/// A SIP URI (RFC 3261 §19.1) or a tel URI (RFC 3966).
#[derive(Clone, Copy, Debug)]
pub struct PublicIdentity<'a> {
    /// With its colon.
    scheme: &'static [u8],
    /// Without a password or parameters.
    user: &'a [u8],
    /// With its port. A tel URI has none.
    host: &'a [u8],
    /// The scheme, a `+` or `user=phone` says that `user` is a number.
    is_number: bool,
}

impl<'a> PublicIdentity<'a> {
    pub fn read(text: &'a [u8]) -> Option<PublicIdentity<'a>> {
        let text = text.strip_prefix(b"<").unwrap_or(text);
        if let Some(rest) = strip_prefix(text, b"tel:") {
            return Some(PublicIdentity { scheme: b"tel:", user: before_any(rest, b";>"), host: &[], is_number: true });
        }
        let scheme = [&b"sip:"[..], b"sips:"].into_iter().find(|scheme| strip_prefix(text, scheme).is_some())?;
        let rest = before_any(&text[scheme.len()..], b">");
        let (user, after_user) = match memchr::memchr(b'@', rest) {
            Some(at) => (before_any(&rest[..at], b";:"), &rest[at + 1..]),
            None => (&[][..], rest),
        };
        let before_headers = before_any(after_user, b"?");
        let host = before_any(before_headers, b";");
        let mut parameters = before_headers[host.len()..].split(|byte| *byte == b';');
        let is_number = strip_plus(user).is_some() || parameters.any(|part| part.eq_ignore_ascii_case(b"user=phone"));
        Some(PublicIdentity { scheme, user, host, is_number })
    }

    /// A temporary public identity has the IMSI as its user (TS 23.003 §13.4B).
    pub fn imsi(self) -> Option<&'a [u8]> {
        let (imsi, certainty) = imsi_in_user(self.user, self.host)?;
        (!self.is_number && certainty == Certainty::Likely).then_some(imsi)
    }

    pub fn number(self) -> Option<(Digits, Certainty)> {
        if self.is_number {
            return Some((number_in_text(self.user)?, Certainty::Likely));
        }
        match imsi_in_user(self.user, self.host)? {
            (digits, Certainty::Guess) => Some((digits.try_into().ok()?, Certainty::Guess)),
            _ => None,
        }
    }

    /// In lower case, without parameters, and a number without its `+` and separators. A longer one is cut.
    pub fn canonical(self) -> CanonicalUri {
        let mut uri = CanonicalUri::new();
        append(&mut uri, self.scheme);
        if self.is_number {
            let number = strip_plus(self.user).unwrap_or(self.user);
            let is_separator = |byte: &u8| !byte.is_ascii_digit() && VISUAL_SEPARATORS.contains(byte);
            for digits in number.split(is_separator) {
                append(&mut uri, digits);
            }
        } else {
            append(&mut uri, self.user);
        }
        if !self.user.is_empty() && !self.host.is_empty() {
            append(&mut uri, b"@");
        }
        append(&mut uri, self.host);
        uri.make_ascii_lowercase();
        uri
    }
}

/// Appends as much as fits.
fn append(uri: &mut CanonicalUri, part: &[u8]) {
    let fitting = part.len().min(uri.remaining_capacity());
    let _ = uri.try_extend_from_slice(&part[..fitting]);
}

/// Without regard to letter case.
fn strip_prefix<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

fn before_any<'a>(text: &'a [u8], ends: &[u8]) -> &'a [u8] {
    let end = ends.iter().filter_map(|end| memchr::memchr(*end, text)).min().unwrap_or(text.len());
    &text[..end]
}
