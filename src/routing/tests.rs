use fastrand::Rng;
use serde_json::{Value, json};

use super::keys::{NameKey, NumberKey, PrefixKey};
use super::reachability::Probe;
use super::*;
use crate::config::{Balance, Document, Findings, Match, Prefix};
use crate::wire::codes::application;
use crate::wire::{Header, Request};

/// The table, and the places of its unreachable routes.
fn compile(members: Value, routes: Value) -> (Table, Vec<String>) {
    let peers = ["a.net", "b.net", "c.net", "d.net"].map(|host| json!({"host": host}));
    let document = json!({"peers": peers, "pools": [{"id": "p", "peers": members}], "routes": routes});
    let document: Document = serde_json::from_value(document).unwrap();
    let mut findings = Findings::default();
    let table = Table::compile(&document, &mut findings);
    let (faults, _) = findings.finish();
    (table, faults.into_iter().map(|fault| fault.place).collect())
}

/// `outstanding` is `None` for a member that is down.
fn picks(members: Value, balance: Balance, count: usize, outstanding: impl Fn(usize) -> Option<u32>) -> Vec<usize> {
    let (table, _) = compile(members, json!([]));
    let pool = &table.pools[0];
    let mut balancer = Balancer::new(pool);
    let mut rng = Rng::with_seed(7);
    let member_state = |node| Some(MemberState { outstanding: outstanding(node)?, ..MemberState::with_load(None) });
    let mut picked = Vec::new();
    for number in 0..count {
        let session = format!("mme.example.net;1;{number}");
        let key = balance.is_hash().then(|| session_key(session.as_bytes()));
        let pick = Pick { balance, key, is_first_choice: true, is_ramping: false };
        picked.push(balancer.pick(pool, pick, &mut rng, member_state).unwrap());
    }
    picked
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
    assert_eq!(unreachable(json!([{"peer": "m*.net"}, {"peer": "mme*.net"}, {"peer": "*e.net"}])), ["routes[1]"]);
    assert_eq!(unreachable(json!([{"peer": "**.net"}, {"peer": "*.net"}, {"peer": "*.m*.net"}])), ["routes[2]"]);
    assert_eq!(unreachable(json!([{"peer": "x.net"}, {"peer": "*.net"}, {}, {"command": 1}])), [""; 0]);
}

const NAME_KEYS: [(NameKey, &str); 5] = [
    (NameKey::DestinationHost, "destination_host"),
    (NameKey::DestinationRealm, "destination_realm"),
    (NameKey::OriginHost, "origin_host"),
    (NameKey::OriginRealm, "origin_realm"),
    (NameKey::Peer, "peer"),
];
const NUMBER_KEYS: [(NumberKey, &str); 2] = [(NumberKey::Application, "application"), (NumberKey::Command, "command")];

/// What the index should find, worked out without it.
fn holds(matching: &Match, probe: &Probe) -> bool {
    let name_holds = |(key, label): (NameKey, &str)| {
        let (_, patterns) = matching.names().into_iter().find(|(other, _)| *other == label).unwrap();
        let Some(patterns) = patterns else { return true };
        probe.name(key).is_some_and(|name| patterns.iter().any(|pattern| pattern.matches(name)))
    };
    let application = probe.number(NumberKey::Application);
    let command = probe.number(NumberKey::Command);
    NAME_KEYS.into_iter().all(name_holds)
        && matching.application.as_ref().is_none_or(|ids| ids.iter().any(|id| Some(id.0.into()) == application))
        && matching.command_codes().is_none_or(|codes| codes.iter().any(|code| Some((*code).into()) == command))
}

/// Rejects with `code`, and uses about a third of the keys.
fn random_route(code: u64, rng: &mut Rng) -> Value {
    let patterns =
        ["*", "*.net", "*.x.net", "net", "x.net", "y.net", "a.x.net", "x*.net", "*.*.net", "a.*.n*t", "**.net"];
    let mut matching = json!({});
    for (_, label) in NAME_KEYS {
        if rng.u8(..3) == 0 {
            matching[label] = json!([rng.choice(patterns), rng.choice(patterns)]);
        }
    }
    for (_, label) in NUMBER_KEYS {
        if rng.u8(..3) == 0 {
            matching[label] = json!([rng.u32(..4), rng.u32(..4)]);
        }
    }
    json!({"match": matching, "reject": code, "priority": rng.u32(..4)})
}

fn random_probe(rng: &mut Rng) -> Probe<'static> {
    let names = ["net", "x.net", "Y.net.", "a.x.net", "b.a.x.net", "org"];
    let mut probe = Probe::default();
    for (key, _) in NAME_KEYS {
        if rng.u8(..5) > 0 {
            probe.names.insert(key, rng.choice(names).unwrap().into());
        }
    }
    for (key, _) in NUMBER_KEYS {
        probe.numbers.insert(key, rng.u32(..5).into());
    }
    probe
}

#[test]
fn the_index_agrees_with_a_walk_through_the_routes() {
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let routes: Value = (0..seed % 40).map(|position| random_route(3000 + position, &mut rng)).collect();
        let written: Vec<crate::config::Route> = serde_json::from_value(routes.clone()).unwrap();
        let (table, _) = compile(json!(["a.net"]), routes);
        for _ in 0..100 {
            let probe = random_probe(&mut rng);
            let matching = written.iter().filter(|route| holds(&route.matching, &probe));
            let first = matching.min_by_key(|route| route.priority);
            let expected = first.map(|route| Action::Reject(route.reject.unwrap()));
            assert_eq!(table.find(&probe).map(|route| route.action), expected, "seed {seed}");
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
        let mut probe = Probe::default();
        probe.texts.insert(PrefixKey::Imsi, Prefix::key(imsi.as_bytes()));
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
    assert_eq!(unreachable(json!(["b", "m"])), 0);
    assert_eq!(unreachable(json!({"from": "a", "to": "z"})), 1);
}

/// Whether this route, alone in a table, yields.
fn yields(route: Value) -> bool {
    let (table, _) = compile(json!(["a.net"]), json!([route]));
    table.routes[0].yields_to_named_peer
}

#[test]
fn a_reject_that_tests_who_is_asking_does_not_yield_to_a_named_peer() {
    for matching in [
        json!({"peer": "a.net"}),
        json!({"origin_host": "mme.visited.net"}),
        json!({"origin_realm": "visited.net"}),
        json!({"imsi_prefix": "00101"}),
        json!({"user_name_prefix": "alice"}),
        json!({"msisdn_prefix": "1555"}),
        json!({"visited_plmn": "001-01"}),
        json!({"avp": {"name": "Called-Station-Id", "value": "ims"}}),
        json!({"origin_realm": "visited.net", "destination_realm": "home.net", "command": 316}),
    ] {
        assert!(!yields(json!({"match": matching, "reject": 5003})), "{matching}");
    }
}

#[test]
fn a_reject_that_tests_only_where_a_request_goes_yields_unless_its_priority_is_10_or_less() {
    for matching in [
        json!({}),
        json!({"destination_host": "b.net"}),
        json!({"destination_realm": "home.net"}),
        json!({"application": 4}),
        json!({"command": 316}),
        json!({"destination_realm": "home.net", "application": 4, "command": 272}),
    ] {
        let yields_at = |priority: u32| yields(json!({"match": matching, "reject": 5003, "priority": priority}));
        assert_eq!([0, 10, 11, 100].map(yields_at), [false, false, true, true], "{matching}");
    }
}

#[test]
fn by_default_only_a_destination_host_gives_a_reject_the_priority_to_hold() {
    assert!(!yields(json!({"match": {"destination_host": "b.net"}, "reject": 5003})));
    assert!(yields(json!({"match": {"destination_realm": "home.net"}, "reject": 5003})));
    assert!(yields(json!({"match": {"application": 4}, "reject": 5003})));
    assert!(yields(json!({"reject": 5003})));
}

#[test]
fn a_redirect_yields_whatever_it_tests_and_a_route_to_a_pool_never_does() {
    let redirect = json!({"hosts": ["aaa://c.net"]});
    assert!(yields(json!({"match": {"origin_realm": "visited.net"}, "redirect": redirect})));
    assert!(!yields(json!({"redirect": redirect, "priority": 10})));
    assert!(!yields(json!({"pool": "p"})));
}

/// For an S6a request from `origin_realm` to b.net: whether its first route yields, and the reject that holds.
fn unyielding_reject(routes: &Value, origin_realm: &str) -> (bool, Option<Action>) {
    let (table, _) = compile(json!(["a.net"]), routes.clone());
    let request = Request {
        header: Header { application: application::S6A, ..Header::default() },
        origin_host: b"mme",
        origin_realm: origin_realm.as_bytes(),
        destination_host: Some(b"b.net"),
        destination_realm: Some(b"home.net"),
        ..Request::default()
    };
    let query = (&request, &b"a.net"[..]);
    let first = table.find(&query).unwrap();
    let reject = table.find_unyielding_reject(&query);
    (first.yields_to_named_peer, reject.map(|route| route.action))
}

#[test]
fn a_reject_that_tests_who_is_asking_is_found_behind_routes_that_yield() {
    let ban = json!({"match": {"origin_realm": "banned.net"}, "reject": 5003});
    let reject = json!({"match": {"application": application::S6A}, "reject": 3007});
    let redirect = json!({"match": {"destination_realm": "home.net"}, "redirect": {"hosts": ["aaa://c.net"]}});
    for routes in [json!([reject, ban]), json!([redirect, ban]), json!([reject, redirect, ban])] {
        assert_eq!(unyielding_reject(&routes, "banned.net"), (true, Some(Action::Reject(5003))), "{routes}");
        assert_eq!(unyielding_reject(&routes, "visited.net"), (true, None), "{routes}");
    }
}

#[test]
fn a_reject_that_yields_is_not_found_behind_another() {
    let routes = json!([{"match": {"application": application::S6A}, "reject": 3007}, {"reject": 3003}]);
    assert_eq!(unyielding_reject(&routes, "visited.net"), (true, None));
}

#[test]
fn a_route_to_a_pool_exempts_its_senders_from_a_later_reject() {
    let routes = json!([
        {"match": {"application": application::S6A}, "reject": 3007},
        {"match": {"origin_realm": "allowed.banned.net"}, "pool": "p"},
        {"match": {"origin_realm": "*.banned.net"}, "reject": 5003},
    ]);
    assert_eq!(unyielding_reject(&routes, "allowed.banned.net"), (true, None));
    assert_eq!(unyielding_reject(&routes, "other.banned.net"), (true, Some(Action::Reject(5003))));
}

/// The shares, in percent, of `weighted()` when its members stand as given.
fn percentages(balance: Balance, members: [(f32, Option<u16>); 4]) -> [usize; 4] {
    let (table, _) = compile(weighted(), json!([]));
    let pool = &table.pools[0];
    let mut balancer = Balancer::new(pool);
    let mut rng = Rng::with_seed(7);
    let pick = Pick { balance, key: None, is_first_choice: true, is_ramping: true };
    let member_state = |node: usize| {
        let (share, load) = members[node];
        Some(MemberState { share, ..MemberState::with_load(load) })
    };
    let picks: Vec<_> = (0..100_000).map(|_| balancer.pick(pool, pick, &mut rng, member_state).unwrap()).collect();
    shares(&picks).map(|count| (count + 500) / 1000)
}

#[test]
fn load_multiplies_the_weight_with_the_mean_for_the_unreported_and_a_minimum_for_the_full() {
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
