//! The highest Origin-State-Id of each gateway, and the restarts whose old records are still in the table.

use foldhash::HashMap;

use crate::store::{Record, Restart};

/// A restart is forgotten after this many ends of a round of sweeping, as it may have come in the middle of the first.
const ROUNDS: u8 = 2;

#[derive(Default)]
pub struct Restarts {
    highest: HashMap<u64, u32>,
    /// By gateway: its new Origin-State-Id, and the rounds that are left.
    pending: HashMap<u64, (u32, u8)>,
}

impl Restarts {
    pub fn note(&mut self, Restart { gateway, state_id }: Restart, ends_older: bool) {
        let has_room = self.highest.len() < Restart::MAX_GATEWAYS;
        match self.highest.get_mut(&gateway) {
            Some(highest) if *highest < state_id => {
                *highest = state_id;
                if ends_older {
                    self.pending.insert(gateway, (state_id, ROUNDS));
                }
            }
            None if has_room && state_id != 0 => {
                self.highest.insert(gateway, state_id);
            }
            _ => {}
        }
    }

    #[inline]
    pub fn are_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    #[inline]
    pub fn has_ended<Host>(&self, record: &Record<Host>) -> bool {
        let gateway = record.subject.gateway;
        self.are_pending()
            && self.pending.get(&gateway).is_some_and(|&(state_id, _)| record.is_lost_in(Restart { gateway, state_id }))
    }

    pub fn end_round(&mut self) {
        self.pending.retain(|_, (_, rounds)| {
            *rounds -= 1;
            *rounds > 0
        });
    }
}
