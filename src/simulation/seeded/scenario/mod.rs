//! What a seed makes of the hosts, the traffic and the nodes' configurations.

pub mod document;
pub mod hosts;
pub mod policy;
pub mod setup;
