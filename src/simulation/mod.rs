//! Runs the real engine, on one node or a mated pair, against a simulated clock and network. It is not in the binary.

pub mod fuzz;
mod messages;
mod network;
mod node;
mod worker;

#[cfg(test)]
mod model;
#[cfg(test)]
mod seeded;
