//! The topologies of RFC 8583 appendix A. Where its client chooses by Load, a router plays that client.

use crate::*;

scenarios! {
    a1_no_agent,
    a2_single_agent,
    a3_multiple_agents_aggregate_their_servers,
    a3_multiple_agents_with_the_server_chosen_by_the_client,
    a4_linked_agents,
    a5_shared_server_pools,
    a6_agent_chains,
    a7_fully_meshed_layers,
    a8_partitions,
    a9_active_standby,
}

/// A router in a topology, and the entry by which others dial it.
struct Agent {
    router: Router,
    peer: Value,
}

/// Starts `host` in front of one pool of `next`, balanced by Load.
fn agent(workers: usize, host: &str, next: &[Value], changes: Value) -> Agent {
    let changes = merged(merged(load::by_load(), json!({"node": {"host": host}})), changes);
    let router = Router::start(workers, merged(Router::pool_of(next.to_vec()), changes));
    next.iter()
        .filter(|peer| peer["connect"].is_string())
        .for_each(|peer| router.await_open(peer["host"].as_str().unwrap(), 1));
    Agent { peer: json!({"host": host, "connect": router.address}), router }
}

fn aggregating() -> Value {
    json!({"load": {"include_servers": true}})
}

/// Servers `s1`, `s2` and so on, with these Load-Values. They are low, so that the agents have more room.
fn servers<const N: usize>(values: [u64; N]) -> ([Server; N], [Value; N]) {
    let servers = std::array::from_fn(|index| reporting(&format!("s{}", index + 1), values[index]));
    let peers = servers.each_ref().map(Server::peer);
    (servers, peers)
}

fn a1_no_agent(workers: usize) {
    let (_servers, peers) = servers([3000, 1000]);
    let client = agent(workers, "c", &peers, json!({}));
    await_shares(&mut client.router.client(MME), &[("s1", 75), ("s2", 25)]);
}

fn a2_single_agent(workers: usize) {
    let (_servers, peers) = servers([1000, 2000, 7000]);
    let a = agent(workers, "a", &peers, json!({"accept": [{"host": "*", "send": {"load": false}}]}));
    let mut client = a.router.client(MME);
    await_shares(&mut client, &[("s1", 10), ("s2", 20), ("s3", 70)]);
    assert_eq!(client.ask_air().loads(), []);
}

fn a3_multiple_agents_aggregate_their_servers(workers: usize) {
    let (_servers, [s1, s2, s3, s4]) = servers([1000, 2000, 1000, 6000]);
    let (a1, a2) = (agent(workers, "a1", &[s1, s3], aggregating()), agent(workers, "a2", &[s2, s4], aggregating()));
    let client = agent(workers, "c", &[a1.peer, a2.peer], json!({}));
    await_shares(&mut client.router.client(MME), &[("s1", 10), ("s2", 20), ("s3", 10), ("s4", 60)]);
}

fn a3_multiple_agents_with_the_server_chosen_by_the_client(workers: usize) {
    let (servers, [s1, s2, s3, s4]) = servers([1000, 2000, 1000, 6000]);
    let (a1, a2) = (agent(workers, "a1", &[s1, s3], json!({})), agent(workers, "a2", &[s2, s4], json!({})));
    let pools = json!([{"id": "a1", "peers": ["a1"]}, {"id": "a2", "peers": ["a2"]}]);
    let routes = json!([{"servers": ["s1", "s2", "s3", "s4"], "pool": "a1"}, {"match": {"destination_host": ["s2", "s4"]}, "pool": "a2"}]);
    let client = agent(workers, "c", &[a1.peer, a2.peer], json!({"pools": pools, "routes": routes}));
    let mut mme = client.router.client(MME);
    await_shares(&mut mme, &[("s1", 10), ("s2", 20), ("s3", 10), ("s4", 60)]);
    assert!(servers[3].take_requests().iter().all(|request| request.texts(DESTINATION_HOST) == ["s4"]));
    assert_eq!(mme.ask(&mme.air().set(DESTINATION_HOST, "s3")).outcome(), by(2001, "s3"));
    // A server that has gone costs an attempt, not the request.
    let [_s1, _s2, _s3, gone] = servers;
    drop(gone);
    assert!(ask_many(&mut mme, 50, |_| Message::air(MME)).iter().all(|answer| answer.result() == 2001));
}

fn a4_linked_agents(workers: usize) {
    let (servers, [s1, s2, s3, s4]) = servers([3000, 1000, 1000, 1000]);
    let pool = |own: [&str; 2], other| json!({"pools": [{"id": "pool", "peers": [own[0], own[1], {"host": other, "tier": 1}]}]});
    let a2 = agent(workers, "a2", &[s2, s4, json!({"host": "a1"})], merged(aggregating(), pool(["s2", "s4"], "a1")));
    let a1 = agent(workers, "a1", &[s1, s3, a2.peer], merged(aggregating(), pool(["s1", "s3"], "a2")));
    let mut c1 = a1.router.client(MME);
    await_shares(&mut c1, &[("s1", 75), ("s3", 25)]);
    [0, 2].into_iter().for_each(|full| servers[full].attach([load(HOST, 0, &servers[full].host)]));
    await_shares(&mut c1, &[("s2", 49), ("s4", 49)]);
    // With every server full, requests still end at one, and do not circle.
    [1, 3].into_iter().for_each(|full| servers[full].attach([load(HOST, 0, &servers[full].host)]));
    assert!(ask_many(&mut c1, 1000, |_| Message::air(MME)).iter().all(|answer| answer.result() == 2001));
}

fn a5_shared_server_pools(workers: usize) {
    let (_servers, peers) = servers([1000, 2000, 3000, 4000]);
    let [a1, a2] = ["a1", "a2"].map(|host| agent(workers, host, &peers, json!({})));
    let client = agent(workers, "c", &[a1.peer, a2.peer], json!({}));
    await_shares(&mut client.router.client(MME), &[("s1", 10), ("s2", 20), ("s3", 30), ("s4", 40)]);
}

/// The client, A1 and A2, then A3 and A4 with the servers given for each.
fn two_layers(workers: usize, behind_a3: &[Value], behind_a4: &[Value], changes: Value) -> Vec<Agent> {
    let inner = [agent(workers, "a3", behind_a3, changes.clone()), agent(workers, "a4", behind_a4, changes)];
    let outer =
        ["a1", "a2"].map(|host| agent(workers, host, &inner.each_ref().map(|agent| agent.peer.clone()), json!({})));
    let client = agent(workers, "c", &outer.each_ref().map(|agent| agent.peer.clone()), json!({}));
    [client].into_iter().chain(outer).chain(inner).collect()
}

fn a6_agent_chains(workers: usize) {
    let (_servers, peers) = servers([500, 1500, 3000, 5000]);
    let agents = two_layers(workers, &peers[..2], &peers[2..], aggregating());
    let mut mme = agents[0].router.client(MME);
    await_shares(&mut mme, &[("s1", 5), ("s2", 15), ("s3", 30), ("s4", 50)]);
    let sources: Vec<_> =
        mme.ask_air().loads().into_iter().map(|(kind, _, source)| (kind, source.starts_with('s'))).collect();
    assert_eq!(sources, [(HOST, true), (PEER, false)]);
}

fn a7_fully_meshed_layers(workers: usize) {
    let (_servers, peers) = servers([1000, 3000, 6000]);
    let agents = two_layers(workers, &peers, &peers, json!({}));
    await_shares(&mut agents[0].router.client(MME), &[("s1", 10), ("s2", 30), ("s3", 60)]);
}

fn a8_partitions(workers: usize) {
    let (_servers, peers) = servers([0, 60_000, 20_000]);
    let pools = json!([{"id": "a-m", "balance": "load", "peers": ["s1"]}, {"id": "n-z", "balance": "load", "peers": ["s2", "s3"]}]);
    let routes = json!([
        {"match": {"user_name_prefix": {"from": "a", "to": "m"}}, "pool": "a-m"},
        {"match": {"user_name_prefix": {"from": "n", "to": "z"}}, "pool": "n-z"},
        {"match": {"imsi_prefix": "00101"}, "pool": "n-z"},
    ]);
    let a = agent(workers, "a", &peers, json!({"pools": pools, "routes": routes}));
    let mut mme = a.router.client(MME);
    await_shares(&mut mme, &[("s2", 75), ("s3", 25)]);
    let mut served = |name| {
        ask_many(&mut mme, 100, |_| Message::air(MME).set(USER_NAME, name))
            .iter()
            .filter(|a| a.text(ORIGIN_HOST) == "s1")
            .count()
    };
    assert_eq!(["alice", "Mzee", "nina", "Zoe"].map(&mut served), [100, 100, 0, 0]);
    assert_eq!(mme.ask(&mme.air().set(USER_NAME, "99999123")).result(), 3003);
}

fn a9_active_standby(workers: usize) {
    let (servers, peers) = servers([3000, 60_000]);
    let a = agent(workers, "a", &peers, json!({"pools": [{"id": "pool", "peers": ["s1", {"host": "s2", "tier": 1}]}]}));
    let mut mme = a.router.client(MME);
    await_shares(&mut mme, &[("s1", 100)]);
    servers[0].attach([load(HOST, 0, "s1")]);
    await_shares(&mut mme, &[("s2", 99)]);
    servers[0].attach([load(HOST, 3000, "s1")]);
    await_shares(&mut mme, &[("s1", 100)]);
    let [active, _standby] = servers;
    drop(active);
    await_shares(&mut mme, &[("s2", 100)]);
}
