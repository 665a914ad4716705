//! Cuts a byte stream into messages.

use super::header::VERSION;
use super::{HEADER_BYTES, Header};

/// How much of an oversized message is kept: enough to echo its Session-Id in the refusal.
const KEPT_OF_OVERSIZED: usize = 1024;
const KEPT_BUFFER_BYTES: usize = 4096;

/// A message, or the start of one that is too long to keep. It has a whole header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a>(&'a [u8]);

impl<'a> Frame<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Option<Frame<'a>> {
        (bytes.len() >= HEADER_BYTES).then_some(Frame(bytes))
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    #[inline]
    pub fn header(self) -> Header {
        Header::read(self.0).unwrap_or_default()
    }

    #[inline]
    pub fn is_whole(self) -> bool {
        self.header().length as usize == self.0.len()
    }
}

/// The next message's length cannot be trusted, so the connection is unusable (RFC 6733 §2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FramingLost;

/// Hands out messages in place, and copies only those that straddle two reads.
#[derive(Debug, Default)]
pub struct Framer {
    partial: Vec<u8>,
    /// `partial` was handed out by the last call.
    is_handed_out: bool,
    to_skip: usize,
}

impl Framer {
    /// Takes the next message off `input`. `None` means that `input` is used up.
    #[inline]
    pub fn next<'a, 'input: 'a>(
        &'a mut self,
        input: &mut &'input [u8],
        limit: usize,
    ) -> Result<Option<Frame<'a>>, FramingLost> {
        if self.is_handed_out {
            self.is_handed_out = false;
            self.partial.clear();
        }
        if self.partial.is_empty()
            && self.to_skip == 0
            && let Some(header) = Header::read(input)
            && header.version == VERSION
            && (HEADER_BYTES..=limit).contains(&(header.length as usize))
            && let Some((bytes, rest)) = input.split_at_checked(header.length as usize)
        {
            *input = rest;
            return Ok(Some(Frame(bytes)));
        }
        self.reassemble(input, limit)
    }

    /// What its buffer takes beyond that of an idle link.
    #[inline]
    pub fn surplus(&self) -> usize {
        self.partial.capacity().saturating_sub(KEPT_BUFFER_BYTES)
    }

    /// Shrinks the buffer to what ordinary messages need, unless part of one waits in it.
    pub fn trim(&mut self) {
        if self.partial.is_empty() {
            self.partial.shrink_to(KEPT_BUFFER_BYTES);
        }
    }

    fn reassemble(&mut self, input: &mut &[u8], limit: usize) -> Result<Option<Frame<'_>>, FramingLost> {
        let skipped = take(input, self.to_skip);
        self.to_skip -= skipped.len();
        self.fill_to(HEADER_BYTES, input);
        let Some(header) = Header::read(&self.partial) else { return Ok(None) };
        let length = header.length as usize;
        let oversized = length > limit;
        // One odd field earns an error answer. An odd version and an odd length are not a header.
        let odd_length = oversized || !length.is_multiple_of(4);
        if length < HEADER_BYTES || (header.version != VERSION && odd_length) {
            return Err(FramingLost);
        }
        let wanted = if oversized { limit.min(KEPT_OF_OVERSIZED) } else { length };
        self.fill_to(wanted, input);
        if self.partial.len() < wanted {
            return Ok(None);
        }
        // A lower limit may have been set since the message began, with more than `wanted` already here.
        self.to_skip = length - self.partial.len();
        self.is_handed_out = true;
        Ok(Some(Frame(&self.partial)))
    }

    fn fill_to(&mut self, length: usize, input: &mut &[u8]) {
        let missing = length.saturating_sub(self.partial.len());
        let taken = take(input, missing);
        self.partial.extend_from_slice(taken);
    }
}

fn take<'a>(input: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (taken, rest) = input.split_at(most.min(input.len()));
    *input = rest;
    taken
}
