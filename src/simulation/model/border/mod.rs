//! What the border promises (docs/guides/edge.md). It judges a request from where it enters one node to where it leaves either.

pub mod commands;
pub mod config;
mod fate;
mod journey;
mod past;
mod pseudonyms;
mod rules;
mod violations;

pub use rules::{all_rules, judge};
