use fastrand::Rng;
use serde_json::{Value, json};

use super::reachability::Probe;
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
        let pick = Pick { balance, session_id: Some(session.as_bytes()), is_first_choice: true, is_ramping: false };
        balancer
            .pick(pool, pick, &mut rng, |peer| {
                standing(peer).map(|outstanding| Standing { outstanding, share: 1.0, load: None })
            })
            .unwrap()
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

fn holds(keys: &Match, query: &Probe) -> bool {
    let mut names = keys.names().into_iter().zip(&query.names);
    names.all(|((_, patterns), name)| {
        patterns.is_none_or(|all| all.iter().any(|p| name.as_ref().is_some_and(|n| p.matches(n.as_bytes()))))
    }) && keys.application.as_ref().is_none_or(|all| all.iter().any(|id| Some(id.0) == query.numbers[0]))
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
            let names = [(); 5].map(|()| rng.choice(names).filter(|_| rng.u8(..5) > 0).map(String::from));
            let query = Probe { names, texts: [None; 3], numbers: [Some(rng.u32(..5)), Some(rng.u32(..5)), None] };
            let matching = written.iter().enumerate().filter(|(_, route)| holds(&route.matching, &query));
            let walked = matching
                .min_by_key(|(_, route)| route.priority)
                .map(|(_, route)| Action::Reject(route.reject.unwrap()));
            assert_eq!(table.find(&query).map(|route| route.action), walked, "seed {seed}");
        }
    }
}

#[test]
fn the_longest_prefix_wins_within_a_priority() {
    let matches = [json!(["001", "310260"]), json!({"from": "0010100", "to": "0010149"}), json!(["00101", "310"])];
    let routes =
        matches.iter().zip(3000..).map(|(prefixes, code)| json!({"match": {"imsi_prefix": prefixes}, "reject": code}));
    let (table, unreachable) = compile(json!(["a.net"]), routes.collect());
    assert_eq!(unreachable, [""; 0]);
    for (imsi, code) in [("00102", 3000), ("0010149999", 3001), ("0010150", 3002), ("3102601", 3000), ("3102", 3002)] {
        let probe =
            Probe { texts: [Some(crate::config::Prefix::key(imsi.as_bytes())), None, None], ..Probe::default() };
        assert_eq!(table.find(&probe).unwrap().action, Action::Reject(code), "{imsi}");
    }
}

#[test]
fn a_range_is_unreachable_only_inside_an_earlier_one() {
    let unreachable = |first: Value| {
        let routes = [first, json!({"from": "B", "to": "m"})]
            .map(|names| json!({"match": {"user_name_prefix": names}, "pool": "p"}));
        compile(json!(["a.net"]), json!(routes)).1.len()
    };
    assert_eq!([unreachable(json!(["b", "m"])), unreachable(json!({"from": "a", "to": "z"}))], [0, 1]);
}

/// The shares, in percent, of `weighted()` when its members stand as given.
fn percentages(balance: Balance, members: [(f32, Option<u16>); 4]) -> [usize; 4] {
    let pool = &compile(weighted(), json!([])).0.pools[0];
    let (mut balancer, mut rng) = (Balancer::new(pool), Rng::with_seed(7));
    let pick = Pick { balance, session_id: None, is_first_choice: true, is_ramping: true };
    let standing = |node: usize| Some(Standing { outstanding: 0, share: members[node].0, load: members[node].1 });
    let picks: Vec<_> = (0..100_000).map(|_| balancer.pick(pool, pick, &mut rng, standing).unwrap()).collect();
    shares(&picks).map(|count| (count + 500) / 1000)
}

#[test]
fn load_multiplies_the_weight_with_a_fair_share_for_the_silent_and_a_trickle_for_the_full() {
    let by_load = |loads: [Option<u16>; 4]| percentages(Balance::Load, loads.map(|load| (1.0, load)));
    assert_eq!(by_load([Some(40_000), Some(10_000), Some(10_000), None]), [40, 20, 40, 0]);
    assert_eq!(by_load([None; 4]), [14, 29, 57, 0]);
    assert_eq!(by_load([Some(30_000), None, Some(10_000), None]), [27, 36, 36, 0]);
    assert_eq!(by_load([Some(50_000), Some(0), Some(0), None]), [94, 2, 4, 0]);
    assert_eq!(by_load([None, Some(0), Some(0), None]), [94, 2, 4, 0]);
    assert_eq!(by_load([Some(0), Some(0), Some(0), None])[3], 99);
}

#[test]
fn a_ramp_scales_the_weight_and_hands_over_to_standby_gradually() {
    let ramping = |shares: [f32; 4]| percentages(Balance::RoundRobin, shares.map(|share| (share, None)));
    assert_eq!(ramping([1.0, 1.0, 0.25, 1.0]), [25, 50, 25, 0]);
    assert_eq!(ramping([0.7, 0.7, 0.7, 1.0]), [10, 20, 40, 30]);
}
