//! A bounds-checked walk over a run of AVPs (RFC 6733 §4.1).

use super::repeats::is_equal_repeat;
use super::{AvpId, HEADER_BYTES, Malformed};

pub const VENDOR_SPECIFIC: u8 = 0x80;
pub const MANDATORY: u8 = 0x40;

/// One AVP of a [`Message`](crate::Message).
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Avp<'a> {
    pub(crate) code: u32,
    /// 0 for the IETF's own AVPs.
    pub(crate) vendor: u32,
    pub(crate) data: &'a [u8],
    /// Header and data, without padding.
    pub(crate) bytes: &'a [u8],
    /// With the padding that it came with.
    pub(crate) padded: &'a [u8],
}

impl<'a> Avp<'a> {
    /// Its code, vendor and M bit.
    pub fn id(&self) -> AvpId {
        let id = AvpId::vendor_specific(self.code, self.vendor);
        if self.is_mandatory() { id } else { id.optional() }
    }

    /// Whether both its code and its vendor are these.
    #[inline]
    pub fn is(&self, id: impl Into<AvpId>) -> bool {
        let id = id.into();
        self.code == id.code() && self.vendor == id.vendor()
    }

    /// Without padding.
    pub fn data(&self) -> &'a [u8] {
        self.data
    }

    /// Its data, if that is UTF-8.
    pub fn as_text(&self) -> Option<&'a str> {
        str::from_utf8(self.data).ok()
    }

    /// Its data, if that is four octets.
    pub fn as_u32(&self) -> Option<u32> {
        self.u32().ok()
    }

    /// The members of a Grouped AVP, as far as they can be read.
    pub fn avps(&self) -> impl Iterator<Item = Avp<'a>> + use<'a> {
        self.members().flatten()
    }

    /// The first member of this kind.
    pub fn find(&self, id: impl Into<AvpId>) -> Option<Avp<'a>> {
        self.members().first(id)
    }

    pub(crate) fn flags(&self) -> u8 {
        self.bytes[4]
    }

    pub(crate) fn is_mandatory(&self) -> bool {
        self.flags() & MANDATORY != 0
    }

    #[inline]
    pub(crate) fn u32(&self) -> Result<u32, Malformed<'a>> {
        self.data.try_into().map(u32::from_be_bytes).map_err(|_| Malformed::DataLength(self.bytes))
    }

    pub(crate) fn u64(&self) -> Result<u64, Malformed<'a>> {
        self.data.try_into().map(u64::from_be_bytes).map_err(|_| Malformed::DataLength(self.bytes))
    }

    pub(crate) fn members(&self) -> Avps<'a> {
        Avps::over(self.data)
    }
}

impl std::fmt::Debug for Avp<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}:{} \"{}\"", self.code, self.vendor, self.data.escape_ascii())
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
        Avps::over(message.get(HEADER_BYTES..).unwrap_or_default())
    }

    /// The AVPs in `run`, which starts with one.
    #[inline]
    pub fn over(run: &'a [u8]) -> Avps<'a> {
        Avps { rest: run }
    }

    /// The IETF AVPs with these codes. `None` if any AVP cannot be read, or if one is repeated, unless it is a
    /// routing AVP with the same value.
    pub fn pick<const N: usize>(self, codes: [u32; N]) -> Option<[Option<Avp<'a>>; N]> {
        let mut picked: [Option<Avp>; N] = [None; N];
        for avp in self {
            let avp = avp.ok()?;
            let Some(at) = codes.iter().position(|code| avp.is(*code)) else { continue };
            match picked[at] {
                None => picked[at] = Some(avp),
                Some(first) if is_equal_repeat(avp.code, first.data, avp.data) => {}
                Some(_) => return None,
            }
        }
        Some(picked)
    }

    /// The first readable AVP of this kind.
    #[inline]
    pub fn first(self, id: impl Into<AvpId>) -> Option<Avp<'a>> {
        let id = id.into();
        self.flatten().find(|avp| avp.is(id))
    }

    /// The first AVP at the end of `path` that `fits`. Every group on the way is looked into.
    pub fn first_at(self, path: &[AvpId], fits: &impl Fn(&Avp) -> bool) -> Option<Avp<'a>> {
        let (id, deeper) = path.split_first()?;
        let mut found = self.flatten().filter(|avp| avp.is(*id));
        if deeper.is_empty() {
            found.find(fits)
        } else {
            found.find_map(|group| group.members().first_at(deeper, fits))
        }
    }
}

/// The first eight octets of an AVP.
struct AvpHeader {
    code: u32,
    flags: u8,
    length: usize,
}

impl AvpHeader {
    #[inline(always)]
    fn unpack(head: u64) -> AvpHeader {
        AvpHeader { code: (head >> 32) as u32, flags: (head >> 24) as u8, length: head as usize & 0xff_ffff }
    }
}

/// Shows `visit` the code, whole and data of each of the IETF's AVPs in a message whose length is a multiple of four.
/// Every relayed message is walked, and this is quicker than `Avps`.
#[inline(always)]
pub(super) fn visit_ietf<'a>(
    message: &'a [u8],
    mut visit: impl FnMut(u32, &'a [u8], &'a [u8]) -> Result<(), Malformed<'a>>,
) -> Result<(), Malformed<'a>> {
    let mut rest = Avps::of(message).rest;
    while let Some(head) = rest.first_chunk().copied().map(u64::from_be_bytes) {
        let AvpHeader { code, flags, length } = AvpHeader::unpack(head);
        let padded = (length + 3) & !3;
        if length < 8 || padded > rest.len() {
            break;
        }
        let bytes = &rest[..length];
        let mut data = &bytes[8..];
        if flags & VENDOR_SPECIFIC != 0 {
            let Some((vendor, after)) = data.split_first_chunk() else { break };
            if u32::from_ne_bytes(*vendor) != 0 {
                rest = &rest[padded..];
                continue;
            }
            data = after;
        }
        visit(code, bytes, data)?;
        rest = &rest[padded..];
    }
    if rest.is_empty() { Ok(()) } else { Err(Malformed::AvpLength(rest)) }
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
    let AvpHeader { code, flags, length } = AvpHeader::unpack(head);
    let bytes = run.get(..length)?;
    let body = bytes.get(8..)?;
    // Some stacks leave a group's last member unpadded.
    let padded = run.get(..(length + 3) & !3).unwrap_or(run);
    if flags & VENDOR_SPECIFIC == 0 {
        return Some(Avp { code, vendor: 0, data: body, bytes, padded });
    }
    let (vendor, data) = body.split_first_chunk()?;
    Some(Avp { code, vendor: u32::from_be_bytes(*vendor), data, bytes, padded })
}
