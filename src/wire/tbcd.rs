//! Digits packed two to an octet, the earlier in the low half (TS 29.329 §6.3.2).

use arrayvec::ArrayVec;

/// As text.
pub type Digits = ArrayVec<u8, 20>;

const FILLER: u8 = 0xf;

pub fn encode(digits: &[u8]) -> Option<Vec<u8>> {
    if !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let pack = |pair: &[u8]| {
        let low = pair[0] - b'0';
        let high = pair.get(1).map_or(FILLER, |digit| digit - b'0');
        high << 4 | low
    };
    Some(digits.chunks(2).map(pack).collect())
}

pub fn decode(octets: &[u8]) -> Option<Digits> {
    let is_odd = octets.last()? >> 4 == FILLER;
    let count = octets.len() * 2 - usize::from(is_odd);
    let halves = octets.iter().flat_map(|octet| [octet & 0xf, octet >> 4]);
    let mut digits = Digits::new();
    for half in halves.take(count) {
        if half > 9 {
            return None;
        }
        digits.try_push(b'0' + half).ok()?;
    }
    Some(digits)
}
