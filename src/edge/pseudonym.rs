//! Pseudonyms: names encrypted with AES-SIV (RFC 5297), and spelt as host names.
//!
//! Partners store them, so this format may never change:
//!
//! - The plain text is a byte, the name, a 0x80, and zeros until it makes a multiple of 38 bytes with the tag.
//!   The byte is the variant, plus 0x40 if a dot and the realm were taken off the end of the name.
//! - The realm, in lower case, is the associated data.
//! - Each 38 bytes of tag and cipher text make a label: `h` and 61 digits of base32hex. The realm follows.

use std::fmt;
use std::path::Path;

use aes_siv::KeyInit;
use aes_siv::siv::Aes128Siv;
use arrayvec::ArrayVec;
use data_encoding::BASE32_DNSSEC;

use crate::config::read_text;
use crate::wire::Name;

const MAX_KEYS: usize = 16;
const TAG_BYTES: usize = 16;
const LABEL_BYTES: usize = 38;
/// With its `h` and its dot.
pub const LABEL_LETTERS: usize = 63;
const SHORTENED: u8 = 0x40;
/// Marks the pseudonym of a name that was too long to hold, which cannot be revealed.
const DIGEST: u8 = 0x80;
const END: u8 = 0x80;

pub type Text = ArrayVec<u8, { Name::MAX_BYTES }>;

#[derive(Clone)]
pub struct Keys(Vec<[u8; 32]>);

impl Keys {
    pub fn read(path: &Path) -> Result<Keys, String> {
        let text = read_text(path)?;
        let file = path.display();
        let lines =
            (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        let key = |(number, line): (u32, &str)| {
            let key = hex::decode(line).ok().and_then(|bytes| bytes.try_into().ok());
            key.ok_or_else(|| {
                format!("line {number} of {file} is not 64 hex digits; make a key with `openssl rand -hex 32`")
            })
        };
        let keys = lines.map(key).collect::<Result<Vec<_>, _>>()?;
        if (1..=MAX_KEYS).contains(&keys.len()) {
            Ok(Keys(keys))
        } else {
            Err(format!("{file} has {} keys; give 1 to {MAX_KEYS}", keys.len()))
        }
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Keys(..)")
    }
}

/// Which of a name's pseudonyms is meant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Alias {
    /// A position in the key file.
    pub key: u8,
    /// Less than 64.
    pub variant: u8,
}

/// One for each key.
pub struct Ciphers(Vec<Aes128Siv>);

impl Ciphers {
    pub fn new(keys: &Keys) -> Ciphers {
        Ciphers(keys.0.iter().map(|key| Aes128Siv::new(key.into())).collect())
    }

    pub fn keys(&self) -> u8 {
        self.0.len() as u8
    }

    /// A secret that every node with this key has.
    pub fn seed(&mut self, key: u8) -> u64 {
        let tag = self.seal(key, b"variants", &mut []);
        u64::from_be_bytes(std::array::from_fn(|at| tag[at]))
    }

    /// `realm` is in lower case.
    pub fn conceal(&mut self, name: &[u8], Alias { key, variant }: Alias, realm: &[u8]) -> Text {
        let short = name.strip_suffix(realm).and_then(|start| start.strip_suffix(b"."));
        let mut mark = if short.is_some() { variant | SHORTENED } else { variant };
        let mut body = short.unwrap_or(name);
        let max_labels = (Name::MAX_BYTES.saturating_sub(realm.len()) / LABEL_LETTERS).max(1);
        // The mark and `END` take a byte each.
        let room = max_labels * LABEL_BYTES - TAG_BYTES - 2;
        let digest;
        if body.len() > room {
            digest = self.seal(key, name, &mut []);
            mark = variant | DIGEST;
            body = &digest;
        }
        let mut sealed = Text::new();
        sealed.extend([0; TAG_BYTES]);
        sealed.push(mark);
        sealed.extend(body.iter().copied());
        sealed.push(END);
        let padding = sealed.len().next_multiple_of(LABEL_BYTES) - sealed.len();
        sealed.extend(std::iter::repeat_n(0, padding));
        let tag = self.seal(key, realm, &mut sealed[TAG_BYTES..]);
        sealed[..TAG_BYTES].copy_from_slice(&tag);
        let labels = sealed.chunks(LABEL_BYTES).flat_map(|bytes| {
            let mut label = [b'h'; LABEL_LETTERS];
            BASE32_DNSSEC.encode_mut(bytes, &mut label[1..LABEL_LETTERS - 1]);
            label[LABEL_LETTERS - 1] = b'.';
            label
        });
        labels.chain(realm.iter().copied()).take(Name::MAX_BYTES).collect()
    }

    /// Whether it has the shape of a pseudonym.
    pub fn may_be_one(name: &[u8]) -> bool {
        matches!(name.first_chunk::<LABEL_LETTERS>(), Some([b'h' | b'H', .., b'.']))
    }

    /// `None` if no key made it. The name is empty if it was too long to hold.
    pub fn reveal(&mut self, pseudonym: &[u8]) -> Option<(Text, Alias)> {
        let undotted = pseudonym.strip_suffix(b".").unwrap_or(pseudonym);
        let lowered: Text = undotted.iter().take(Name::MAX_BYTES).map(u8::to_ascii_lowercase).collect();
        let mut sealed = Text::new();
        let mut realm = &lowered[..];
        while Ciphers::may_be_one(realm) {
            let mut bytes = [0; LABEL_BYTES];
            BASE32_DNSSEC.decode_mut(&realm[1..LABEL_LETTERS - 1], &mut bytes).ok()?;
            sealed.extend(bytes);
            realm = &realm[LABEL_LETTERS..];
        }
        let (tag, text) = sealed.split_first_chunk::<TAG_BYTES>()?;
        let (key, plain) = (0..).zip(&mut self.0).find_map(|(key, cipher)| {
            let mut plain = Name::buffer(text);
            cipher.decrypt_inout_detached([realm], (&mut plain[..]).into(), tag.into()).ok()?;
            Some((key, plain))
        })?;
        let end = plain.iter().rposition(|byte| *byte == END)?;
        let (mark, body) = plain[..end].split_first()?;
        let parts: &[&[u8]] = match mark & (SHORTENED | DIGEST) {
            0 => &[body],
            SHORTENED => &[body, b".", realm],
            _ => &[],
        };
        let name = parts.iter().copied().flatten().copied().take(Name::MAX_BYTES).collect();
        Some((name, Alias { key, variant: mark & !(SHORTENED | DIGEST) }))
    }

    fn seal(&mut self, key: u8, associated: &[u8], text: &mut [u8]) -> [u8; TAG_BYTES] {
        // It fails only for more than 126 pieces of associated data.
        self.0[usize::from(key)].encrypt_inout_detached([associated], text.into()).unwrap_or_default().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::is_domain_name;

    fn ciphers(keys: &[u8]) -> Ciphers {
        Ciphers::new(&Keys(keys.iter().map(|byte| [*byte; 32]).collect()))
    }

    /// Partners hold pseudonyms across our upgrades. Never update these values.
    #[test]
    fn pseudonyms_are_the_same_in_every_release() {
        let pseudonym = ciphers(&[7]).conceal(b"mme1.home.org", Alias { key: 0, variant: 3 }, b"home.org");
        assert_eq!(
            str::from_utf8(&pseudonym),
            Ok("hllc24msr041bhkeltjrc3udgsdfv0g3mm2cgj2rckjf8jgq1njafcmmb39c1g.home.org")
        );
        assert_eq!(ciphers(&[7]).seed(0), 17_843_558_205_773_491_132);
    }

    #[test]
    fn any_name_comes_back_under_any_listed_key_and_no_altered_pseudonym_does() {
        let mut old = ciphers(&[1]);
        let mut rotated = ciphers(&[2, 1]);
        let mut other = ciphers(&[2]);
        let mut rng = fastrand::Rng::with_seed(5);
        for length in 0..200 {
            let mut name: Vec<u8> = std::iter::repeat_with(|| rng.u8(..)).take(length).collect();
            if length % 2 == 1 {
                name.extend_from_slice(b".home.org");
            }
            let variant = rng.u8(..64);
            let pseudonym = old.conceal(&name, Alias { key: 0, variant }, b"home.org");
            assert!(is_domain_name(&pseudonym));
            assert!(pseudonym.split(|byte| *byte == b'.').all(|label| label.len() <= 63));
            let (revealed, alias) = rotated.reveal(&[&pseudonym.to_ascii_uppercase()[..], b"."].concat()).unwrap();
            assert_eq!(&revealed[..], if length <= 96 { &name[..] } else { &[] });
            assert_eq!(alias, Alias { key: 1, variant });
            let mut altered = pseudonym.clone();
            let at = rng.usize(..pseudonym.len());
            altered[at] = if altered[at] == b'0' { b'1' } else { b'0' };
            assert_eq!(other.reveal(&pseudonym), None);
            assert_eq!(old.reveal(&altered), None);
        }
    }
}
