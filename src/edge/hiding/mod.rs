//! Topology hiding: takes inner names out of what leaves, and puts them back in what returns.

// These extend `Hider`.
mod application_avps;
mod inward;
mod opaque;
mod outward;
mod session_ids;

mod aliases;
mod context;
mod echoes;
mod fields;
mod hider;

pub use context::{Author, Naming, Recipient};
pub use echoes::restore_echoes;
pub use hider::Hider;
pub use inward::Forged;
