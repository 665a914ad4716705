//! What the nodes and their peers share.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use crate::simulation::model::history::Announcement;
use crate::simulation::network::{Network, SocketId};
use crate::time::Time;

pub struct World {
    pub now: Time,
    pub rng: Rng,
    pub network: Network,
    /// How many in a thousand requests and answers are unusual or wrong.
    pub anomaly_rate: u32,
    /// By the peer's end of each connection.
    pub announcements: BTreeMap<SocketId, Announcement>,
}

impl World {
    /// A time from now on.
    pub fn within(&mut self, milliseconds: u64) -> Time {
        self.now + Duration::from_micros(self.rng.u64(..=milliseconds * 1000))
    }

    pub fn anomaly<T: Copy>(&mut self, kinds: &[T]) -> Option<T> {
        if self.rng.u32(..1000) < self.anomaly_rate { Some(one_of(&mut self.rng, kinds)) } else { None }
    }
}

pub fn one_of<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub fn percent(rng: &mut Rng, chance: u32) -> bool {
    rng.u32(..100) < chance
}
