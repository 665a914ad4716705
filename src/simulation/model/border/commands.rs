//! Which commands belong to each application, and which network sends them.

use crate::simulation::model::message::application::{GX, GY, S6A, S13, SWX};
use crate::simulation::model::message::command::{AIR, CCR, CLR, DSR, ECR, IDR, MAR, NOR, PUR, RAR, RSR, RTR, ULR};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    HomeNetwork,
    ServingNetwork,
}

/// `None` if the command is not the application's.
pub fn sender_of(application: u32, command: u32) -> Option<Sender> {
    match (application, command) {
        (S6A, ULR | AIR | PUR | NOR) | (S13, ECR) | (SWX, MAR) | (GX | GY, CCR) => Some(Sender::ServingNetwork),
        (S6A, CLR | IDR | DSR | RSR) | (SWX, RTR) | (GX | GY, RAR) => Some(Sender::HomeNetwork),
        _ => None,
    }
}
