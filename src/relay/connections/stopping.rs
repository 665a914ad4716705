//! Carries out the router's stop on this worker's connections.

use super::Connections;
use super::handover::Record;
use super::stop_agreement::{StopStage, StopStep, Work};
use crate::peer::{DisconnectCause, Event};

impl Connections {
    /// Gives up the connections that are not established. The others relay on until `continue_stop` sends their DPRs.
    pub fn stop(&mut self) {
        let drains = self.links.all().filter_map(|link| Some(link.source.as_ref()?.profile.timing.drain));
        let longest = drains.max().unwrap_or_default();
        self.stop.begin(self.now, longest, self.snapshot.limits.unread_bytes);
        for id in self.machines.all() {
            if self.machines.get(id).is_some_and(|connection| connection.machine.link().is_none()) {
                self.drive(id, Event::Stop(DisconnectCause::REBOOTING));
            }
        }
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.stop.has_begun()
    }

    /// From then on no link takes a request.
    #[inline]
    pub fn has_sent_dprs(&self) -> bool {
        self.stop.has_sent_dprs()
    }

    pub fn note_stop_stage(&mut self, stage: StopStage) {
        self.stop.note(stage);
    }

    /// Call at the end of each turn while stopping, and then empty `poll_held_input`.
    pub fn continue_stop(&mut self, has_parked_requests: bool) {
        let has_answers_due = self.links.all().any(|link| !link.is_drained(self.now));
        let work = Work { has_answers_due, has_parked_requests };
        while let Some(step) = self.stop.poll_step(self.now, work) {
            match step {
                StopStep::Tell(stage) => self.outbox.tell_others(&Record::Stopping(stage)),
                StopStep::SendDprs => {
                    for id in self.machines.all() {
                        self.drive(id, Event::Disconnect(DisconnectCause::REBOOTING));
                    }
                }
            }
        }
    }

    /// Bytes that `begin_read` held back, with their slot, which are to be read after all.
    pub fn poll_held_input(&mut self) -> Option<(usize, Vec<u8>)> {
        loop {
            let (link, bytes) = self.stop.poll_held()?;
            if self.links.get(link).is_some() {
                return Some((link.slot(), bytes));
            }
        }
    }
}
