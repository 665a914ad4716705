//! A mobile network: its country code, and its network code of two or three digits.

use std::fmt;
use std::str::FromStr;

use super::name::Name;

/// Six digits as text. The last is 0 if there are five.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Plmn([u8; 6]);

impl Plmn {
    pub fn from_digits(digits: &[u8]) -> Option<Plmn> {
        let plmn = match *digits {
            [a, b, c, d, e] => [a, b, c, d, e, 0],
            _ => digits.try_into().ok()?,
        };
        digits.iter().all(u8::is_ascii_digit).then_some(Plmn(plmn))
    }

    /// From a Visited-PLMN-Id (TS 29.272 §7.3.9).
    pub fn from_octets(octets: &[u8]) -> Option<Plmn> {
        let [a, b, c] = *<&[u8; 3]>::try_from(octets).ok()?;
        let digits = [a & 0xf, a >> 4, b & 0xf, c & 0xf, c >> 4, b >> 4].map(|half| b'0' + half);
        let length = if b >> 4 == 0xf { 5 } else { 6 };
        Plmn::from_digits(&digits[..length])
    }

    pub fn octets(self) -> [u8; 3] {
        let [a, b, c, d, e, f] = self.0.map(|digit| if digit == 0 { 0xf } else { digit - b'0' });
        [b << 4 | a, f << 4 | c, e << 4 | d]
    }

    pub fn number(self) -> u32 {
        let [a, b, c] = self.octets();
        u32::from_be_bytes([0, a, b, c])
    }

    pub fn from_number(number: u32) -> Option<Plmn> {
        if number == 0 {
            return None;
        }
        Plmn::from_octets(&number.to_be_bytes()[1..])
    }

    pub fn digits(&self) -> &[u8] {
        let length = if self.0[5] == 0 { 5 } else { 6 };
        &self.0[..length]
    }

    /// TS 23.003 §19.2.
    pub fn epc_realm(self) -> [u8; 33] {
        let (country, network) = self.digits().split_at(3);
        let mut realm = *b"epc.mnc000.mcc000.3gppnetwork.org";
        realm[10 - network.len()..10].copy_from_slice(network);
        realm[14..17].copy_from_slice(country);
        realm
    }

    /// `mncXXX.mccYYY.3gppnetwork.org`, which holds all its 3GPP realms (TS 23.003 §19.2).
    pub(crate) fn domain(self) -> Option<Name> {
        Name::new(self.epc_realm().strip_prefix(b"epc.")?)
    }
}

impl FromStr for Plmn {
    type Err = String;

    fn from_str(text: &str) -> Result<Plmn, String> {
        let digits = match text.split_once(['-', ' ', '/']) {
            Some((country, network)) if country.len() == 3 => [country, network].concat(),
            _ => text.into(),
        };
        Plmn::from_digits(digits.as_bytes())
            .ok_or_else(|| format!("`{text}` is not a PLMN; write MCC and MNC as 001-01 or 310-410"))
    }
}

impl fmt::Display for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (country, network) = self.digits().split_at(3);
        write!(f, "{}-{}", country.escape_ascii(), network.escape_ascii())
    }
}
