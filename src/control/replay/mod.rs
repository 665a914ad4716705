//! Runs captured requests through the routing and screening of two configurations, and compares how they fare.
//!
//! It takes one message at a time and keeps none, so a capture may have any length.

mod addresses;
mod example;
mod input;
mod outcome;
mod recent;
mod sender;
mod senders;
mod side;
mod tally;

use std::sync::Arc;

pub use self::input::{Captured, NamedSender, ReplayStart};
use self::outcome::Outcome;
use self::sender::{Basis, Sender};
use self::senders::Senders;
use self::side::Side;
pub use self::tally::Replayed;
use self::tally::{Caveat, Skip, Tally};
use super::core::Peering;
use crate::peer::Profile;
use crate::wire::codes::{application, command};
use crate::wire::{Frame, flags};

pub struct Replay {
    /// Before the change, and after it.
    sides: [Side; 2],
    senders: Senders,
    tally: Tally,
}

impl Replay {
    pub fn new(before: Peering, after: Peering, named: &[NamedSender]) -> Replay {
        let senders = Senders::new(&before, &after, named);
        Replay { sides: [Side::new(before), Side::new(after)], senders, tally: Tally::default() }
    }

    pub fn take(&mut self, message: &Captured) {
        self.tally.count_message();
        if let Err(skip) = self.replay(message) {
            self.tally.count_skipped(skip);
        }
    }

    pub fn finish(self) -> Replayed {
        self.tally.finish()
    }

    fn replay(&mut self, message: &Captured) -> Result<(), Skip> {
        let frame = Frame::new(message.bytes()).ok_or(Skip::Truncated)?;
        let header = frame.header();
        if header.application == application::COMMON {
            match header.command {
                command::CAPABILITIES_EXCHANGE => {
                    self.take_capabilities(frame, message);
                    return Err(Skip::BaseProtocol);
                }
                command::DEVICE_WATCHDOG | command::DISCONNECT_PEER => return Err(Skip::BaseProtocol),
                _ => {}
            }
        }
        if !header.has(flags::REQUEST) {
            return Err(Skip::Answer);
        }
        if !frame.is_whole() {
            return Err(Skip::Truncated);
        }
        if let Some(server) = self.senders.server_of(message) {
            let _ = self.connect(&server);
        }
        let sender = self.senders.of_request(frame, message, &self.sides[0])?;
        self.compare(frame, message, sender)
    }

    fn take_capabilities(&mut self, frame: Frame, message: &Captured) {
        let Some((sender, announced)) = self.senders.of_capabilities(frame, message) else { return };
        let profiles = self.connect(&sender);
        for (side, profile) in self.sides.iter_mut().zip(profiles) {
            if let Ok(profile) = profile {
                side.announce(&profile, &announced);
            }
        }
    }

    /// A peer that the old configuration dials and the new one lacks does not connect, whatever `accept` would admit.
    fn connect(&mut self, sender: &Sender) -> [Result<Arc<Profile>, &'static str>; 2] {
        let needs_dialling = !sender.has_dialled_us && self.sides[0].dials(&sender.host);
        self.sides.each_mut().map(|side| {
            if needs_dialling && !side.knows(&sender.host) {
                Err("it is no longer dialled")
            } else {
                side.connect(sender)
            }
        })
    }

    fn compare(&mut self, frame: Frame, message: &Captured, sender: Sender) -> Result<(), Skip> {
        let [old_profile, new_profile] = self.admit(&sender)?;
        let [old, new] = &mut self.sides;
        let outcomes = [Outcome::of(old, frame, old_profile), Outcome::of(new, frame, new_profile)];
        self.tally.count_replayed(sender.basis, &outcomes);
        if message.is_shortened() {
            self.tally.count_caveat(Caveat::Shortened);
        }
        if outcomes[0].differs_from(&outcomes[1]) {
            let number = self.tally.messages();
            let describe = || example::describe(frame, message, number, &sender, &outcomes, &mut self.sides);
            self.tally.count_different(&outcomes, describe);
        }
        Ok(())
    }

    /// The sender's settings under each configuration, or why that would not admit it.
    fn admit(&mut self, sender: &Sender) -> Result<[Result<Arc<Profile>, &'static str>; 2], Skip> {
        // A capture from a laboratory has the right names at other addresses.
        for sender in [sender, &Sender { arrival: None, ..sender.clone() }] {
            let profiles = self.connect(sender);
            if profiles.iter().any(Result::is_ok) {
                return Ok(profiles);
            }
        }
        self.tally.note_stranger(&sender.host);
        if sender.basis != Basis::OriginHost {
            return Err(Skip::NotAdmitted);
        }
        self.tally.count_caveat(Caveat::UnknownSender);
        Ok(self.sides.each_ref().map(|side| Ok(side.stand_in_for(&sender.host))))
    }
}
