//! The one pass over a message that finds the few AVPs an agent acts on.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::avp::visit_ietf;
use super::codes::avp;
use super::repeats::is_equal_repeat;
use super::{Avps, Frame, Header, Malformed, Name, Outcome, PartnerId};

/// A longer path is taken for a loop. The bound keeps loop avoidance cheap whatever a peer sends.
const MAX_ROUTE_RECORDS: usize = 32;

/// A request whose header and routing AVPs are sound (RFC 6733 §6.1.9).
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub header: Header,
    pub bytes: &'a [u8],
    pub session_id: Option<&'a [u8]>,
    pub origin_host: &'a [u8],
    pub origin_realm: &'a [u8],
    pub destination_host: Option<&'a [u8]>,
    pub destination_realm: Option<&'a [u8]>,
    pub user_name: Option<&'a [u8]>,
    pub drmp: Option<u32>,
    /// It has an AVP about Load, overload or priority.
    pub has_traffic_avps: bool,
    /// Its destination is no longer the one in `bytes`.
    pub is_readdressed: bool,
    /// It gives a routing AVP more than once, with one value. Only a trusted peer may.
    pub has_repeats: bool,
    /// The partner that sent it, to this node or to another of ours. The border fills it in.
    pub partner: Option<PartnerId>,
    pub route_records: ArrayVec<&'a [u8], MAX_ROUTE_RECORDS>,
}

impl<'a> Request<'a> {
    /// `None` if it is malformed.
    pub fn read(bytes: &'a [u8]) -> Option<Request<'a>> {
        let mut request = Request::default();
        request.scan(Frame::new(bytes)?).ok()?;
        Some(request)
    }

    /// Unlike `salvage` alone, it has the Route-Records of a sound request.
    pub fn read_or_salvage(bytes: &'a [u8]) -> Request<'a> {
        Request::read(bytes).unwrap_or_else(|| Request::salvage(bytes))
    }

    /// As much as can be read of a request that may be malformed or cut short. It is for showing, never for routing.
    pub fn salvage(bytes: &'a [u8]) -> Request<'a> {
        let mut request = Request { header: Header::read(bytes).unwrap_or_default(), bytes, ..Request::default() };
        let mut origin_host = None;
        let mut origin_realm = None;
        let _ = visit_ietf(bytes, |code, _, data| {
            let place = match code {
                avp::SESSION_ID => &mut request.session_id,
                avp::ORIGIN_HOST => &mut origin_host,
                avp::ORIGIN_REALM => &mut origin_realm,
                avp::DESTINATION_HOST => &mut request.destination_host,
                avp::DESTINATION_REALM => &mut request.destination_realm,
                avp::USER_NAME => &mut request.user_name,
                _ => return Ok(()),
            };
            place.get_or_insert(data);
            Ok(())
        });
        request.origin_host = origin_host.unwrap_or_default();
        request.origin_realm = origin_realm.unwrap_or_default();
        request
    }

    /// Fills in an empty request. It is filled in place because it is too large to return cheaply.
    #[inline]
    pub fn scan(&mut self, frame: Frame<'a>) -> Result<(), Malformed<'a>> {
        match self.fill::<false>(frame) {
            Err(Malformed::Repeated(_)) => self.scan_with_repeats(frame),
            scanned => scanned,
        }
    }

    /// The first fault of a request whose sender may not repeat a routing AVP, even with the same value.
    pub fn check_strictly(frame: Frame<'a>) -> Result<(), Malformed<'a>> {
        Request::default().fill::<false>(frame)
    }

    /// A second pass, so that other requests pay nothing for the comparisons.
    #[cold]
    #[inline(never)]
    fn scan_with_repeats(&mut self, frame: Frame<'a>) -> Result<(), Malformed<'a>> {
        *self = Request { has_repeats: true, ..Request::default() };
        self.fill::<true>(frame)
    }

    #[inline(always)]
    fn fill<const ALLOWS_EQUAL_REPEATS: bool>(&mut self, frame: Frame<'a>) -> Result<(), Malformed<'a>> {
        Malformed::check_header(frame)?;
        self.header = frame.header();
        self.bytes = frame.bytes();
        let mut origin_host = None;
        let mut origin_realm = None;
        visit_ietf(
            frame.bytes(),
            #[inline(always)]
            |code, bytes, data| {
                let once = keep_once::<ALLOWS_EQUAL_REPEATS>;
                let name = keep_name::<ALLOWS_EQUAL_REPEATS>;
                match code {
                    avp::SESSION_ID => once(&mut self.session_id, code, bytes, data)?,
                    avp::ORIGIN_HOST => name(&mut origin_host, code, bytes, data)?,
                    avp::ORIGIN_REALM => name(&mut origin_realm, code, bytes, data)?,
                    avp::DESTINATION_REALM => name(&mut self.destination_realm, code, bytes, data)?,
                    // Some clients write an empty Destination-Host to mean none.
                    avp::DESTINATION_HOST if data.is_empty() => {}
                    avp::DESTINATION_HOST => name(&mut self.destination_host, code, bytes, data)?,
                    avp::USER_NAME => {
                        self.user_name.get_or_insert(data);
                    }
                    avp::DRMP => {
                        self.drmp = number(data);
                        self.has_traffic_avps = true;
                    }
                    avp::OC_SUPPORTED_FEATURES | avp::OC_OLR | avp::LOAD => self.has_traffic_avps = true,
                    avp::ROUTE_RECORD => {
                        self.route_records.try_push(data).map_err(|_| Malformed::TooManyRouteRecords)?
                    }
                    _ => {}
                }
                Ok(())
            },
        )?;
        self.origin_host = origin_host.ok_or(Malformed::Missing(avp::ORIGIN_HOST))?;
        self.origin_realm = origin_realm.ok_or(Malformed::Missing(avp::ORIGIN_REALM))?;
        Ok(())
    }
}

/// `bytes` is the whole AVP.
#[inline(always)]
fn keep_once<'a, const ALLOWS_EQUAL_REPEATS: bool>(
    place: &mut Option<&'a [u8]>,
    code: u32,
    bytes: &'a [u8],
    data: &'a [u8],
) -> Result<(), Malformed<'a>> {
    match place.replace(data) {
        None => {}
        Some(first) if ALLOWS_EQUAL_REPEATS && is_equal_repeat(code, first, data) => *place = Some(first),
        Some(_) => return Err(Malformed::Repeated(bytes)),
    }
    Ok(())
}

#[inline(always)]
fn keep_name<'a, const ALLOWS_EQUAL_REPEATS: bool>(
    place: &mut Option<&'a [u8]>,
    code: u32,
    bytes: &'a [u8],
    data: &'a [u8],
) -> Result<(), Malformed<'a>> {
    if !(1..=Name::MAX_BYTES).contains(&data.len()) {
        return Err(Malformed::BadValue(bytes));
    }
    keep_once::<ALLOWS_EQUAL_REPEATS>(place, code, bytes, data)
}

/// An answer whose AVPs can all be walked.
#[derive(Debug)]
pub struct Answer<'a> {
    pub header: Header,
    pub bytes: &'a [u8],
    /// Absent where a vendor's application sends Experimental-Result instead (RFC 6733 §7.6).
    pub result_code: Option<u32>,
    /// Its bytes from the first AVP about Load, overload or priority to the end of the last.
    pub traffic: Option<Range<usize>>,
}

impl<'a> Answer<'a> {
    /// `None` if it is malformed.
    #[inline]
    pub fn read(bytes: &'a [u8]) -> Option<Answer<'a>> {
        Answer::scan(Frame::new(bytes)?).ok()
    }

    #[inline]
    pub fn scan(frame: Frame<'a>) -> Result<Answer<'a>, Malformed<'a>> {
        Malformed::check_header(frame)?;
        let mut result_code = None;
        // The addresses between which the traffic AVPs lie.
        let mut start = usize::MAX;
        let mut end = 0;
        visit_ietf(frame.bytes(), |code, bytes, data| {
            match code {
                avp::RESULT_CODE => result_code = number(data),
                avp::DRMP | avp::OC_SUPPORTED_FEATURES | avp::OC_OLR | avp::LOAD => {
                    start = start.min(bytes.as_ptr().addr());
                    end = bytes.as_ptr_range().end.addr();
                }
                _ => {}
            }
            Ok(())
        })?;
        let base = frame.bytes().as_ptr().addr();
        let traffic = (start < end).then(|| start - base..(end - base).next_multiple_of(4));
        Ok(Answer { header: frame.header(), bytes: frame.bytes(), result_code, traffic })
    }

    #[inline(always)]
    pub fn outcome(&self) -> Outcome {
        match self.result_code {
            Some(code) => Outcome::new(code, false),
            None => self.experimental_outcome().unwrap_or(Outcome::NONE),
        }
    }

    #[inline(never)]
    fn experimental_outcome(&self) -> Option<Outcome> {
        let group = Avps::of(self.bytes).first(avp::EXPERIMENTAL_RESULT)?;
        let code = group.members().first(avp::EXPERIMENTAL_RESULT_CODE)?;
        Some(Outcome::new(code.u32().ok()?, true))
    }
}

#[inline]
fn number(data: &[u8]) -> Option<u32> {
    data.try_into().map(u32::from_be_bytes).ok()
}
