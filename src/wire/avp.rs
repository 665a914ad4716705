//! A bounds-checked walk over a run of AVPs (RFC 6733 §4.1).

use super::{HEADER_BYTES, Malformed};

pub(super) const VENDOR_SPECIFIC: u8 = 0x80;
pub(super) const MANDATORY: u8 = 0x40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Avp<'a> {
    pub code: u32,
    /// 0 for the IETF's own AVPs.
    pub vendor: u32,
    pub data: &'a [u8],
    /// Header and data, without padding.
    pub bytes: &'a [u8],
    /// With the padding that it came with.
    pub padded: &'a [u8],
}

impl<'a> Avp<'a> {
    /// Whether this is the IETF's AVP `code`, and not a vendor's with the same number.
    #[inline]
    pub fn is(&self, code: u32) -> bool {
        self.code == code && self.vendor == 0
    }

    pub fn is_mandatory(&self) -> bool {
        self.bytes[4] & MANDATORY != 0
    }

    #[inline]
    pub fn u32(&self) -> Result<u32, Malformed<'a>> {
        self.data.try_into().map(u32::from_be_bytes).map_err(|_| Malformed::DataLength(self.bytes))
    }

    pub fn u64(&self) -> Result<u64, Malformed<'a>> {
        self.data.try_into().map(u64::from_be_bytes).map_err(|_| Malformed::DataLength(self.bytes))
    }

    /// The members of a Grouped AVP.
    pub fn members(&self) -> Avps<'a> {
        Avps { rest: self.data }
    }
}

/// Yields each AVP, or one error and then nothing. Every step advances.
#[derive(Clone, Debug)]
pub struct Avps<'a> {
    rest: &'a [u8],
}

impl<'a> Avps<'a> {
    /// The top-level AVPs of `message`.
    #[inline]
    pub fn of(message: &'a [u8]) -> Avps<'a> {
        Avps { rest: message.get(HEADER_BYTES..).unwrap_or_default() }
    }

    /// The IETF AVPs with these codes. `None` if one is repeated, or any AVP cannot be read.
    pub fn pick<const N: usize>(self, codes: [u32; N]) -> Option<[Option<Avp<'a>>; N]> {
        let mut picked = [None; N];
        for avp in self {
            let avp = avp.ok()?;
            if codes.iter().position(|code| avp.is(*code)).and_then(|at| picked[at].replace(avp)).is_some() {
                return None;
            }
        }
        Some(picked)
    }

    /// The first readable IETF AVP with this code.
    pub fn first(self, code: u32) -> Option<Avp<'a>> {
        self.flatten().find(|avp| avp.is(code))
    }
}

impl<'a> Iterator for Avps<'a> {
    type Item = Result<Avp<'a>, Malformed<'a>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let rest = std::mem::take(&mut self.rest);
        let Some(avp) = read(rest) else { return Some(Err(Malformed::AvpLength(rest))) };
        self.rest = &rest[avp.padded.len()..];
        Some(Ok(avp))
    }
}

#[inline]
fn read(run: &[u8]) -> Option<Avp<'_>> {
    let head = u64::from_be_bytes(*run.first_chunk()?);
    let (code, flags, length) = ((head >> 32) as u32, (head >> 24) as u8, head as usize & 0xff_ffff);
    let bytes = run.get(..length)?;
    let body = bytes.get(8..)?;
    // Some stacks leave a group's last member unpadded.
    let padded = run.get(..length.next_multiple_of(4)).unwrap_or(run);
    if flags & VENDOR_SPECIFIC == 0 {
        return Some(Avp { code, vendor: 0, data: body, bytes, padded });
    }
    let (vendor, data) = body.split_first_chunk()?;
    Some(Avp { code, vendor: u32::from_be_bytes(*vendor), data, bytes, padded })
}
