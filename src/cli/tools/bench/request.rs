//! One connection's request, encoded once, and the places that change from one copy to the next.

use std::ops::Range;

use crate::endpoint::Originator;
use crate::wire::codes::avp;
use crate::wire::{Avp, AvpId, Avps, Builder, Header, Message, Origin, Request};

const SERIAL_DIGITS: usize = 10;
/// Vendor 32473 is reserved for examples (RFC 5612).
const FILLER: AvpId = AvpId::vendor_specific(1, 32473).optional();
const FILLER_HEADER_BYTES: usize = 12;

pub struct EncodedRequest {
    bytes: Vec<u8>,
    header: Header,
    /// It ends in the serial number.
    session_id: Option<Range<usize>>,
    imsi: Option<Field<u64>>,
    address: Option<Field<u32>>,
}

/// A value that counts up with the subscriber.
struct Field<T> {
    place: Range<usize>,
    first: T,
}

impl EncodedRequest {
    pub fn new(request: &Message, origin: &Origin, size: Option<u32>) -> EncodedRequest {
        let complete = Originator::new(origin.clone()).complete(request);
        let mut bytes = with_room_for_serial(&complete);
        if let Some(missing) = size.and_then(|size| (size as usize).checked_sub(bytes.len() + FILLER_HEADER_BYTES)) {
            Builder::reopen(&mut bytes).avp(FILLER, vec![0; missing]);
        }
        let place = |part: &[u8]| {
            let start = part.as_ptr().addr() - bytes.as_ptr().addr();
            start..start + part.len()
        };
        let imsi = Request::read(&bytes).and_then(|request| request.imsi()).and_then(|digits| {
            let first = str::from_utf8(digits).ok()?.parse().ok()?;
            Some(Field { place: place(digits), first })
        });
        let address = Avps::of(&bytes).first(avp::FRAMED_IP_ADDRESS);
        let address = address.and_then(|address| Some(Field { place: place(address.data), first: address.as_u32()? }));
        EncodedRequest {
            header: Header::read(&bytes).unwrap_or_default(),
            session_id: Avps::of(&bytes).first(avp::SESSION_ID).map(|id| place(id.data)),
            imsi,
            address,
            bytes,
        }
    }

    /// The Hop-by-Hop id is the serial number.
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>, serial: u32, subscriber: u32) {
        let start = out.len();
        out.extend_from_slice(&self.bytes);
        let request = &mut out[start..];
        Header::set_ids(request, serial, self.end_to_end(serial));
        if let Some(place) = &self.session_id {
            write_digits(&mut request[place.end - SERIAL_DIGITS..place.end], serial.into());
        }
        if subscriber == 0 {
            return;
        }
        if let Some(Field { place, first }) = &self.imsi {
            write_digits(&mut request[place.clone()], first + u64::from(subscriber));
        }
        if let Some(Field { place, first }) = &self.address {
            request[place.clone()].copy_from_slice(&first.wrapping_add(subscriber).to_be_bytes());
        }
    }

    /// Whether it answers the request with its own Hop-by-Hop id.
    #[inline]
    pub fn is_answered_by(&self, header: Header, answer: &[u8]) -> bool {
        let has_same_header = header.command == self.header.command
            && header.application == self.header.application
            && header.end_to_end == self.end_to_end(header.hop_by_hop);
        if !has_same_header {
            return false;
        }
        let Some(place) = &self.session_id else { return true };
        let start = &self.bytes[place.start..place.end - SERIAL_DIGITS];
        let mut digits = [0; SERIAL_DIGITS];
        write_digits(&mut digits, header.hop_by_hop.into());
        Avps::of(answer).first(avp::SESSION_ID).is_some_and(|id| id.data.strip_prefix(start) == Some(&digits))
    }

    fn end_to_end(&self, serial: u32) -> u32 {
        self.header.end_to_end.wrapping_add(serial)
    }
}

#[inline]
fn write_digits(place: &mut [u8], mut number: u64) {
    for digit in place.iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
}

/// The request with `;` and zeros after its Session-Id.
fn with_room_for_serial(request: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    Builder::edit(&mut bytes, request, |out: &mut Builder, avp: Avp| {
        let is_session_id = avp.is(avp::SESSION_ID);
        if is_session_id {
            out.like(avp, &[avp.data, b";", &[b'0'; SERIAL_DIGITS]]);
        }
        is_session_id
    });
    bytes
}
