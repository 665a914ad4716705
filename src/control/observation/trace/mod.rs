//! The traces that operators are watching. A slow reader loses exchanges, and is told how many.

mod packets;
mod text;

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::pcapng;
use crate::config::{IdentityPattern, Pattern, ResultFilter, Span};
use crate::records::Filter;
use crate::relay::Exchange;

const MAX_TRACES: usize = 4;
/// How many exchanges may wait for one reader.
const QUEUE: usize = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    #[default]
    Text,
    Json,
    Pcapng,
}

/// What an operator asks to see. All the filters that are given must hold.
#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct TraceRequest {
    /// Only requests from or to this peer, or the peers that fit a pattern such as *.example.net or hss*
    #[arg(long, value_name = "HOST")]
    pub peer: Option<Pattern>,
    /// Only this IMSI, or those that begin with these digits
    #[arg(long)]
    pub imsi: Option<String>,
    /// Only this MSISDN, or those that begin with these digits
    #[arg(long)]
    pub msisdn: Option<String>,
    /// Only this SIP or tel URI, in which one * may stand for any text
    #[arg(long, value_name = "URI")]
    pub public_identity: Option<IdentityPattern>,
    /// Only this session
    #[arg(long)]
    pub session_id: Option<String>,
    /// Only this Result-Code or Experimental-Result-Code. For one of the two, write plain_5004 or experimental_5004
    #[arg(long, value_name = "CODE")]
    pub result: Option<ResultFilter>,
    /// How to write each transaction
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// End after this many exchanges
    #[arg(long)]
    pub count: Option<u64>,
    /// End after a time such as 30s
    #[arg(long)]
    pub duration: Option<Span>,
}

impl TraceRequest {
    pub fn filter(self) -> Filter {
        Filter {
            peer: self.peer.map(Pattern::for_searching),
            imsi: self.imsi,
            msisdn: self.msisdn,
            public_identity: self.public_identity,
            session_id: self.session_id,
            result: self.result,
        }
    }
}

struct Trace {
    format: Format,
    output: mpsc::Sender<Vec<u8>>,
    /// How many more exchanges it is to have.
    remaining: u64,
    /// Since the reader was last told.
    dropped: u64,
}

#[derive(Default)]
pub struct Traces {
    dropped: u64,
    running: BTreeMap<u64, Trace>,
    /// Those that have all they wanted, but that the workers still run.
    finished: Vec<u64>,
    last_id: u64,
}

impl Traces {
    pub fn start(&mut self, format: Format, count: Option<u64>) -> Result<(u64, mpsc::Receiver<Vec<u8>>), String> {
        if self.running.len() >= MAX_TRACES {
            return Err(format!("{MAX_TRACES} traces are running already"));
        }
        let (output, reader) = mpsc::channel(QUEUE);
        if format == Format::Pcapng {
            let _ = output.try_send(pcapng::start());
        }
        self.last_id += 1;
        self.running.insert(self.last_id, Trace { format, output, remaining: count.unwrap_or(u64::MAX), dropped: 0 });
        Ok((self.last_id, reader))
    }

    pub fn deliver(&mut self, id: u64, exchange: &Exchange, at: SystemTime) {
        let Some(trace) = self.running.get_mut(&id) else { return };
        let Ok(permit) = trace.output.try_reserve() else {
            trace.dropped += 1;
            self.dropped += 1;
            return;
        };
        let chunk = match trace.format {
            Format::Text => text::lines(exchange, at, trace.dropped).into(),
            Format::Json => format!("{}\n", text::object(exchange, at, trace.dropped)).into(),
            Format::Pcapng => packets::packets(exchange, at, trace.dropped),
        };
        permit.send(chunk);
        trace.dropped = 0;
        trace.remaining = trace.remaining.saturating_sub(1);
        if trace.remaining == 0 {
            self.running.remove(&id);
            self.finished.push(id);
        }
    }

    pub fn note_dropped(&mut self, id: u64, count: u64) {
        if let Some(trace) = self.running.get_mut(&id) {
            trace.dropped += count;
            self.dropped += count;
        }
    }

    /// Exchanges that were left out, over all traces so far.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// The traces that are complete or that nobody reads any more, which the workers must be told to end.
    pub fn take_finished(&mut self) -> Vec<u64> {
        let abandoned = self.running.extract_if(.., |_, trace| trace.output.is_closed());
        let mut ids: Vec<_> = abandoned.map(|(id, _)| id).collect();
        ids.append(&mut self.finished);
        ids
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::time::Time;

    fn deliver(traces: &mut Traces, id: u64) {
        let exchange = Exchange {
            at: Time::START,
            elapsed: Duration::ZERO,
            client: "mme.example.net".parse().unwrap(),
            server: None,
            note: None,
            check: None,
            is_retried: false,
            request: Vec::new(),
            answer: None,
        };
        traces.deliver(id, &exchange, SystemTime::UNIX_EPOCH);
    }

    #[test]
    fn a_slow_reader_is_told_how_many_exchanges_it_lost() {
        let mut traces = Traces::default();
        let (id, mut reader) = traces.start(Format::Text, None).unwrap();
        for _ in 0..QUEUE + 2 {
            deliver(&mut traces, id);
        }
        traces.note_dropped(id, 3);
        for _ in 0..QUEUE {
            reader.try_recv().unwrap();
        }
        deliver(&mut traces, id);
        assert!(reader.try_recv().unwrap().starts_with(b"(5 exchanges dropped)"));
        assert_eq!(traces.dropped(), 5);
    }

    #[test]
    fn a_trace_ends_with_its_count_or_its_reader() {
        let mut traces = Traces::default();
        let (counted, _reader) = traces.start(Format::Json, Some(1)).unwrap();
        let (abandoned, reader) = traces.start(Format::Json, None).unwrap();
        assert!(traces.take_finished().is_empty());
        deliver(&mut traces, counted);
        drop(reader);
        assert_eq!(traces.take_finished(), [abandoned, counted]);
    }
}
