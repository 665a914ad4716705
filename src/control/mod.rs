//! The control core: it compiles configurations, admits and dials peers, logs, and serves operators.

mod admin;
mod admission;
mod compiled;
mod core;
mod cpus;
mod crew;
mod forecast;
mod journal;
mod lobby;
mod registry;
mod router;

pub use compiled::{Config, ConfigError};
pub use router::{Router, StartError};
