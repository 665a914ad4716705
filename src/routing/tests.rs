use fastrand::Rng;
use serde_json::{Value, json};

use super::*;
use crate::config::{Balance, Document, Findings, Match};

fn compile(members: Value, routes: Value) -> (Table, Vec<String>) {
    let peers = ["a.net", "b.net", "c.net", "d.net"].map(|host| json!({"host": host}));
    let document = json!({"peers": peers, "pools": [{"id": "p", "peers": members}], "routes": routes});
    let (document, mut findings) = (serde_json::from_value::<Document>(document).unwrap(), Findings::default());
    (Table::compile(&document, &mut findings), findings.finish().0.into_iter().map(|fault| fault.place).collect())
}

fn picks(members: Value, balance: Balance, count: usize, standing: impl Fn(usize) -> Option<u32>) -> Vec<usize> {
    let pool = &compile(members, json!([])).0.pools[0];
    let (mut balancer, mut rng) = (Balancer::new(pool), Rng::with_seed(7));
    let pick = |n| {
        let session = format!("mme.example.net;1;{n}");
        let pick = Pick { balance, session_id: Some(session.as_bytes()), is_first_choice: true };
        balancer.pick(pool, pick, &mut rng, |peer| standing(peer).map(|outstanding| Standing { outstanding })).unwrap()
    };
    (0..count).map(pick).collect()
}

fn shares(picks: &[usize]) -> [usize; 4] {
    [0, 1, 2, 3].map(|peer| picks.iter().filter(|picked| **picked == peer).count())
}

fn weighted() -> Value {
    json!(["a.net", {"host": "b.net", "weight": 2}, {"host": "c.net", "weight": 4}, {"host": "d.net", "tier": 1}])
}

#[test]
fn round_robin_follows_the_weights_exactly_and_skips_who_is_down() {
    assert_eq!(picks(json!(["a.net", "b.net", "c.net"]), Balance::RoundRobin, 4, |_| Some(0)), [0, 1, 2, 0]);
    assert_eq!(shares(&picks(weighted(), Balance::RoundRobin, 700, |_| Some(0))), [100, 200, 400, 0]);
    assert_eq!(shares(&picks(weighted(), Balance::RoundRobin, 500, |peer| (peer != 1).then_some(0))), [100, 0, 400, 0]);
}

#[test]
fn every_method_follows_the_weights_and_keeps_standby_for_last() {
    for balance in [Balance::RoundRobin, Balance::Random, Balance::SessionHash, Balance::LeastConnection] {
        let counts = shares(&picks(weighted(), balance, 14_000, |_| Some(0)));
        let near = counts.iter().zip([2000, 4000, 8000, 0]).all(|(count, due)| count.abs_diff(due) <= due / 15);
        assert!(near, "{balance:?} gave {counts:?}");
        assert_eq!(picks(weighted(), balance, 3, |peer| (peer == 3).then_some(0)), [3, 3, 3]);
    }
}

#[test]
fn least_connection_weighs_what_is_outstanding() {
    assert_eq!(picks(weighted(), Balance::LeastConnection, 2, |peer| Some([3, 5, 11, 0][peer])), [1, 1]);
}

#[test]
fn a_lost_member_moves_only_its_own_sessions() {
    let before = picks(weighted(), Balance::SessionHash, 2000, |_| Some(0));
    let after = picks(weighted(), Balance::SessionHash, 2000, |peer| (peer != 1).then_some(0));
    assert!(before.iter().zip(&after).all(|(before, after)| before == after || *before == 1));
}

/// Nodes of different releases share traffic during an upgrade. Never update these values.
#[test]
fn session_hash_is_the_same_in_every_release_whatever_the_order_or_case() {
    let expected = [1, 2, 0, 0, 2, 0, 2, 0, 1, 1, 1, 0, 0, 0, 1, 2];
    assert_eq!(picks(json!(["a.net", "b.net", "c.net"]), Balance::SessionHash, 16, |_| Some(0)), expected);
    assert_eq!(picks(json!(["C.net.", "A.NET", "b.net"]), Balance::SessionHash, 16, |_| Some(0)), expected);
    assert_eq!(
        picks(weighted(), Balance::SessionHash, 16, |_| Some(0)),
        [1, 2, 0, 0, 2, 1, 2, 0, 1, 1, 1, 0, 0, 2, 1, 2]
    );
}

#[test]
fn a_route_is_unreachable_only_if_earlier_ones_take_all_its_requests() {
    let unreachable = |matches: Value| {
        let routes = matches.as_array().unwrap().iter().map(|keys| json!({"match": keys, "pool": "p"}));
        compile(json!(["a.net"]), routes.collect()).1
    };
    assert_eq!(unreachable(json!([{}, {}])), ["routes[1]"]);
    assert_eq!(unreachable(json!([{"peer": "*.net"}, {"peer": "*.x.net"}, {"peer": "net"}])), ["routes[1]"]);
    assert_eq!(
        unreachable(json!([{"command": 1}, {"command": 2}, {"command": [1, 2]}, {"command": [2, 3]}])),
        ["routes[2]"]
    );
    assert_eq!(unreachable(json!([{"peer": "x.net"}, {"peer": "*.net"}, {}, {"command": 1}])), [""; 0]);
}

fn holds(keys: &Match, query: &Query) -> bool {
    let mut names = keys.names().into_iter().zip(query.names);
    names.all(|((_, patterns), name)| patterns.is_none_or(|all| all.iter().any(|p| name.is_some_and(|n| p.matches(n)))))
        && keys.application.as_ref().is_none_or(|all| all.iter().any(|id| Some(id.0) == query.numbers[0]))
        && keys.command.as_ref().is_none_or(|all| all.iter().any(|code| Some(code.0) == query.numbers[1]))
}

#[test]
fn the_index_agrees_with_a_walk_through_the_routes() {
    let names = ["net", "x.net", "Y.net.", "a.x.net", "b.a.x.net", "org"];
    let patterns = ["*", "*.net", "*.x.net", "net", "x.net", "y.net", "a.x.net"];
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let route = |position| {
            let mut keys = json!({});
            for key in [
                "destination_host",
                "destination_realm",
                "origin_host",
                "origin_realm",
                "peer",
                "application",
                "command",
            ] {
                let mut value =
                    || if key.contains(['_', 'r']) { json!(rng.choice(patterns)) } else { json!(rng.u32(..4)) };
                let values = json!([value(), value()]);
                if rng.u8(..3) == 0 {
                    keys[key] = values;
                }
            }
            json!({"match": keys, "reject": 3000 + position, "priority": rng.u32(..4)})
        };
        let routes: Value = (0..seed % 40).map(route).collect();
        let written: Vec<crate::config::Route> = serde_json::from_value(routes.clone()).unwrap();
        let (table, _) = compile(json!(["a.net"]), routes);
        for _ in 0..100 {
            let names = [(); 5].map(|()| rng.choice(names).filter(|_| rng.u8(..5) > 0).map(str::as_bytes));
            let query = Query { names, numbers: [Some(rng.u32(..5)), Some(rng.u32(..5))] };
            let matching = written.iter().enumerate().filter(|(_, route)| holds(&route.matching, &query));
            let walked = matching
                .min_by_key(|(_, route)| route.priority)
                .map(|(_, route)| Action::Reject(route.reject.unwrap()));
            assert_eq!(table.find(&query).map(|route| route.action), walked, "seed {seed}");
        }
    }
}
