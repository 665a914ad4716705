//! Drives one relay as `worker::driver` does, with queues in place of the ring and the channels.

use std::mem;

use crate::relay::{AcceptedCer, Action, Batch, Command, Opened, Relay, Report};
use crate::time::Time;

/// About what one of the ring's buffers holds, so that some messages straddle two reads.
const READ_BYTES: usize = 16 << 10;

#[derive(Default)]
struct Stream {
    to_relay: Vec<u8>,
    to_peer: Vec<u8>,
    /// The buffer of a send that the next turn completes.
    sending: Option<Vec<u8>>,
}

pub struct Worker {
    relay: Relay,
    /// By slot.
    streams: Vec<Stream>,
    accepted: Vec<(usize, Opened, AcceptedCer)>,
    commands: Vec<Command>,
    /// By the other worker's number.
    batches_in: Vec<Batch>,
    batches_out: Vec<Batch>,
    reports: Vec<Report>,
    actions: Vec<Action>,
    last_turn: Time,
}

impl Worker {
    pub fn new(relay: Relay, workers: usize) -> Worker {
        let batches = || (0..workers).map(|_| Batch::default()).collect();
        Worker {
            relay,
            streams: Vec::new(),
            accepted: Vec::new(),
            commands: Vec::new(),
            batches_in: batches(),
            batches_out: batches(),
            reports: Vec::new(),
            actions: Vec::new(),
            last_turn: Time::START,
        }
    }

    /// Returns the socket's slot.
    pub fn accept(&mut self, opened: Opened, cer: AcceptedCer) -> usize {
        let slot = self.streams.len();
        self.streams.push(Stream::default());
        self.accepted.push((slot, opened, cer));
        slot
    }

    pub fn command(&mut self, command: Command) {
        self.commands.push(command);
    }

    pub fn write(&mut self, slot: usize, bytes: &[u8]) {
        self.streams[slot].to_relay.extend_from_slice(bytes);
    }

    pub fn read(&mut self, slot: usize) -> Vec<u8> {
        mem::take(&mut self.streams[slot].to_peer)
    }

    pub fn batch_for(&mut self, worker: usize) -> &mut Batch {
        &mut self.batches_out[worker]
    }

    /// Leaves an empty batch in its place.
    pub fn take_batch(&mut self, from: usize, batch: &mut Batch) {
        assert!(self.batches_in[from].is_empty(), "workers take turns in order, so the last batch has been read");
        mem::swap(&mut self.batches_in[from], batch);
    }

    pub fn take_reports(&mut self) -> Vec<Report> {
        // Draining keeps the capacity, so that a counted turn does not allocate.
        self.reports.drain(..).collect()
    }

    pub fn has_input(&self) -> bool {
        !self.accepted.is_empty()
            || !self.commands.is_empty()
            || self.batches_in.iter().any(|batch| !batch.is_empty())
            || self.streams.iter().any(|stream| !stream.to_relay.is_empty() || stream.sending.is_some())
    }

    pub fn turn(&mut self, now: Time) {
        self.counted_turn(now);
        for action in self.actions.drain(..) {
            let Action::Send { slot, bytes } = action else { panic!("the relay asks for {action:?}") };
            let stream = &mut self.streams[slot];
            stream.to_peer.extend_from_slice(&bytes);
            stream.sending = Some(bytes);
        }
    }

    /// Every call of the relay is made here. The benchmark gives callgrind this function's name.
    #[inline(never)]
    fn counted_turn(&mut self, now: Time) {
        // A turn takes no time by this clock, so all the time since the last was idle.
        self.relay.begin_turn(now, now - self.last_turn);
        self.last_turn = now;
        self.deliver_input();
        self.relay.end_turn();
        self.collect_output();
        std::hint::black_box(self.relay.deadline());
    }

    fn deliver_input(&mut self) {
        for command in self.commands.drain(..) {
            self.relay.command(command);
        }
        for (slot, opened, cer) in self.accepted.drain(..) {
            self.relay.accepted(slot, opened, cer);
        }
        for (from, batch) in self.batches_in.iter_mut().enumerate() {
            if !batch.is_empty() {
                self.relay.take_over(from, batch);
            }
        }
        for (slot, stream) in self.streams.iter_mut().enumerate() {
            if let Some(buffer) = stream.sending.take() {
                self.relay.sent(slot, buffer);
            }
            for bytes in stream.to_relay.chunks(READ_BYTES) {
                self.relay.receive(slot, bytes);
            }
            stream.to_relay.clear();
        }
    }

    fn collect_output(&mut self) {
        for (worker, filled) in self.relay.outbox().filled() {
            mem::swap(&mut self.batches_out[worker], filled);
        }
        self.relay.poll_reports(|report| {
            self.reports.push(report);
            Ok(())
        });
        while let Some(action) = self.relay.poll_action() {
            self.actions.push(action);
        }
    }
}
