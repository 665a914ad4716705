//! A worker's loop: a turn of work, then a wait.

use std::io;
use std::time::{Duration, Instant};

use super::{Order, WorkerEnd};
use crate::peer::Cause;
use crate::relay::{Action, Relay};
use crate::time::Time;
use crate::transport::{Completion, Driver, Sockets};

/// How soon to try again when a channel was full.
const RETRY: Duration = Duration::from_micros(100);

struct Worker<D> {
    relay: Relay,
    sockets: Sockets<D>,
    end: WorkerEnd,
    exiting: bool,
}

pub fn run(relay: Relay, driver: impl Driver, end: WorkerEnd, epoch: Instant) -> io::Result<()> {
    let doorbell = end.doorbell();
    let mut worker = Worker { relay, sockets: Sockets::new(driver), end, exiting: false };
    let clock = || Time::START + epoch.elapsed();
    let mut last_event = Time::START;
    let mut waiting_since = None;
    loop {
        // A turn takes socket events, then counts the batches from other workers, then reads its orders, and handles
        // them in the opposite order. So whatever caused a message is known before that message is seen.
        let had_events = worker.sockets.reap()?;
        let now = clock();
        let idle = waiting_since.map_or(Duration::ZERO, |since| now - since);
        waiting_since = None;
        let all_sent = worker.turn(now, idle);
        if had_events {
            last_event = now;
        }

        let has_more = worker.sockets.submit()?;
        if worker.exiting && worker.sockets.is_empty() {
            break;
        }
        if has_more {
            continue;
        }

        let mut now = clock();
        waiting_since = Some(now);
        let poll_until = (last_event + worker.relay.busy_poll()).min(worker.relay.deadline());
        if all_sent && now < poll_until {
            while now < poll_until && worker.unread() == 0 {
                let has_completion = worker.sockets.poll()?;
                if has_completion {
                    break;
                }
                now = clock();
            }
            continue;
        }

        doorbell.listen();
        let timeout = match worker.unread() {
            0 if all_sent => worker.relay.deadline().min(worker.sockets.deadline()) - now,
            0 => RETRY,
            _ => Duration::ZERO,
        };
        worker.sockets.wait(timeout)?;
        doorbell.stop_listening();
    }
    worker.relay.records().flush();
    worker.end.send_all(&mut worker.relay);
    Ok(())
}

impl<D: Driver> Worker<D> {
    fn unread(&self) -> usize {
        self.end.waiting_transfers() + self.end.orders.len() + usize::from(self.end.has_store_replies())
    }

    /// Returns false if a channel was too full to take everything.
    fn turn(&mut self, now: Time, idle: Duration) -> bool {
        let transfers = self.end.waiting_transfers();
        self.relay.begin_turn(now, idle);
        while let Ok(order) = self.end.orders.try_recv() {
            self.handle_order(order);
        }
        self.end.receive_store_replies(&mut self.relay);
        self.end.receive_transfers(transfers, &mut self.relay);
        self.sockets.dispatch(|slot, completion| match completion {
            Completion::Received(bytes) => self.relay.receive(slot, bytes),
            Completion::Sent(buffer) => self.relay.sent(slot, buffer),
            Completion::Secured => self.relay.secured(slot),
            Completion::NearRecordLimit => self.relay.renew(slot),
            Completion::Restarted => self.relay.closed(slot, Cause::AssociationRestarted),
            Completion::Ended(None) => self.relay.closed(slot, Cause::Closed),
            Completion::Ended(Some(error)) => self.relay.closed(slot, Cause::Transport(error.to_string())),
        });
        self.relay.end_turn();
        let all_sent = self.end.send_all(&mut self.relay);
        while let Some(action) = self.relay.poll_action() {
            match action {
                Action::Send { slot, bytes } => self.sockets.send(slot, bytes),
                Action::SetDscp { slot, dscp } => self.sockets.set_dscp(slot, dscp),
                Action::Secure { slot, clear } => self.sockets.secure(slot, clear),
                Action::Close { slot, rest } => self.sockets.close(slot, rest, now),
            }
        }
        self.sockets.expire(now);
        all_sent
    }

    fn handle_order(&mut self, order: Order) {
        match order {
            Order::Command(command) => self.relay.command(command),
            Order::Accepted(socket, opened, cer) => {
                let slot = self.sockets.open(socket);
                self.relay.accepted(slot, opened, *cer);
            }
            Order::Connected(socket, opened, dial) => {
                let slot = self.sockets.open(socket);
                self.relay.connected(slot, opened, dial);
            }
            Order::Exit => self.exiting = true,
        }
    }
}
