//! The running totals of the whole router, summed over its workers, and their exposition.

mod collections;
mod durations;
mod exposition;
mod peer_totals;
mod text;
mod time_series;
mod totals;

pub use exposition::Exposition;
pub use totals::Metrics;
