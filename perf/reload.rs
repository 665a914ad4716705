//! Reloads under traffic: 200 small ones, then ones with 10,000 routes and 1,000 peers.

use std::time::Instant;

use serde_json::{Value, json};

use crate::report::Table;
use crate::support::*;

/// Every route and the timers of every peer differ from one `round` to the next.
fn configuration(servers: &[Server], peers: usize, routes: usize, round: usize) -> Value {
    let extra = (servers.len()..peers).map(|n| json!({"host": format!("mme{n}.visited.org")}));
    let realms = (1..routes).map(
        |n| json!({"match": {"destination_realm": format!("r{n}-{round}.org"), "application": "S6a"}, "pool": "pool"}),
    );
    let changes = json!({
        "peers": servers.iter().map(Server::peer).chain(extra).collect::<Value>(),
        "routes": realms.chain([json!({"pool": "pool"})]).collect::<Value>(),
        "timers": {"answer": format!("{}s", 10 + round)},
    });
    Router::configuration(2, merged(Router::pool_of(servers.iter().map(Server::peer)), changes))
}

pub fn run() -> Table {
    let mut table =
        Table::new("Routes | Peers | Reloads | Median, ms | Slowest, ms | Requests meanwhile | Failed | Links dropped");
    for (routes, peers, reloads) in [(10, 4, 200), (10_000, 1000, 20)] {
        let servers = [1, 2, 3, 4].map(|n| Server::start(&format!("hss{n}.{REALM}")));
        let router = Router::before(2, &servers, json!({}));
        let _connected: Vec<_> =
            (servers.len()..peers).map(|n| router.client(&format!("mme{n}.visited.org"))).collect();
        let traffic = Traffic::start([1, 2, 3, 4].map(|n| router.client(&format!("busy{n}.visited.org"))));
        let reload = |round| {
            let (document, start) = (configuration(&servers, peers, routes, round).to_string(), Instant::now());
            assert_eq!(router.http("PUT", "/v1/config", &[], &document).0, 200);
            let took = start.elapsed().as_millis();
            servers.iter().for_each(|server| drop(server.take_requests()));
            took
        };
        let mut times: Vec<_> = (0..reloads).map(reload).collect();
        times.sort_unstable();
        let dropped = router.logged(&json!({"message": "connection closed"})).len();
        let (median, slowest, (answered, failed)) = (times[reloads / 2], times[reloads - 1], traffic.finish());
        table.row(format!("{routes} | {peers} | {reloads} | {median} | {slowest} | {answered} | {failed} | {dropped}"));
    }
    table
}
