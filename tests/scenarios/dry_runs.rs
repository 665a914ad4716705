//! Being told what a change would do, and what it did.

use std::net::{Ipv4Addr, TcpStream};
use std::path::Path;
use std::process::Output;

use crate::support::name_server::NameServer;
use crate::support::roaming::{HUB, behind_hub, hide};
use crate::*;

/// The output of a command that must succeed.
#[track_caller]
pub fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Writes a document with these keys, and returns its path.
pub fn document(folder: &Path, name: &str, keys: Value) -> String {
    let path = folder.join(name);
    std::fs::write(&path, Router::configuration(1, keys).to_string()).unwrap();
    path.to_str().unwrap().into()
}

fn dry_run(router: &Router, keys: Value) -> (u16, Value) {
    let (status, reply) =
        router.http("PUT", "/v1/config?dry_run=true", &[], &Router::configuration(1, keys).to_string());
    (status, serde_json::from_str(&reply).unwrap())
}

/// Each change as one line.
#[track_caller]
pub fn changes(reply: &Value) -> Vec<String> {
    let line = |change: &Value| ["kind", "action", "name", "detail"].map(|key| change[key].as_str().unwrap()).join("|");
    reply["changes"].as_array().unwrap_or_else(|| panic!("{reply}")).iter().map(line).collect()
}

fn prefix_route(prefix: &str, pool: &str) -> Value {
    json!({"match": {"imsi_prefix": prefix}, "pool": pool})
}

#[test]
fn a_dry_run_says_what_the_change_then_prints_logs_and_does() {
    let folder = tempfile::tempdir().unwrap();
    let servers = [HSS1, HSS2].map(Server::start);
    let old = json!({
        "peers": [merged(servers[0].peer(), json!({"connections": 2})), servers[1].peer()],
        "pools": [{"id": "north", "peers": [HSS1, HSS2]}],
        "routes": [prefix_route("00101", "north"), prefix_route("00102", "north"), {"pool": "north"}],
    });
    let path = document(folder.path(), "router.json", old);
    let router = Router::spawn(ringroad().args(["run", "--config", &path]), "");
    router.await_open(HSS1, 2);
    router.await_open(HSS2, 1);
    let mut kept = router.client(MME);
    let mut barred = router.client("mme.other.org");
    let new = json!({
        "accept": [{"host": "*.example.net"}],
        "peers": [servers[0].peer(), {"host": HSS3, "rate_limit": {"out": 100}}],
        "pools": [{"id": "north", "peers": [{"host": HSS1, "weight": 3}, {"host": HSS3, "tier": 1}]}],
        "routes": [
            {"match": {"imsi_prefix": "00109"}, "reject": 5001},
            prefix_route("00101", "north"),
            prefix_route("00102", "north"),
            {"pool": "north", "attempts": 2},
        ],
        "limits": {"pending": 5000},
    });
    document(folder.path(), "router.json", new);

    let before = router.json("/v1/config");
    let predicted = printed(router.ctl(&["diff", "--config", &path]));
    let expected = "Nothing is applied: this is a dry run.
Peers added: hss3.example.net
Peers changed: hss1.example.net
Peers removed: hss2.example.net
Route added: routes[0] (imsi_prefix 00109): reject 5001
Route changed: routes[3] (any request): attempts 3 -> 2
Pool changed: north: member hss3.example.net (weight 1, tier 1) added; member hss2.example.net removed; member hss1.example.net weight 1 -> 3
Peer added: hss3.example.net: rate_limit {out 100}
Peer removed: hss2.example.net: connect SECOND
Peer changed: hss1.example.net: connections 2 -> 1
Accept added: *.example.net
Accept removed: *
Setting changed: limits.pending: 100000 -> 5000
Link dropped: hss1.example.net: 1 link, as the peer has fewer `connections`
Link dropped: hss2.example.net: 1 link, as the peer is removed
Link dropped: mme.other.org: 1 link, as `accept` no longer admits the peer
In all: 1 route added, 1 route changed, 1 pool changed, 1 peer added, 1 peer removed, 1 peer changed, \
1 accept entry added, 1 accept entry removed, 1 setting changed, 3 links dropped.
";
    assert_eq!(predicted, expected.replace("SECOND", &servers[1].address().to_string()));
    assert_eq!(printed(router.ctl(&["reload", "--dry-run"])), predicted);
    assert_eq!(router.json("/v1/config"), before);
    assert_eq!(router.metric(r#"configurations_total{outcome="applied"}"#), 1.0);
    assert_eq!(router.json("/v1/configurations").as_array().unwrap().len(), 1);
    barred.assert_idle();

    let applied = printed(router.ctl(&["reload"]));
    assert_eq!(applied, predicted.replace("Nothing is applied: this is a dry run.", "The configuration is applied."));
    assert!(barred.serve(2001).is_request(DPR));
    kept.assert_idle();
    router.await_log(json!({"message": "applied a configuration", "summary": "3 links dropped", "removed": 1}));
    assert_eq!(router.logged(&json!({"message": "a change", "configuration": 2})).len(), 12);
}

#[test]
fn a_dry_run_is_refused_as_the_change_is_and_leaves_nothing_behind() {
    let router = Router::start(1, json!({}));
    let taken = Port::new(HSS1);
    let free = free_address();
    let wildcard = format!("0.0.0.0:{}", free.port());
    for keys in [
        json!({"routes": [{"pool": "nowhere"}]}),
        json!({"node": {"host": "other.net"}}),
        json!({"records": {"file": "/no/such/folder/records.json"}}),
        json!({"listen": [{"address": taken.address()}]}),
        json!({"listen": [{"address": free}, {"address": wildcard}]}),
    ] {
        let refused = router.metric(r#"configurations_total{outcome="refused"}"#);
        let predicted = dry_run(&router, keys.clone());
        assert_eq!(router.metric(r#"configurations_total{outcome="refused"}"#), refused);
        assert_eq!(predicted.0, 400, "{keys}");
        assert_eq!(predicted, router.put(&Router::configuration(1, keys)));
    }
    let (_, reply) = dry_run(&router, json!({"listen": [{"address": free, "trusted": false}]}));
    assert_eq!(
        changes(&reply),
        [format!("listener|added|{free}|trusted false"), "listener|removed|127.0.0.1:0|".into()]
    );
    assert!(TcpStream::connect(free).is_err());
    router.client(MME).assert_idle();
}

#[test]
fn a_listener_that_turns_outward_is_predicted_to_drop_its_trusted_peers() {
    let router = Router::start(1, json!({}));
    let mut mme = router.client(MME);
    let keys = json!({"listen": [{"address": "127.0.0.1:0", "trusted": false}]});
    let predicted = changes(&dry_run(&router, keys.clone()).1);
    assert!(predicted[1].starts_with("link|dropped|mme.example.net|"), "{predicted:?}");
    mme.assert_idle();
    assert_eq!(changes(&router.put(&Router::configuration(1, keys)).1), predicted);
    assert!(mme.serve(2001).is_request(DPR));
}

#[test]
fn the_links_of_discovered_peers_are_predicted_to_drop_when_discovery_changes() {
    let dns = NameServer::start(300);
    let server = Server::start("hss.a.partners.org");
    dns.add_naptr("a.partners.org", "s", "_s6a.a.partners.org");
    dns.add_srv("_s6a.a.partners.org", &server.host, server.address().port());
    dns.add_address(&server.host, Ipv4Addr::LOCALHOST.into());
    let keys = |realms: &str| {
        json!({
            "routes": [{"match": {"destination_realm": realms}, "discover": true}],
            "discovery": {"name_servers": dns.address, "networks": "127.0.0.1", "wait": "15s"},
        })
    };
    let router = Router::start(1, keys("*.partners.org"));
    let mut mme = router.client(MME);
    assert_eq!(mme.ask(&mme.air().set(DESTINATION_REALM, "a.partners.org")).result(), 2001);
    assert_eq!(dry_run(&router, keys("*.partners.org")).1["summary"], "no change");
    let predicted = changes(&dry_run(&router, keys("*.others.org")).1);
    assert!(predicted[1].starts_with("link|dropped|hss.a.partners.org|"), "{predicted:?}");
    assert_eq!(changes(&router.put(&Router::configuration(1, keys("*.others.org"))).1), predicted);
    router.await_log(json!({"message": "connection closed", "peer": server.host}));
}

#[test]
fn a_router_that_waits_for_its_first_configuration_can_try_one() {
    let router = Router::spawn(ringroad().args(["run", "--json", "--admin", "127.0.0.1:0"]), "");
    let taken = Port::new(HSS1);
    assert_eq!(dry_run(&router, json!({"cores": {"workers": [1000]}})).0, 400);
    assert_eq!(dry_run(&router, json!({"listen": [{"address": taken.address()}]})).0, 400);
    assert_eq!(dry_run(&router, json!({"admin": {"address": "127.0.0.1:1"}})).0, 400);
    let keys = json!({"admin": null, "peers": [{"host": HSS1}]});
    let predicted = changes(&dry_run(&router, keys.clone()).1);
    assert!(predicted.contains(&"peer|added|hss1.example.net|".into()), "{predicted:?}");
    assert_eq!(router.get("/readyz").0, 503);
    assert_eq!(changes(&router.put(&Router::configuration(1, keys)).1), predicted);
}

#[test]
fn files_that_change_under_the_same_document_are_told_but_not_their_secrets() {
    let folder = tempfile::tempdir().unwrap();
    let table = folder.path().join("subscribers.csv");
    let partners = folder.path().join("partners.csv");
    std::fs::write(&table, "imsi,group\n001010000000001,a\n001010000000002,a\n001010000000003,b\n").unwrap();
    std::fs::write(&partners, format!("id,plmns,via\nfour,001-04,{HUB}\nfive,001-05,{HUB}\n")).unwrap();
    let hiding = hide(&folder, &[0xaa]);
    let route = |group| json!({"match": {"imsi_table": {"file": table, "group": group}}, "pool": "hss"});
    let keys = merged(
        behind_hub(merged(hiding.clone(), json!({"partners_file": partners}))),
        json!({"routes": [route("a"), route("b")]}),
    );
    let router = Router::start(1, keys.clone());

    std::fs::write(&table, "imsi,group\n001010000000003,b\n001010000000002,a\n001010000000001,a\n").unwrap();
    assert_eq!(dry_run(&router, keys.clone()).1["summary"], "no change");

    std::fs::write(&table, "imsi,group\n001010000000001,a\n001010000000004,b\n").unwrap();
    std::fs::write(&partners, format!("id,plmns,via\nfour,001-04 001-06,{HUB}\n")).unwrap();
    let key_file = hiding["hide"]["key_file"].as_str().unwrap();
    std::fs::write(key_file, "BB".repeat(32)).unwrap();
    let (_, reply) = dry_run(&router, keys);
    let table = table.display();
    assert_eq!(
        changes(&reply),
        [
            format!("table|changed|{table} (imsi_table, group a)|rows 2 -> 1"),
            format!("table|changed|{table} (imsi_table, group b)|other rows, still 1"),
            format!("partner|removed|five|plmns 001-05, via {HUB}"),
            "partner|changed|four|plmns gains 001-06".into(),
            format!("file|changed|{key_file}|it has other contents"),
        ]
    );
    assert!(reply["warnings"].to_string().contains("cannot be revealed"));
    assert!(!reply.to_string().to_lowercase().contains("bbbb"));
}

#[test]
fn two_files_are_compared_without_a_router() {
    let folder = tempfile::tempdir().unwrap();
    let rule = |id, command, action| json!({"id": id, "match": {"command": command}, "action": action});
    let by_realm = |realm: Value, code| json!({"match": {"origin_realm": realm}, "reject": code});
    let keys = |rules: Value, routes: Value, password: &str| {
        let others = json!({"routes": routes, "bindings": {"store": format!("redis://:{password}@127.0.0.1:1")}});
        merged(behind_hub(json!({"screening": {"rules": rules}})), others)
    };
    let old = keys(
        json!([rule("one", "IDR", "log"), rule("two", "DSR", "log")]),
        json!([
            by_realm(json!("a.org"), 5001),
            by_realm(json!("b.org"), 5002),
            by_realm(json!("c.org"), 5003),
            by_realm(json!("d.org"), 5004)
        ]),
        "first-secret",
    );
    let new = keys(
        json!([rule("two", "DSR", "drop"), rule("one", "IDR", "log")]),
        json!([
            by_realm(json!("b.org"), 5002),
            by_realm(json!("c.org"), 5003),
            by_realm(json!(["d.org", "e.org"]), 5004),
            by_realm(json!("a.org"), 5001)
        ]),
        "second-secret",
    );
    let old = document(folder.path(), "old.json", old);
    let new = document(folder.path(), "new.json", merged(new, json!({"node": {"id": "renamed"}})));
    let reply =
        printed(ringroad().args(["ctl", "diff", "--json", "--against", &old, "--config", &new]).output().unwrap());
    assert!(!reply.contains("-secret") && reply.contains("takes a restart"), "{reply}");
    assert_eq!(
        changes(&serde_json::from_str(&reply).unwrap()),
        [
            "route|changed|routes[2] (origin_realm [d.org, e.org])|match.origin_realm gains e.org",
            "route|moved|routes[3] (origin_realm a.org)|it was routes[0]",
            "rule|changed|two|action log -> drop",
            "rule|moved|two|from position 1 to 0",
            "setting|changed|node.id|(not set) -> renamed",
            "setting|changed|bindings|a password in a URL differs, which takes effect at the next start",
        ]
    );
}

#[test]
fn a_long_list_of_changes_is_cut_short_and_counted() {
    let routes = |code| {
        Value::from_iter((0..3000).map(|n| json!({"match": {"imsi_prefix": format!("1{n:05}")}, "reject": code})))
    };
    let router = Router::start(1, json!({"routes": routes(5001)}));
    let (_, reply) = dry_run(&router, json!({"routes": routes(5002)}));
    assert_eq!(changes(&reply).len(), 50);
    assert_eq!(reply["omitted"], 2950);
    assert_eq!(reply["counts"], json!({"route": {"changed": 3000}}));
}

#[test]
fn a_parameter_that_is_not_understood_changes_nothing() {
    let router = Router::start(1, json!({"peers": [{"host": HSS1}]}));
    let document = Router::configuration(1, json!({})).to_string();
    for (method, path, named) in [
        ("PUT", "/v1/config?dryrun=true", "dryrun"),
        ("PUT", "/v1/config?dry_run=yes%20please", "dry_run"),
        ("PUT", "/v1/config?dry_run", "dry_run"),
        ("PUT", "/v1/config?dry_run=true&dry_run=false", "dry_run"),
        ("POST", "/v1/reload?force=1", "force"),
        ("POST", "/v1/rollback?to=last", "to"),
        ("POST", "/v1/peers/hss1.example.net/drain?dry_run=true", "dry_run"),
        ("POST", "/v1/peers/hss1.example.net/enable?x", "x"),
        ("DELETE", "/v1/binding?imsi=001010123456789&dry_run=true", "dry_run"),
    ] {
        let (status, reply) = router.http(method, path, &[], if method == "PUT" { &document } else { "" });
        assert!(status == 400 && reply.contains(named), "{path}: {status} {reply}");
    }
    assert_eq!(router.json("/v1/peers")[0]["draining"], false);
    assert_eq!(router.metric(r#"configurations_total{outcome="applied"}"#), 1.0);
}
