//! A record lives as long as its session, on the embedded store.

use std::net::Ipv4Addr;

use crate::policy::*;
use crate::support::name_server::NameServer;
use crate::*;

macro_rules! stories {
    ($($name:ident),* $(,)?) => {
        $(fn $name(workers: usize) {
            stories::$name(workers, json!({"timeout": "10s"}));
        })*
        scenarios!($($name,)*);
    };
}

stories!(
    an_address_must_agree_with_the_rest_of_the_request,
    a_host_behind_a_peer_is_reached_through_that_peer,
    a_name_for_the_whole_pool_does_not_undo_the_binding,
    a_request_follows_the_claim_of_its_session,
    every_policy_application_finds_the_subscribers_pcrf,
    a_charging_session_is_bound_by_its_session_id_alone,
    use_in_either_direction_renews_a_record,
    a_record_ends_with_any_termination_and_with_5002,
    a_new_session_ends_the_old_one_on_its_apn,
    only_its_own_kind_and_side_can_end_a_session,
    a_gateways_restart_ends_its_records,
    instances_that_share_a_name_keep_their_records,
    an_operator_deletes_a_binding,
);

#[test]
fn new_sessions_spread_evenly_while_the_store_is_down() {
    let servers = pcrfs();
    let router = Router::before(1, &servers[..2], binding(json!({"store": format!("redis://{}", free_address())})));
    let mut gx = gateway(&router);
    let fates = Vec::from_iter((0..40).map(|n| fate(&mut gx, &ccr(1, &n.to_string(), &[imsi(n), ipv4(n)]))));
    assert_eq!(fates, [PCRFS[0], PCRFS[1]].repeat(20));

    // The writes are kept, and this node goes by them meanwhile.
    eventually("the count", || (router.metric("store_kept_writes{}") == 40.0).then_some(()));
    assert_eq!(Vec::from_iter((0..40).rev().map(|n| fate(&mut gx, &aar(&[ipv4(39 - n)])))), fates);
    assert_eq!(fate(&mut gx, &ccr(2, "1", &[])), PCRFS[1]);
    assert_eq!(["a", "b"].map(|name| fate(&mut gx, &ccr(1, name, &[imsi(3), apn(name)]))), [PCRFS[1]; 2]);
}

#[test]
fn a_discovered_pcrf_is_looked_up_again_once_it_has_been_let_go() {
    let (dns, folder) = (NameServer::start(3600), tempfile::tempdir().unwrap());
    let [redirector, pcrf] = ["dra.example.org", "pcrf.x.partners.org"].map(|host| Server::serving(host, &[GX]));
    dns.add_address(&pcrf.host, Ipv4Addr::LOCALHOST.into());
    answer_with(&redirector, 3006, vec![avp(REDIRECT_HOST, format!("aaa://{}:{}", pcrf.host, pcrf.address().port()))]);
    let changes = json!({
        "routes": [{"match": {"destination_realm": "*.partners.org"}, "discover": true}, {"pool": "pool", "bind": true}],
        "discovery": {"name_servers": dns.address, "networks": "127.0.0.1", "wait": "15s"},
        "bindings": {"file": folder.path().join("bindings")},
    });
    // A restart lets go of every discovered peer.
    for kind in [1, 2] {
        let mut router = Router::before(1, std::slice::from_ref(&redirector), changes.clone());
        assert_eq!(fate(&mut gateway(&router), &ccr(kind, "s", &[imsi(1)])), pcrf.host);
        router.stop();
    }
    assert_eq!(redirector.take_requests().len(), 1);
}

#[test]
fn keys_that_contradict_each_other_are_refused() {
    let redis = "redis://127.0.0.1";
    for (bindings, told) in [
        (json!({"store": redis, "file": "f"}), "only the embedded store has a file"),
        (json!({"cluster": [redis]}), "give a redis:// URL"),
        (json!({"store": redis, "cluster": [], "sentinels": redis}), "either `cluster` or `sentinels`"),
        (json!({"store": "redis://127.0.0.1/2", "cluster": []}), "only database 0"),
        (json!({"store": redis, "cluster": "rediss://127.0.0.2"}), "the same scheme and login"),
        (json!({"store": redis, "cluster": [], "prefix": "{a}"}), "remove the braces"),
        (json!({"ip_domains": {"east": []}}), "is empty"),
    ] {
        let document = Router::configuration(1, json!({"bindings": bindings})).to_string();
        let (status, _, error) = run_tool("check --config -", document);
        assert!(status != 0 && error.contains(told), "{bindings}: {error}");
    }
}

#[test]
fn records_outlast_a_reload_and_are_matched_under_its_ip_domains() {
    let servers = pcrfs();
    let router = Router::before(2, &servers, binding(json!({})));
    let mut link = gateway(&router);
    let pcrf = open_sessions(&mut link, 0..1).remove(0);
    let reload = |bindings| {
        let changes = merged(Router::pool_of(servers.iter().map(Server::peer)), binding(bindings));
        router.put(&Router::configuration(2, changes)).0
    };
    assert_eq!(reload(json!({"ip_domains": {"east": "pgw.example.net", "west": "pgw2.example.net"}})), 200);
    assert_eq!(["east", "west"].map(|id| fate(&mut link, &aar(&[ipv4(0), ip_domain(id)]))), [&*pcrf, "5065"]);
    assert_ne!(reload(json!({"file": "bindings"})), 200, "the file takes a restart");
}
