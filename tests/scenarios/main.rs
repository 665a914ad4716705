//! The real binary on real sockets. Each scenario runs with one worker and with three.

/// Makes two tests of each function, which takes the number of workers.
macro_rules! scenarios {
    ($($name:ident),* $(,)?) => {
        mod one_worker {
            $(#[test] fn $name() { super::$name(1) })*
        }
        mod three_workers {
            $(#[test] fn $name() { super::$name(3) })*
        }
    };
}

#[path = "../support/mod.rs"]
mod support;

mod admission;
mod capabilities;
mod commands;
mod configuration;
mod connections;
mod disconnects;
mod failover;
mod malformed;
mod pressure;
mod relaying;
mod routing;

use serde_json::{Value, json};
use support::*;

const MME: &str = "mme.example.net";
const HSS1: &str = "hss1.example.net";
const HSS2: &str = "hss2.example.net";
const HSS3: &str = "hss3.example.net";

/// A router, a client, and a pool of servers that the test plays by hand. The first request goes to the first.
fn stage<const N: usize>(workers: usize, changes: Value) -> (Router, Link, [Link; N]) {
    let ports: [Port; N] = std::array::from_fn(|index| Port::new(&format!("hss{}.{REALM}", index + 1)));
    let router = Router::start(workers, merged(Router::pool_of(ports.iter().map(Port::peer)), changes));
    let servers = ports.map(|port| port.open(&[S6A]));
    let client = router.client(MME);
    (router, client, servers)
}

fn by(result: u32, host: &str) -> (u32, String) {
    (result, host.into())
}
