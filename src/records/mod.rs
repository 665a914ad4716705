//! What became of each transaction: the record that a worker writes, and what is made of it. It does no I/O.
//!
//! A worker encodes a `Record` into a `Batch`. The recorder's thread keeps it in the `History`, adds it to the
//! `Streaks` of the status page, and turns it into a line of JSON.

mod batch;
mod encoding;
mod filter;
mod history;
mod json_object;
mod line;
mod outline;
mod privacy;
mod record;
mod streaks;

#[cfg(test)]
mod fixtures;

pub use batch::Batch;
pub use filter::{Filter, Search};
pub use history::{History, HistoryEntry, Match};
pub use line::Lines;
pub use outline::without_identities;
pub use privacy::{Concealment, Concealments};
pub use record::{Attempt, AttemptOutcome, Hit, MAX_ATTEMPTS, MAX_HITS, Record, Summary, Verdict};
pub use streaks::Streaks;
