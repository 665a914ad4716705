//! Ringroad is a Diameter routing and edge agent that runs one thread on each core.
//!
//! To embed one, read a [`Config`] and start a [`Router`] with it. To be a client or a server, see [`endpoint`].

// Each module imports only from those below it.
mod cli;

#[doc(hidden)]
pub mod benchmark;

#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "the fuzz targets use a part of it"))]
mod simulation;

#[cfg(test)]
mod record_limit_tests;

mod control;

pub mod endpoint;
mod worker;

mod transport;

mod relay;

mod capture;
mod edge;
mod peer;
mod records;
mod routing;
mod store;
mod traffic;

mod config;
mod dictionary;

mod time;
mod wire;

#[doc(hidden)]
pub use cli::main;
pub use config::Fault;
pub use control::{Config, ConfigError, Router, StartError};
pub use edge::Stage;
#[cfg(fuzzing)]
#[doc(hidden)]
pub use simulation::fuzz;
pub use wire::{Avp, AvpId, InvalidMessage, Message};

#[cfg(doctest)]
#[doc = include_str!("../docs/guides/library.md")]
struct TheManualCompiles;
