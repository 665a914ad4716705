//! A query that fails is not an empty answer, at any step of a search.

use std::net::Ipv4Addr;

use crate::support::name_server::{Fault, Kind, NameServer};
use crate::*;

scenarios!(
    a_server_is_kept_whichever_step_fails_and_dropped_on_an_empty_answer,
    a_failed_naptr_query_leads_to_no_srv_query_and_is_not_cached,
    a_partial_result_is_used_and_completed_long_before_its_ttl,
    the_host_of_a_redirect_is_kept_and_its_failure_is_not_cached,
    what_was_known_outlasts_a_reload,
);

const KEPT: &str = "a DNS query failed";

fn discovering(dns: &NameServer) -> Value {
    json!({
        "routes": [{"match": {"destination_realm": "*.partners.org"}, "discover": true}],
        "discovery": {"name_servers": dns.address, "networks": "127.0.0.1", "failure_cache": "1h", "wait": "15s"},
    })
}

/// Starts a server, which the SRV records at `srv` lead to.
fn publish(dns: &NameServer, srv: &str, host: &str) -> Server {
    let server = Server::start(host);
    dns.add_srv(srv, host, server.address().port());
    dns.add_address(host, Ipv4Addr::LOCALHOST.into());
    server
}

fn ask_realm(client: &mut Link, realm: &str) -> (u32, String) {
    client.ask(&Message::air(MME).set(DESTINATION_REALM, realm)).outcome()
}

/// A realm of its own, in which one query is to fail in one way.
struct Case {
    realm: String,
    server: Server,
    name: String,
    kind: Kind,
    fault: Fault,
}

fn cases(dns: &NameServer) -> Vec<Case> {
    let steps =
        [("", Kind::Naptr), ("more.", Kind::Naptr), ("_s6a.", Kind::Srv), ("hss.", Kind::A), ("hss.", Kind::Aaaa)];
    let mut cases = Vec::new();
    for (prefix, kind) in steps {
        for fault in Fault::ALL {
            let realm = format!("r{}.partners.org", cases.len());
            dns.add_naptr(&realm, "", &format!("more.{realm}"));
            dns.add_naptr(&format!("more.{realm}"), "s", &format!("_s6a.{realm}"));
            let server = publish(dns, &format!("_s6a.{realm}"), &format!("hss.{realm}"));
            cases.push(Case { name: format!("{prefix}{realm}"), realm, server, kind, fault });
        }
    }
    cases
}

fn a_server_is_kept_whichever_step_fails_and_dropped_on_an_empty_answer(workers: usize) {
    let dns = NameServer::start(1);
    let cases = cases(&dns);
    let router = Router::start(workers, discovering(&dns));
    let mut mme = router.client(MME);
    for case in &cases {
        assert_eq!(ask_realm(&mut mme, &case.realm), by(2001, &case.server.host));
    }
    for case in &cases {
        dns.set_fault(&case.name, case.kind, Some(case.fault));
    }
    for case in &cases {
        router.await_log(json!({"level": "WARN", "message": KEPT, "name": case.realm, "cause": case.name}));
        assert_eq!(ask_realm(&mut mme, &case.realm), by(2001, &case.server.host), "{:?}", case.fault);
        assert_eq!(dns.queries(&format!("_diameter._tcp.{}", case.realm), Kind::Srv), 0);
    }
    assert_eq!(router.logged(&json!({"message": "connection closed"})), [] as [Value; 0]);

    for case in &cases {
        dns.set_fault(&case.name, case.kind, None);
        dns.remove(&case.server.host, Kind::A);
    }
    for case in &cases {
        router.await_log(json!({"peer": case.server.host, "cause": "we sent a DPR"}));
    }
}

fn a_failed_naptr_query_leads_to_no_srv_query_and_is_not_cached(workers: usize) {
    let dns = NameServer::start(3600);
    let _fallback = publish(&dns, "_diameter._tcp.x.partners.org", "fallback.x.partners.org");
    let hss = publish(&dns, "_s6a.x.partners.org", "hss.x.partners.org");
    dns.add_naptr("x.partners.org", "s", "_s6a.x.partners.org");
    dns.set_fault("x.partners.org", Kind::Naptr, Some(Fault::ServFail));
    let router = Router::start(workers, discovering(&dns));
    let mut mme = router.client(MME);
    assert_eq!(ask_realm(&mut mme, "x.partners.org"), by(3002, DRA));
    router.await_log(json!({"message": "discovered no peer", "cause": "the NAPTR query for x.partners.org. failed"}));
    dns.set_fault("x.partners.org", Kind::Naptr, None);
    eventually("another search", || (ask_realm(&mut mme, "x.partners.org") == by(2001, &hss.host)).then_some(()));
    assert_eq!(dns.queries("_diameter._tcp.x.partners.org", Kind::Srv), 0);
}

fn a_partial_result_is_used_and_completed_long_before_its_ttl(workers: usize) {
    let dns = NameServer::start(3600);
    let missing = publish(&dns, "_diameter._tcp.x.partners.org", "a.x.partners.org");
    let found = publish(&dns, "_diameter._tcp.x.partners.org", "b.x.partners.org");
    dns.set_fault(&missing.host, Kind::A, Some(Fault::Refused));
    dns.set_fault(&found.host, Kind::Aaaa, Some(Fault::Silence));
    let router = Router::start(workers, discovering(&dns));
    let mut mme = router.client(MME);
    assert_eq!(ask_realm(&mut mme, "x.partners.org"), by(2001, &found.host));
    router.await_log(json!({"message": KEPT, "name": "x.partners.org"}));
    dns.set_fault(&missing.host, Kind::A, None);
    eventually("the other server", || (ask_realm(&mut mme, "x.partners.org") == by(2001, &missing.host)).then_some(()));
}

fn the_host_of_a_redirect_is_kept_and_its_failure_is_not_cached(workers: usize) {
    let dns = NameServer::start(1);
    let slf = Server::start(SLF);
    let hss = publish(&dns, "_unused.partners.org", "hss.x.partners.org");
    answer_with(&slf, 3006, vec![avp(REDIRECT_HOST, format!("aaa://{}:{}", hss.host, hss.address().port()))]);
    let mut changes = discovering(&dns);
    changes["routes"].as_array_mut().unwrap().push(json!({"pool": "pool"}));
    let router = Router::before(workers, std::slice::from_ref(&slf), changes);
    let mut mme = router.client(MME);
    dns.set_fault(&hss.host, Kind::A, Some(Fault::ServFail));
    assert_eq!(mme.ask_air().outcome(), by(3006, SLF));
    dns.set_fault(&hss.host, Kind::A, None);
    eventually("another search", || (mme.ask_air().outcome() == by(2001, &hss.host)).then_some(()));
    dns.set_fault(&hss.host, Kind::A, Some(Fault::ServFail));
    router.await_log(json!({"message": KEPT, "name": hss.host}));
    assert_eq!(mme.ask_air().outcome(), by(2001, &hss.host));
}

fn what_was_known_outlasts_a_reload(workers: usize) {
    let dns = NameServer::start(3600);
    let hss = publish(&dns, "_diameter._tcp.x.partners.org", "hss.x.partners.org");
    let router = Router::start(workers, discovering(&dns));
    let mut mme = router.client(MME);
    assert_eq!(ask_realm(&mut mme, "x.partners.org"), by(2001, &hss.host));
    dns.set_fault("x.partners.org", Kind::Naptr, Some(Fault::ServFail));
    dns.set_fault(&hss.host, Kind::A, Some(Fault::ServFail));
    let changed = merged(discovering(&dns), json!({"discovery": {"max_peers": 10}}));
    assert_eq!(router.put(&Router::configuration(workers, changed)).0, 200);
    eventually("the known server", || (ask_realm(&mut mme, "x.partners.org") == by(2001, &hss.host)).then_some(()));
    router.await_log(json!({"message": KEPT, "name": "x.partners.org"}));
}
