//! The requests that are under way: those that await an answer, and those that are parked.

mod parked;
mod pending;
mod setback;
mod spares;
mod transaction;

#[cfg(test)]
mod tests;

pub use parked::Parked;
pub use pending::Transactions;
pub use setback::Failure;
pub use transaction::{Progress, Transaction};
