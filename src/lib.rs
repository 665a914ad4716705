//! Ringroad is a Diameter routing and edge agent that runs one thread on each core.
//!
//! To embed one, read a [`Config`] and start a [`Router`] with it. To be a client or a server, see [`endpoint`].
//!
//! The features `router`, `redis` and `tools` are on by default. Without them there are [`endpoint`] and [`Message`].

#![cfg_attr(
    not(all(feature = "redis", feature = "tools")),
    allow(dead_code, unused_imports, reason = "the lower modules also serve the parts that are left out")
)]

// Each module imports only from those below it.
#[cfg(feature = "tools")]
mod cli;

#[cfg(feature = "router")]
#[doc(hidden)]
pub mod benchmark;

#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "the fuzz targets use a part of it"))]
mod simulation;

#[cfg(test)]
mod record_limit_tests;

#[cfg(feature = "router")]
mod control;

pub mod endpoint;
#[cfg(feature = "router")]
mod worker;

mod transport;

#[cfg(feature = "router")]
mod relay;

#[cfg(feature = "router")]
mod capture;
#[cfg(feature = "router")]
mod edge;
mod peer;
#[cfg(feature = "router")]
mod records;
mod routing;
#[cfg(feature = "router")]
mod store;
mod traffic;

mod config;
mod dictionary;

mod time;
mod wire;

#[cfg(feature = "tools")]
#[doc(hidden)]
pub use cli::main;
#[cfg(feature = "router")]
pub use config::Fault;
#[cfg(feature = "router")]
pub use control::{Config, ConfigError, Router, StartError};
#[cfg(feature = "router")]
pub use edge::Stage;
#[cfg(fuzzing)]
#[doc(hidden)]
pub use simulation::fuzz;
pub use wire::{Avp, AvpId, InvalidMessage, Message};

#[cfg(doctest)]
#[doc = include_str!("../docs/guides/library.md")]
struct TheManualCompiles;
