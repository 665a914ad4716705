//! One connection's request, encoded once, and the places that change from one copy to the next.

use std::ops::Range;

use crate::endpoint::Stamps;
use crate::wire::codes::avp;
use crate::wire::{Avp, AvpId, Avps, Builder, Header, Message, Origin, Request};

const SERIAL_DIGITS: usize = 10;
/// Vendor 32473 is reserved for examples (RFC 5612).
const FILLER: AvpId = AvpId::vendor_specific(1, 32473).optional();

pub struct Pattern {
    bytes: Vec<u8>,
    pub header: Header,
    /// It ends in the serial number.
    session_id: Option<Range<usize>>,
    /// Each with its first value.
    imsi: Option<(Range<usize>, u64)>,
    address: Option<(Range<usize>, u32)>,
}

impl Pattern {
    pub fn new(request: &Message, origin: &Origin, size: Option<u32>) -> Pattern {
        let (stamps, mut request) = (Stamps::new(origin.clone()), request.clone());
        let mut bytes = stamps.complete(request.remove(avp::SESSION_ID).remove(avp::ORIGIN_HOST));
        let lengthen = |out: &mut Builder, avp: Avp| {
            avp.is(avp::SESSION_ID).then(|| _ = out.like(avp, &[avp.data, b";", &[b'0'; SERIAL_DIGITS]])).is_some()
        };
        bytes = Message::written(|out| drop(Builder::edit(out, &bytes, lengthen))).as_bytes().to_vec();
        if let Some(missing) = size.and_then(|size| (size as usize).checked_sub(bytes.len() + 12)) {
            Builder::reopen(&mut bytes).avp(FILLER, vec![0; missing]);
        }
        let place = |part: &[u8]| {
            let start = part.as_ptr().addr() - bytes.as_ptr().addr();
            start..start + part.len()
        };
        let imsi = Request::read(&bytes).and_then(|request| request.imsi());
        let address = Avps::of(&bytes).first(avp::FRAMED_IP_ADDRESS);
        Pattern {
            header: Header::read(&bytes).unwrap_or_default(),
            session_id: Avps::of(&bytes).first(avp::SESSION_ID).map(|id| place(id.data)),
            imsi: imsi.and_then(|digits| Some((place(digits), str::from_utf8(digits).ok()?.parse().ok()?))),
            address: address.and_then(|address| Some((place(address.data), address.as_u32()?))),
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
        if subscriber > 0 {
            self.imsi
                .iter()
                .for_each(|(place, first)| write_digits(&mut request[place.clone()], first + u64::from(subscriber)));
            self.address.iter().for_each(|(place, first)| {
                request[place.clone()].copy_from_slice(&first.wrapping_add(subscriber).to_be_bytes())
            });
        }
    }

    /// Whether it answers the request with its own Hop-by-Hop id.
    #[inline]
    pub fn is_answered_by(&self, header: Header, answer: &[u8]) -> bool {
        let has_session = |place: &Range<usize>| {
            let (mut digits, start) = ([0; SERIAL_DIGITS], &self.bytes[place.start..place.end - SERIAL_DIGITS]);
            write_digits(&mut digits, header.hop_by_hop.into());
            Avps::of(answer).first(avp::SESSION_ID).is_some_and(|id| id.data.strip_prefix(start) == Some(&digits))
        };
        (header.command, header.application, header.end_to_end)
            == (self.header.command, self.header.application, self.end_to_end(header.hop_by_hop))
            && self.session_id.as_ref().is_none_or(has_session)
    }

    fn end_to_end(&self, serial: u32) -> u32 {
        self.header.end_to_end.wrapping_add(serial)
    }
}

#[inline]
fn write_digits(place: &mut [u8], mut number: u64) {
    for digit in place.iter_mut().rev() {
        (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
    }
}
