//! Diameter peers and a router process for tests. They share no code with the router, so they can judge it.

// Each test binary uses its own part of this.
#![allow(dead_code, unused_imports)]

mod certificates;
pub mod cluster;
pub mod frames;
pub mod gateway;
mod link;
pub mod manual;
mod message;
pub mod name_server;
pub mod pair;
pub mod policy;
pub mod pools;
mod process;
mod redis;
mod reports;
pub mod roaming;
mod router;
pub mod seccomp;
mod server;
pub mod stories;
pub mod terminal;
mod tls;
mod tools;
mod traffic;
pub mod transcript;

use std::time::{Duration, Instant};

pub use certificates::Authority;
pub use link::{Link, Port};
pub use message::*;
pub use process::{Process, free_address};
pub use redis::Redis;
pub use reports::*;
pub use router::{Router, resident_megabytes, ringroad};
pub use server::Server;
pub use tls::{client_config, server_config};
pub use tools::{Serve, run_tool};
pub use traffic::Traffic;

/// How long a test waits for something that must happen. Passing tests do not wait it out.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// Polls `look` until it finds something.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Lays `changes` over `base`, as a JSON merge patch does.
pub fn merged(mut base: serde_json::Value, changes: serde_json::Value) -> serde_json::Value {
    let (Some(entries), Some(changes)) = (base.as_object_mut(), changes.as_object()) else { return changes };
    for (key, change) in changes {
        let old = entries.remove(key).unwrap_or_default();
        if !change.is_null() {
            entries.insert(key.clone(), merged(old, change.clone()));
        }
    }
    base
}
