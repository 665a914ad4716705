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
const LINGER: Duration = Duration::from_millis(20);
/// How soon to try again when a channel was full.
const RETRY: Duration = Duration::from_micros(100);

struct Driver {
    relay: Relay,
    ring: Ring,
    end: WorkerEnd,
    exiting: bool,
}

pub async fn run(relay: Relay, ring: Ring, end: WorkerEnd, epoch: Instant) -> io::Result<()> {
    let (completions, doorbell) = (PollableFd::new(ring.as_raw_fd())?, end.doorbell());
    let mut driver = Driver { relay, ring, end, exiting: false };
    let (clock, mut last_event, mut waiting_since) = (|| Time::START + epoch.elapsed(), Time::START, None);
    while !(driver.exiting && driver.ring.is_empty()) {
        // A turn takes socket events, then counts its mail, then reads its orders, and handles them
        // in the opposite order. So whatever caused a message is known before that message is seen.
        let had_events = driver.ring.reap();
        let now = clock();
        let all_posted = driver.turn(now, waiting_since.take().map_or(Duration::ZERO, |since| now - since));
        if had_events {
            last_event = now;
        }

        if driver.ring.submit()? {
            continue;
        }

        let mut now = *waiting_since.insert(clock());
        let poll_until = (last_event + driver.relay.busy_poll()).min(driver.relay.deadline());
        if all_posted && now < poll_until {
            while now < poll_until && driver.unread() == 0 && !driver.ring.poll()? {
                now = clock();
            }
            continue;
        }

        doorbell.listen();
        let patience = match driver.unread() {
            0 if all_posted => driver.relay.deadline() - now,
            0 => RETRY,
            _ => Duration::ZERO,
        };
        if now < last_event + LINGER || patience <= RETRY {
            driver.ring.wait(patience.min(LINGER))?;
        } else {
            let timer = async {
                glommio::timer::sleep(patience).await;
                Ok(())
            };
            completions.readable().or(timer).await?;
        }
        doorbell.stop_listening();
    }
    Ok(())
}

impl Driver {
    fn unread(&self) -> usize {
        self.end.waiting_mail() + self.end.orders.len()
    }

    /// Returns false if a channel was too full to take everything.
    fn turn(&mut self, now: Time, idle: Duration) -> bool {
        let mail = self.end.waiting_mail();
        self.relay.begin_turn(now, idle);
        while let Ok(order) = self.end.orders.try_recv() {
            self.obey(order);
        }
        self.end.read_mail(mail, &mut self.relay);
        self.ring.dispatch(|slot, completion| match completion {
            Completion::Received(bytes) => self.relay.receive(slot, bytes),
            Completion::Sent(buffer) => self.relay.sent(slot, buffer),
            Completion::Secured => self.relay.secured(slot),
            Completion::Ended(None) => self.relay.closed(slot, Cause::Closed),
            Completion::Ended(Some(error)) => self.relay.closed(slot, Cause::Transport(error.to_string())),
        });
        self.relay.end_turn();
        let all_posted = self.end.post(&mut self.relay);
        while let Some(action) = self.relay.poll_action() {
            match action {
                Action::Send { slot, bytes } => self.ring.send(slot, bytes),
                Action::Secure { slot, clear } => self.ring.secure(slot, clear),
                Action::Close { slot, rest } => self.ring.close(slot, rest, now),
            }
        }
        self.ring.expire(now);
        all_posted
    }

    fn obey(&mut self, order: Order) {
        match order {
            Order::Command(command) => self.relay.command(command),
            Order::Accepted(socket, opened, arrival) => self.relay.accepted(self.ring.open(socket), opened, *arrival),
            Order::Connected(socket, opened, dial) => self.relay.connected(self.ring.open(socket), opened, dial),
            Order::Exit => self.exiting = true,
        }
    }
}
