//! Writes a message onto the end of a buffer.

use std::net::IpAddr;

use bytes::BufMut;

use super::avp::{MANDATORY, VENDOR_SPECIFIC};
use super::{Avp, AvpId, Avps, HEADER_BYTES, Header};

/// A message being written. Its length is filled in when the builder is dropped.
pub struct Builder<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
}

impl<'a> Builder<'a> {
    #[inline]
    pub fn new(out: &'a mut Vec<u8>, header: Header) -> Builder<'a> {
        let start = out.len();
        out.put_slice(&header.to_bytes());
        Builder { out, start }
    }

    /// Goes on with the one message that `out` holds.
    pub fn reopen(out: &'a mut Vec<u8>) -> Builder<'a> {
        Builder { out, start: 0 }
    }

    /// Starts with `message`, byte for byte, but with these flags added and another Hop-by-Hop id.
    #[inline(always)]
    pub fn copy(out: &'a mut Vec<u8>, message: &[u8], flags: u8, hop_by_hop: u32) -> Builder<'a> {
        let start = out.len();
        out.extend_from_slice(message);
        let header = &mut out[start..start + HEADER_BYTES];
        header[4] = message[4] | flags;
        header[12..16].copy_from_slice(&hop_by_hop.to_be_bytes());
        Builder { out, start }
    }

    /// Starts with `message`. `change` may write something else for an AVP, and then returns true.
    pub fn edit<'m>(
        out: &'a mut Vec<u8>,
        message: &'m [u8],
        mut change: impl FnMut(&mut Self, Avp<'m>) -> bool,
    ) -> Builder<'a> {
        let mut builder = Builder::new(out, Header::read(message).unwrap_or_default());
        for avp in Avps::of(message).flatten() {
            let is_replaced = change(&mut builder, avp);
            if !is_replaced {
                builder.encoded(avp.padded);
            }
        }
        builder
    }

    /// Appends an AVP with the code, flags and vendor of `original`, and these parts as its data.
    #[inline(always)]
    pub fn like(&mut self, original: Avp, parts: &[&[u8]]) -> &mut Self {
        self.like_with(original, |data| {
            for part in parts {
                data.raw(part);
            }
        })
    }

    /// The same, with the data or the members that `write` writes.
    pub fn like_with(&mut self, original: Avp, write: impl FnOnce(&mut Self)) -> &mut Self {
        let start = self.out.len();
        self.raw(&original.bytes[..original.bytes.len() - original.data.len()]);
        write(self);
        self.set_length(start + 5, start);
        self.pad(self.out.len() - start);
        self
    }

    /// Appends part of an AVP's data.
    #[inline(always)]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.out.extend_from_slice(bytes);
    }

    /// The AVPs that `write` writes, to be appended to many messages.
    pub fn encode(write: impl FnOnce(&mut Builder)) -> Vec<u8> {
        let mut message = Vec::new();
        write(&mut Builder::new(&mut message, Header::default()));
        message.split_off(HEADER_BYTES)
    }

    /// Appends AVPs that are already encoded, padding the last.
    #[inline(always)]
    pub fn encoded(&mut self, avps: &[u8]) -> &mut Self {
        self.out.extend_from_slice(avps);
        self.pad(avps.len());
        self
    }

    #[inline(always)]
    fn pad(&mut self, written: usize) {
        if !written.is_multiple_of(4) {
            let end = self.out.len() + written.wrapping_neg() % 4;
            self.out.extend_from_slice(&[0; 4]);
            self.out.truncate(end);
        }
    }

    /// Appends an AVP. A plain code is the IETF's, with the M bit.
    #[inline]
    pub fn avp(&mut self, id: impl Into<AvpId>, data: impl AsRef<[u8]>) -> &mut Self {
        let id = id.into();
        let flags = if id.is_mandatory() { MANDATORY } else { 0 };
        let vendor = if id.vendor() == 0 { None } else { Some(id.vendor()) };
        self.put(id.code(), flags, vendor, data.as_ref())
    }

    /// Appends an IETF AVP without the M bit.
    pub fn optional(&mut self, code: u32, data: impl AsRef<[u8]>) -> &mut Self {
        self.avp(AvpId::new(code).optional(), data)
    }

    pub fn u32(&mut self, id: impl Into<AvpId>, value: u32) -> &mut Self {
        self.avp(id, value.to_be_bytes())
    }

    pub fn address(&mut self, code: u32, address: IpAddr) -> &mut Self {
        self.avp(code, super::address::encode(address.to_canonical()))
    }

    /// Appends a Grouped AVP that holds what `members` writes.
    pub fn group(&mut self, id: impl Into<AvpId>, members: impl FnOnce(&mut Self)) -> &mut Self {
        let start = self.out.len();
        self.avp(id, []);
        members(self);
        self.set_length(start + 5, start);
        self
    }

    pub fn optional_group(&mut self, code: u32, members: impl FnOnce(&mut Self)) -> &mut Self {
        self.group(AvpId::new(code).optional(), members)
    }

    /// Appends encoded AVPs, with `patch` written over them at `at`.
    #[inline(always)]
    pub fn patched<const N: usize>(&mut self, avps: &[u8], at: usize, patch: [u8; N]) {
        let at = self.out.len() + at;
        self.out.extend_from_slice(avps);
        self.out[at..at + N].copy_from_slice(&patch);
    }

    #[inline]
    pub fn put(&mut self, code: u32, flags: u8, vendor: Option<u32>, data: &[u8]) -> &mut Self {
        let flags = if vendor.is_some() { flags | VENDOR_SPECIFIC } else { flags };
        let head = if vendor.is_some() { 12 } else { 8 };
        let word = u64::from(code) << 32 | u64::from(flags) << 24 | (head + data.len()) as u64;
        self.out.extend_from_slice(&word.to_be_bytes());
        if let Some(vendor) = vendor {
            self.out.put_u32(vendor);
        }
        self.encoded(data)
    }

    /// Stores the number of bytes written since `start` in the 24-bit field at `field`.
    #[inline]
    fn set_length(&mut self, field: usize, start: usize) {
        let length = (self.out.len() - start) as u32;
        self.out[field..field + 3].copy_from_slice(&length.to_be_bytes()[1..]);
    }
}

impl Drop for Builder<'_> {
    #[inline]
    fn drop(&mut self) {
        self.set_length(self.start + 1, self.start);
    }
}
