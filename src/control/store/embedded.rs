//! The thread of the embedded store.

use std::path::Path;
use std::time::Duration;

use tracing::warn;

use super::clock::Clock;
use super::file::{self, Restored, StoreFile};
use super::gauges::Gauges;
use super::mailbox::Mailbox;
use crate::store::Memory;

/// How often expired records are sought, and changes handed to the file.
const UPKEEP: Duration = Duration::from_millis(100);
/// The same while a gateway's records are being removed, or the file is being rewritten.
const BUSY_UPKEEP: Duration = Duration::from_millis(5);

pub struct Embedded {
    memory: Memory,
    file: Option<Restored>,
    clock: Clock,
}

impl Embedded {
    pub fn open(path: Option<&Path>, clock: Clock) -> Result<Embedded, String> {
        let mut memory = Memory::default();
        let file = path.map(|path| file::restore(path, &mut memory, clock.unix(clock.now()))).transpose()?;
        Ok(Embedded { memory, file, clock })
    }

    pub async fn serve(self, mut mailbox: Mailbox, gauges: &Gauges) {
        let Embedded { mut memory, file, clock } = self;
        let mut file = file.map(|file| StoreFile::start(file, &mut memory, gauges.router()));
        let mut upkeep_due = clock.now();
        let mut timer = Box::pin(tokio::time::sleep(Duration::ZERO));
        loop {
            let now = clock.now();
            if now >= upkeep_due {
                memory.sweep(clock.unix(now));
                gauges.set_records(memory.len());
                if let Some(file) = &mut file {
                    file.do_upkeep(&mut memory, now);
                    gauges.set_file_bytes(file.bytes());
                    gauges.set_problem(file.problem());
                }
                let is_busy = memory.needs_sweep() || file.as_ref().is_some_and(StoreFile::is_rewriting);
                let pause = if is_busy { BUSY_UPKEEP } else { UPKEEP };
                upkeep_due = clock.now() + pause;
                timer.as_mut().reset(tokio::time::Instant::now() + pause);
            }
            let Some((requester, mut batch)) = mailbox.try_next() else {
                tokio::select! {
                    is_running = mailbox.wait() => if !is_running { break },
                    () = &mut timer => upkeep_due = now,
                }
                continue;
            };
            let is_late = batch.terms().deadline() <= now;
            memory.run(&mut batch, is_late, clock.unix(now));
            gauges.set_records(memory.len());
            mailbox.reply(requester, batch);
            if let Some(file) = &mut file {
                file.take_changes_if_many(&mut memory);
            }
        }
        while memory.needs_sweep() {
            memory.sweep(clock.unix(clock.now()));
        }
        if let Some(cause) = file.and_then(|file| file.finish(&mut memory)) {
            warn!(router = gauges.router(), cause, "stopped with records that the store's file lacks");
        }
    }
}
