//! Pools of servers that a test makes fail, and the counting of what became of their requests.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use serde_json::{Value, json};

use super::*;

/// `hss1.example.net`, `hss2.example.net` and so on.
pub fn hsses(count: usize) -> Vec<Server> {
    (1..=count).map(|number| Server::start(&format!("hss{number}.{REALM}"))).collect()
}

/// `changes`, with no timeout that a slow machine could cause.
pub fn patient(changes: Value) -> Value {
    merged(json!({"timers": {"answer": "60s"}}), changes)
}

/// The entries of `peers` for `servers`, with `keys` laid over the one at `index`.
pub fn peers_with(servers: &[Server], index: usize, keys: Value) -> Value {
    let mut peers = Vec::from_iter(servers.iter().map(Server::peer));
    peers[index] = merged(peers[index].take(), keys);
    peers.into()
}

/// Starts a file of `config` on ports of its own, and waits for `servers`. Its other peers are not dialled.
pub fn start_example(workers: usize, file: &str, servers: &[Server]) -> Router {
    let (_, printed, complaints) =
        run_tool(&format!("check --print --config {}/config/{file}", env!("CARGO_MANIFEST_DIR")), "");
    let mut example: Value = serde_json::from_str(&printed).expect(&complaints);
    for peer in example["peers"].as_array_mut().unwrap() {
        let server = servers.iter().find(|server| peer["host"] == server.host);
        peer["connect"] = json!(Vec::from_iter(server.map(Server::address)));
        peer["from"] = json!("127.0.0.1");
    }
    let kept = ["node", "accept", "peers", "pools", "routes", "overload"].map(|key| (key, example[key].take()));
    let router = Router::start(workers, Value::from_iter(kept));
    for server in servers {
        router.await_open(&server.host, 1);
    }
    router
}

/// How many of the answers have each Result-Code.
pub fn results(answers: &[Message]) -> BTreeMap<u32, usize> {
    let mut counts = BTreeMap::new();
    for answer in answers {
        *counts.entry(answer.result()).or_default() += 1;
    }
    counts
}

/// How many of the answers are a success from `host`.
pub fn served_by(answers: &[Message], host: &str) -> usize {
    answers.iter().filter(|answer| answer.result() == 2001 && answer.text(ORIGIN_HOST) == host).count()
}

#[track_caller]
pub fn assert_all_served(answers: &[Message]) {
    assert_eq!(results(answers), [(2001, answers.len())].into());
}

/// How many requests the servers got in all since they were last asked.
pub fn take_count(servers: &[Server]) -> usize {
    servers.iter().map(|server| server.take_requests().len()).sum()
}

/// The same, but only of these requests. A slow server may still be reading earlier ones.
pub fn take_count_of(requests: &[Message], servers: &[Server]) -> usize {
    let ids = BTreeSet::from_iter(requests.iter().map(|request| request.end_to_end));
    servers.iter().flat_map(Server::take_requests).filter(|relayed| ids.contains(&relayed.end_to_end)).count()
}

/// The requests, each with this Destination-Host.
pub fn all_naming(host: &str, requests: Vec<Message>) -> Vec<Message> {
    requests.into_iter().map(|request| request.set(DESTINATION_HOST, host)).collect()
}

/// Waits until the links have been sent `count` messages in all, and returns what each was sent.
#[track_caller]
pub fn await_spread(links: &mut [Link], count: usize) -> Vec<Vec<Message>> {
    let mut spread = vec![Vec::new(); links.len()];
    eventually(&format!("{count} requests to be relayed"), || {
        for (link, messages) in links.iter_mut().zip(&mut spread) {
            messages.extend(link.take_queued());
        }
        (spread.iter().map(Vec::len).sum::<usize>() >= count).then_some(())
    });
    spread
}

pub fn why_out(router: &Router, host: &str) -> Option<String> {
    let peers = router.json("/v1/peers");
    let peer = peers.as_array().unwrap().iter().find(|peer| peer["host"] == host).unwrap();
    peer["out_of_rotation"].as_str().map(String::from)
}

/// No request of any client fails, but for trials, which are at least a second apart.
#[track_caller]
pub fn assert_only_trials_fail(clients: &mut [Link], hung_at: Instant, case: &str) {
    let answers = Vec::from_iter(clients.iter_mut().flat_map(|client| client.ask_airs(60, 20)));
    let failed = answers.iter().filter(|answer| answer.result() != 2001).count();
    assert!(failed as u64 <= hung_at.elapsed().as_secs(), "{case}: {:?}", results(&answers));
}

/// Checks the log, as a peer that left the rotation may be back already.
#[track_caller]
pub fn assert_never_out(router: &Router, host: &str) {
    // A row of timeouts takes effect once every worker has confirmed it.
    std::thread::sleep(std::time::Duration::from_millis(100));
    assert_eq!(why_out(router, host), None);
    assert_eq!(router.logged(&json!({"message": "a peer is out of rotation", "peer": host})), [] as [Value; 0]);
}
