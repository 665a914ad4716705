//! The control core: it compiles configurations, admits and dials peers, logs, and serves operators.

mod admin;
mod admission;
mod client;
mod compiled;
mod connections;
mod core;
mod cpus;
mod crew;
mod discovery;
mod explain;
mod handle;
mod journal;
mod listeners;
mod load_summary;
mod lobby;
mod metrics;
mod operations;
mod paths;
mod registry;
mod reload;
mod router;
mod secrets;
mod source;
mod status;
mod store;
mod trace;

pub use client::HttpClient;
pub use compiled::{Config, ConfigError};
pub use explain::Description;
pub use handle::Surroundings;
pub use router::{Beginning, Router, StartError};
pub use source::{Source, keep_copy};
pub use store::BindingQuery;
pub use trace::{Format, TraceRequest};
#[cfg(any(test, fuzzing))]
pub use {admission::Caller, load_summary::LoadSummaries, registry::Registry, registry::Remote};
