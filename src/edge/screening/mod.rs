//! The checks on messages from outside.

mod ambiguity;
mod answers;
mod hits;
mod registration;
mod requests;
mod subscriber;

pub use hits::{Criterion, Hit};
pub use registration::{Finding, Registration, ServingNode};
