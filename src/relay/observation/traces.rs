//! Copies the exchanges that an operator is watching for.

use std::sync::Arc;
use std::time::Duration;

use crate::config::{IdentityPattern, Pattern, ResultFilter};
use crate::dictionary::ResultCode;
use crate::time::Time;
use crate::wire::{Frame, Name, Request, Subscriber};

/// How many exchanges a worker copies for one trace between two load samples. The rest are counted.
const PER_INTERVAL: u32 = 100;
/// Longer messages are cut.
const CAPTURED_BYTES: usize = 16 << 10;

/// All that is given must hold.
#[derive(Debug)]
pub struct Filter {
    /// The client or the server.
    pub peer: Option<Pattern>,
    /// The IMSI, or its first digits.
    pub imsi: Option<String>,
    /// The MSISDN, or its first digits.
    pub msisdn: Option<String>,
    pub public_identity: Option<IdentityPattern>,
    pub session_id: Option<String>,
    pub result: Option<ResultFilter>,
}

impl Filter {
    fn fits_subscriber(&self, request: &Request) -> bool {
        let wanted = Subscriber::described(self.imsi.as_deref(), self.msisdn.as_deref(), None);
        let subscriber = request.subscriber();
        let has_imsi = |given: &String| {
            let start = wanted.imsi().unwrap_or(given.as_bytes());
            subscriber.imsi_or_user_id().is_some_and(|imsi| imsi.starts_with(start))
        };
        let has_msisdn =
            subscriber.msisdn().zip(wanted.msisdn()).is_some_and(|(msisdn, start)| msisdn.starts_with(start));
        let has_identity = |pattern: &IdentityPattern| {
            let mut is_found = false;
            request.visit_public_identities(|identity| is_found |= pattern.matches(identity));
            is_found
        };
        self.imsi.as_ref().is_none_or(has_imsi)
            && (self.msisdn.is_none() || has_msisdn)
            && self.public_identity.as_ref().is_none_or(has_identity)
    }
}

/// How one attempt at a request ended.
#[derive(Debug)]
pub struct Exchange {
    pub at: Time,
    pub elapsed: Duration,
    pub client: Name,
    /// Absent if the request was never sent on.
    pub server: Option<Name>,
    /// Why the client did not get a server's answer.
    pub note: Option<&'static str>,
    /// The screening check or rule that stopped the request or its answer.
    pub check: Option<String>,
    pub is_retried: bool,
    /// As the client sent it.
    pub request: Vec<u8>,
    /// As the client was sent it, or if it was not, as the server sent it.
    pub answer: Option<Vec<u8>>,
}

/// An `Exchange` before it is known to be wanted.
pub struct Candidate<'a> {
    pub at: Time,
    pub elapsed: Duration,
    pub client: &'a Name,
    pub server: Option<&'a Name>,
    pub note: Option<&'static str>,
    pub check: Option<&'a str>,
    pub is_retried: bool,
    pub request: &'a [u8],
    pub answer: Option<&'a [u8]>,
}

/// The traces that are running.
#[derive(Default)]
pub struct Traces(Vec<Trace>);

struct Trace {
    id: u64,
    filter: Arc<Filter>,
    /// In this interval.
    copied: u32,
    dropped: u64,
}

impl Candidate<'_> {
    fn fits(&self, filter: &Filter) -> bool {
        let mut request = Request::default();
        if let Some(frame) = Frame::new(self.request) {
            // What was read before a fault can still be matched on.
            let _ = request.scan(frame);
        }
        let has_peer = |pattern: &Pattern| {
            pattern.matches(self.client.as_ref()) || self.server.is_some_and(|server| pattern.matches(server.as_ref()))
        };
        let has_result = |wanted: ResultFilter| {
            self.answer.and_then(ResultCode::of_answer).is_some_and(|result| wanted.fits(result))
        };
        filter.peer.as_ref().is_none_or(has_peer)
            && filter.fits_subscriber(&request)
            && filter.session_id.as_ref().is_none_or(|id| request.session_id == Some(id.as_bytes()))
            && filter.result.is_none_or(has_result)
    }

    fn copy(&self) -> Exchange {
        let capture = |message: &[u8]| message[..message.len().min(CAPTURED_BYTES)].to_vec();
        Exchange {
            at: self.at,
            elapsed: self.elapsed,
            client: self.client.clone(),
            server: self.server.cloned(),
            note: self.note,
            check: self.check.map(String::from),
            is_retried: self.is_retried,
            request: capture(self.request),
            answer: self.answer.map(capture),
        }
    }
}

impl Traces {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// With `None`, ends the trace.
    pub fn set(&mut self, id: u64, filter: Option<Arc<Filter>>) {
        self.0.retain(|trace| trace.id != id);
        if let Some(filter) = filter {
            self.0.push(Trace { id, filter, copied: 0, dropped: 0 });
        }
    }

    /// Calls `report` for each trace that wants the exchange, unless there is no room for it.
    pub fn offer(&mut self, candidate: &Candidate, has_room: bool, mut report: impl FnMut(u64, Exchange)) {
        for trace in self.0.iter_mut().filter(|trace| candidate.fits(&trace.filter)) {
            if has_room && trace.copied < PER_INTERVAL {
                trace.copied += 1;
                report(trace.id, candidate.copy());
            } else {
                trace.dropped += 1;
            }
        }
    }

    pub fn begin_interval(&mut self) {
        for trace in &mut self.0 {
            trace.copied = 0;
        }
    }

    /// Each trace that has left exchanges out, and how many.
    pub fn take_dropped(&mut self) -> impl Iterator<Item = (u64, u64)> {
        let short = self.0.iter_mut().filter(|trace| trace.dropped > 0);
        short.map(|trace| (trace.id, std::mem::take(&mut trace.dropped)))
    }
}
