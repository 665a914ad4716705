//! Runs the real engine, on several workers, against a pretend clock and network. It is not in the binary.

pub mod fuzz;
#[cfg(test)]
mod ledger;
mod messages;
mod network;
mod node;
#[cfg(test)]
mod peer;
#[cfg(test)]
mod run;
#[cfg(test)]
mod scenario;
mod worker;
