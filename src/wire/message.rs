//! A message for library users. It is its bytes.

use std::fmt;

use super::codes::{VENDOR_3GPP, avp};
use super::edit::{Reach, edit_at, set_at};
use super::{Answer, Avp, AvpId, Avps, Builder, Frame, Header, MAX_MESSAGE_BYTES, Malformed, flags};

/// A Diameter request or answer.
///
/// ```
/// use ringroad::{AvpId, Message};
///
/// let mut request = Message::request(16777251, 318);
/// request.push(AvpId::USER_NAME, "001010123456789").push_group(AvpId::of_3gpp(1408), |group| {
///     group.push_u32(AvpId::of_3gpp(1410), 1);
/// });
/// let read = Message::from_bytes(request.as_bytes().to_vec())?;
/// assert_eq!(read.text(AvpId::USER_NAME), Some("001010123456789"));
/// assert_eq!(read.find(AvpId::of_3gpp(1408)).and_then(|group| group.find(AvpId::of_3gpp(1410))?.as_u32()), Some(1));
/// # Ok::<(), ringroad::InvalidMessage>(())
/// ```
///
/// # Panics
///
/// The methods that add to it panic if it would pass the 16 MiB that a header can state.
#[derive(Clone, PartialEq, Eq)]
pub struct Message {
    bytes: Vec<u8>,
}

/// Why bytes are not a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidMessage(&'static str);

impl Message {
    /// A proxiable request with no AVPs.
    pub fn request(application: u32, command: u32) -> Message {
        let flags = flags::REQUEST | flags::PROXIABLE;
        let header = Header { flags, application, command: command & 0xff_ffff, ..Header::default() };
        Message::written(|out| drop(Builder::new(out, header)))
    }

    /// Takes one whole message whose top-level AVPs can be read.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Message, InvalidMessage> {
        let frame = Frame::new(&bytes).filter(|frame| frame.is_whole());
        let frame = frame.ok_or(InvalidMessage("the length is not the one in the header"))?;
        Answer::scan(frame).map_err(|fault: Malformed| InvalidMessage(fault.text()))?;
        Ok(Message { bytes })
    }

    /// As it is sent.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The Application-ID.
    pub fn application(&self) -> u32 {
        self.header().application
    }

    /// The Command Code.
    pub fn command(&self) -> u32 {
        self.header().command
    }

    /// The R bit.
    pub fn is_request(&self) -> bool {
        self.header().has(flags::REQUEST)
    }

    /// The T bit: the request may have been seen before.
    pub fn is_retransmitted(&self) -> bool {
        self.header().has(flags::RETRANSMITTED)
    }

    /// The Result-Code.
    pub fn result_code(&self) -> Option<u32> {
        self.find(avp::RESULT_CODE)?.as_u32()
    }

    /// The Experimental-Result-Code, which vendors' applications may send in place of a Result-Code.
    pub fn experimental_result_code(&self) -> Option<u32> {
        self.find(avp::EXPERIMENTAL_RESULT)?.find(avp::EXPERIMENTAL_RESULT_CODE)?.as_u32()
    }

    /// The top-level AVPs.
    pub fn avps(&self) -> impl Iterator<Item = Avp<'_>> {
        Avps::of(&self.bytes).flatten()
    }

    /// The first top-level AVP of this kind.
    pub fn find(&self, id: impl Into<AvpId>) -> Option<Avp<'_>> {
        Avps::of(&self.bytes).first(id)
    }

    /// The same, if its data is UTF-8.
    pub fn text(&self, id: impl Into<AvpId>) -> Option<&str> {
        self.find(id)?.as_text()
    }

    /// Appends an AVP.
    pub fn push(&mut self, id: impl Into<AvpId>, data: impl AsRef<[u8]>) -> &mut Message {
        self.append(|message| {
            message.avp(id, data);
        })
    }

    /// Appends an Unsigned32 or an Enumerated.
    pub fn push_u32(&mut self, id: impl Into<AvpId>, value: u32) -> &mut Message {
        self.push(id, value.to_be_bytes())
    }

    /// Appends a Grouped AVP, whose members are what `members` pushes.
    pub fn push_group(&mut self, id: impl Into<AvpId>, members: impl FnOnce(&mut Message)) -> &mut Message {
        let mut group = Message::request(0, 0);
        members(&mut group);
        self.push(id, &group.bytes[super::HEADER_BYTES..])
    }

    /// Replaces the data of each top-level AVP of this kind where it stands, or appends one.
    pub fn set(&mut self, id: impl Into<AvpId>, data: impl AsRef<[u8]>) -> &mut Message {
        self.rewrite(|out, old| set_at(out, old, &[id.into()], data.as_ref()))
    }

    /// Removes each top-level AVP of this kind.
    pub fn remove(&mut self, id: impl Into<AvpId>) -> &mut Message {
        self.rewrite(|out, old| edit_at(out, old, &[id.into()], Reach::Each, |_, _| {}))
    }

    /// Gives an answer this Result-Code, and the E bit if that is a protocol error.
    pub fn set_result_code(&mut self, code: u32) -> &mut Message {
        self.rewrite(|out, old| with_result(out, old, code, false))
    }

    /// Gives an answer this Experimental-Result-Code of 3GPP's, in place of its Result-Code.
    pub fn set_experimental_result_code(&mut self, code: u32) -> &mut Message {
        self.rewrite(|out, old| with_result(out, old, code, true))
    }

    /// `write` must write one whole message.
    pub(crate) fn written(write: impl FnOnce(&mut Vec<u8>)) -> Message {
        let mut message = Message { bytes: Vec::new() };
        message.refill(write);
        message
    }

    /// The same, in the buffer that this one has.
    pub(crate) fn refill(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> &mut Message {
        self.bytes.clear();
        write(&mut self.bytes);
        self
    }

    /// Appends it with the identifiers of `original`, which it has lost if a user put another in its place.
    pub(crate) fn write_as(&self, original: Header, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.bytes);
        Header::set_ids(&mut out[start..], original.hop_by_hop, original.end_to_end);
    }

    pub(crate) fn header(&self) -> Header {
        Header::read(&self.bytes).unwrap_or_default()
    }

    fn append(&mut self, write: impl FnOnce(&mut Builder)) -> &mut Message {
        write(&mut Builder::reopen(&mut self.bytes));
        self.assert_length()
    }

    fn assert_length(&mut self) -> &mut Message {
        assert!(self.bytes.len() <= MAX_MESSAGE_BYTES, "the message is too long for Diameter");
        self
    }

    fn rewrite(&mut self, write: impl FnOnce(&mut Vec<u8>, &[u8])) -> &mut Message {
        thread_local!(static SPARE: std::cell::Cell<Vec<u8>> = const { std::cell::Cell::new(Vec::new()) });
        let old = std::mem::replace(&mut self.bytes, SPARE.take());
        self.refill(|out| write(out, &old));
        SPARE.set(old);
        self.assert_length()
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Message").field("header", &self.header()).field("avps", &Vec::from_iter(self.avps())).finish()
    }
}

/// Writes `answer` with another result where its own stood.
pub fn with_result(out: &mut Vec<u8>, answer: &[u8], code: u32, is_experimental: bool) {
    let header = Header::read(answer).unwrap_or_default();
    let error = if code / 1000 == 3 && !is_experimental { flags::ERROR } else { 0 };
    let mut out = Builder::new(out, Header { flags: header.flags & !flags::ERROR | error, ..header });
    let is_result = |avp: &Avp| avp.is(avp::RESULT_CODE) || avp.is(avp::EXPERIMENTAL_RESULT);
    let mut avps = Avps::of(answer).flatten();
    for avp in avps.by_ref() {
        if is_result(&avp) {
            break;
        }
        out.encoded(avp.padded);
    }
    if is_experimental {
        out.group(avp::EXPERIMENTAL_RESULT, |group| {
            group.u32(avp::VENDOR_ID, VENDOR_3GPP).u32(avp::EXPERIMENTAL_RESULT_CODE, code);
        });
    } else {
        out.u32(avp::RESULT_CODE, code);
    }
    for avp in avps.filter(|avp| !is_result(avp)) {
        out.encoded(avp.padded);
    }
}
