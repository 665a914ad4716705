//! Copies the exchanges that an operator is watching for.

use std::sync::Arc;
use std::time::Duration;

use crate::dictionary::ResultCode;
use crate::records::{Concealment, Filter};
use crate::time::Time;
use crate::wire::Name;

/// How many exchanges a worker copies for one trace between two load samples. The rest are counted.
const PER_INTERVAL: u32 = 100;
/// Longer messages are cut.
const CAPTURED_BYTES: usize = 16 << 10;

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
        filter.fits_peers(self.server.into_iter().chain([self.client]).map(Name::as_str))
            && filter.fits_results(self.answer.into_iter().filter_map(ResultCode::of_answer))
            && filter.fits_request(self.request, &Concealment::Clear)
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
