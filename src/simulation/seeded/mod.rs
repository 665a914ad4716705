//! The seeded simulation. A seed decides a scenario, a run plays it, and the model judges what was recorded.

mod border;
mod bounds;
mod cluster;
mod faults;
mod illness;
mod peer;
mod recorder;
mod run;
mod scenario;
mod server;
mod tests;
mod totals;
mod traffic;
mod world;
