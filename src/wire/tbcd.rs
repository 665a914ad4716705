//! Digits packed two to an octet, the earlier in the low half (TS 29.329 §6.3.2).

use arrayvec::ArrayVec;

/// As text.
pub type Digits = ArrayVec<u8, 20>;

const FILLER: u8 = 0xf;

pub fn encode(digits: &[u8]) -> Option<Vec<u8>> {
    let pack = |pair: &[u8]| pair.get(1).map_or(FILLER, |digit| digit - b'0') << 4 | (pair[0] - b'0');
    digits.iter().all(u8::is_ascii_digit).then(|| digits.chunks(2).map(pack).collect())
}

pub fn decode(octets: &[u8]) -> Option<Digits> {
    let is_odd = octets.last()? >> 4 == FILLER;
    let mut digits = Digits::new();
    for half in octets.iter().flat_map(|octet| [octet & 0xf, octet >> 4]).take(octets.len() * 2 - usize::from(is_odd)) {
        digits.try_push((half <= 9).then_some(b'0' + half)?).ok()?;
    }
    Some(digits)
}
