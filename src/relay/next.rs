//! What a step of the path decides for a transaction.

use super::decision::{Room, Wait};
use super::refusal::Refusal;
use crate::time::Time;

/// What is to become of a transaction, now that its request is no longer being read.
#[derive(Clone, Copy)]
pub enum Next<'a> {
    /// The request was queued with this Hop-by-Hop id.
    AwaitAnswer {
        id: u32,
        deadline: Time,
    },
    Park(Wait),
    AwaitRoom {
        room: Room,
        deadline: Time,
    },
    Refuse(Refusal<'a>),
    Served,
    ClientGone,
}
