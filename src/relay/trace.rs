//! Copies the exchanges that an operator is watching for.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::directory::Directory;
use super::pending::Transaction;
use super::{REPORT_BACKLOG, Report};
use crate::config::{Check, Pattern};
use crate::peer::PeerId;
use crate::time::Time;
use crate::wire::{Answer, Frame, Name, Request};

/// How many exchanges a worker copies for one trace in each pulse. The rest are counted.
const PER_PULSE: u32 = 100;
/// Longer messages are cut.
const CAPTURED_BYTES: usize = 16 << 10;

/// All that is given must hold.
#[derive(Debug)]
pub struct Filter {
    /// The client or the server.
    pub peer: Option<Pattern>,
    /// The IMSI, or its first digits.
    pub imsi: Option<String>,
    pub session_id: Option<String>,
    /// A Result-Code or an Experimental-Result-Code.
    pub result: Option<u32>,
}

/// How one attempt at a request ended.
#[derive(Debug)]
pub struct Exchange {
    pub at: Time,
    pub elapsed: Duration,
    pub client: Name,
    /// Absent if the request was never sent on.
    pub server: Option<Name>,
    /// Why the server's answer did not go to the client.
    pub note: Option<&'static str>,
    /// The screening check that stopped the request or its answer.
    pub check: Option<Check>,
    pub is_retried: bool,
    /// As the client sent it.
    pub request: Vec<u8>,
    /// As the client was sent it, or if the request is retried, as the server sent it.
    pub answer: Option<Vec<u8>>,
}

/// The traces that are running.
#[derive(Default)]
pub(super) struct Traces(Vec<Trace>);

struct Trace {
    id: u64,
    filter: Arc<Filter>,
    /// Since the last pulse.
    matched: u32,
    dropped: u64,
}

/// An exchange before it is known to be wanted.
pub(super) struct Ending<'a> {
    pub client: PeerId,
    pub attempt: Option<&'a Transaction>,
    pub request: &'a [u8],
    pub answer: Option<&'a [u8]>,
    pub note: Option<&'static str>,
    pub is_retried: bool,
}

impl Filter {
    fn fits(&self, peers: [Option<&Name>; 2], ending: &Ending) -> bool {
        let mut request = Request::default();
        // What was read before a fault can still be matched on.
        let _ = Frame::new(ending.request).map(|frame| request.scan(frame));
        let result = || Answer::scan(Frame::new(ending.answer?)?).ok()?.outcome().code();
        self.peer.as_ref().is_none_or(|pattern| peers.iter().flatten().any(|peer| pattern.matches(peer.as_ref())))
            && self
                .imsi
                .as_ref()
                .is_none_or(|start| request.imsi().is_some_and(|imsi| imsi.starts_with(start.as_bytes())))
            && self.session_id.as_ref().is_none_or(|id| request.session_id == Some(id.as_bytes()))
            && self.result.is_none_or(|code| result() == Some(code))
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
        self.0.extend(filter.map(|filter| Trace { id, filter, matched: 0, dropped: 0 }));
    }

    #[cold]
    pub fn offer(&mut self, ending: &Ending, directory: &Directory, now: Time, reports: &mut VecDeque<Report>) {
        let name = |peer: PeerId| directory.get(peer).map(|peer| &peer.profile.config.host);
        let (Some(client), server) = (name(ending.client), ending.attempt.and_then(|attempt| name(attempt.peer)))
        else {
            return;
        };
        for trace in self.0.iter_mut().filter(|trace| trace.filter.fits([Some(client), server], ending)) {
            trace.matched += 1;
            if trace.matched > PER_PULSE || reports.len() >= REPORT_BACKLOG {
                trace.dropped += 1;
                continue;
            }
            let capture = |message: &[u8]| message[..message.len().min(CAPTURED_BYTES)].to_vec();
            let exchange = Exchange {
                at: now,
                elapsed: Duration::from_micros(ending.attempt.map_or(0, |attempt| attempt.age_in_micros(now))),
                client: client.clone(),
                server: server.cloned(),
                note: ending.note,
                check: None,
                is_retried: ending.is_retried,
                request: capture(ending.request),
                answer: ending.answer.map(capture),
            };
            reports.push_back(Report::Traced(trace.id, Box::new(exchange)));
        }
    }

    pub fn pulse(&mut self, reports: &mut VecDeque<Report>) {
        for trace in &mut self.0 {
            trace.matched = 0;
            if trace.dropped > 0 && reports.len() < REPORT_BACKLOG {
                reports.push_back(Report::Untraced(trace.id, std::mem::take(&mut trace.dropped)));
            }
        }
    }
}
