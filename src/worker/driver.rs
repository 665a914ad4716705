//! A worker's loop: a turn of work, then a wait.

use std::io;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use futures_lite::FutureExt;
use glommio::io::PollableFd;

use super::{Order, WorkerEnd};
use crate::peer::Cause;
use crate::relay::{Action, Relay};
use crate::time::Time;
use crate::transport::{Completion, Ring};

/// After traffic, the worker waits this long in its own ring before it lets the executor park the
/// thread. Parking takes several system calls and allocates, which a message must not pay for.
const PARK_DELAY: Duration = Duration::from_millis(20);
/// How soon to try again when a channel was full.
const RETRY: Duration = Duration::from_micros(100);

struct Driver {
    relay: Relay,
    ring: Ring,
    end: WorkerEnd,
    exiting: bool,
}

pub async fn run(relay: Relay, ring: Ring, end: WorkerEnd, epoch: Instant) -> io::Result<()> {
    let completions = PollableFd::new(ring.as_raw_fd())?;
    let doorbell = end.doorbell();
    let mut driver = Driver { relay, ring, end, exiting: false };
    let clock = || Time::START + epoch.elapsed();
    let mut last_event = Time::START;
    let mut waiting_since = None;
    while !(driver.exiting && driver.ring.is_empty()) {
        // A turn takes socket events, then counts the batches from other workers, then reads its orders, and handles
        // them in the opposite order. So whatever caused a message is known before that message is seen.
        let had_events = driver.ring.reap();
        let now = clock();
        let idle = waiting_since.map_or(Duration::ZERO, |since| now - since);
        waiting_since = None;
        let all_sent = driver.turn(now, idle);
        if had_events {
            last_event = now;
        }

        let has_more = driver.ring.submit()?;
        if has_more {
            continue;
        }

        let mut now = clock();
        waiting_since = Some(now);
        let poll_until = (last_event + driver.relay.busy_poll()).min(driver.relay.deadline());
        if all_sent && now < poll_until {
            while now < poll_until && driver.unread() == 0 {
                let has_completion = driver.ring.poll()?;
                if has_completion {
                    break;
                }
                now = clock();
            }
            continue;
        }

        doorbell.listen();
        let timeout = match driver.unread() {
            0 if all_sent => driver.relay.deadline() - now,
            0 => RETRY,
            _ => Duration::ZERO,
        };
        if now < last_event + PARK_DELAY || timeout <= RETRY {
            driver.ring.wait(timeout.min(PARK_DELAY))?;
        } else {
            let timer = async {
                glommio::timer::sleep(timeout).await;
                Ok(())
            };
            completions.readable().or(timer).await?;
        }
        doorbell.stop_listening();
    }
    driver.relay.records().flush();
    driver.end.send_all(&mut driver.relay);
    Ok(())
}

impl Driver {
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
        self.ring.dispatch(|slot, completion| match completion {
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
                Action::Send { slot, bytes } => self.ring.send(slot, bytes),
                Action::SetDscp { slot, dscp } => self.ring.set_dscp(slot, dscp),
                Action::Secure { slot, clear } => self.ring.secure(slot, clear),
                Action::Close { slot, rest } => self.ring.close(slot, rest, now),
            }
        }
        self.ring.expire(now);
        all_sent
    }

    fn handle_order(&mut self, order: Order) {
        match order {
            Order::Command(command) => self.relay.command(command),
            Order::Accepted(socket, opened, cer) => {
                let slot = self.ring.open(socket);
                self.relay.accepted(slot, opened, *cer);
            }
            Order::Connected(socket, opened, dial) => {
                let slot = self.ring.open(socket);
                self.relay.connected(slot, opened, dial);
            }
            Order::Exit => self.exiting = true,
        }
    }
}
