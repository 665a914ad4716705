//! The running totals of the whole router, summed over its workers, and their exposition.

mod collections;
mod durations;
mod exposition;
mod hit_totals;
mod partner_series;
mod partner_totals;
mod peer_totals;
mod performance_series;
mod text;
mod time_series;
mod totals;

pub use exposition::Exposition;
pub use partner_totals::PartnerTotals;
pub use totals::Metrics;
