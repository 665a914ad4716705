use super::dns::{Rank, Server};
use super::*;
use crate::config::Transport;
use crate::relay::Service;

fn registry(max_peers: usize) -> Registry {
    let document = format!(
        "node: {{host: dra.example.net, realm: example.net}}\n\
         peers: [{{host: configured.net}}]\n\
         discovery: {{max_peers: {max_peers}, idle: 60s, name_servers: ['127.0.0.1']}}"
    );
    let (registry, _) = Registry::new(Config::parse(document).unwrap(), 1);
    registry
}

fn query(realm: &str) -> DnsQuery {
    DnsQuery { name: realm.parse().unwrap(), service: Service::Application(1) }
}

fn found(realm: &str, hosts: &[&str]) -> Lookup {
    let server = |host: &&str| Server {
        host: host.parse().unwrap(),
        addresses: vec!["127.0.0.1:3868".parse().unwrap()],
        transport: Transport::Tcp,
        rank: Rank { naptr_preference: 1, srv_priority: 0 },
        weight: 1,
    };
    let servers = Ok(hosts.iter().map(server).collect());
    Lookup { query: query(realm), outcome: Outcome { servers, ttl: Duration::from_secs(3600), failed_query: None } }
}

fn failed(realm: &str) -> Lookup {
    let outcome = Outcome { servers: Err("none".into()), ttl: Duration::ZERO, failed_query: Some("SERVFAIL".into()) };
    Lookup { query: query(realm), outcome }
}

fn outputs(discovery: &mut Discovery) -> Vec<Output> {
    std::iter::from_fn(|| discovery.poll_output()).collect()
}

fn at(seconds: u64) -> Time {
    Time::START + Duration::from_secs(seconds)
}

fn hosts(registry: &Registry) -> Vec<&str> {
    let mut hosts: Vec<_> = registry.entries().map(|entry| entry.profile.config.host.as_str()).collect();
    hosts.sort_unstable();
    hosts
}

#[test]
fn workers_hear_of_a_peer_before_the_result_that_names_it() {
    let mut registry = registry(8);
    let mut discovery = Discovery::default();
    discovery.finish(found("a.net", &["hss.a.net"]), &mut registry, at(0));
    assert!(matches!(discovery.poll_output(), Some(Output::Broadcast(Command::Admit(_)))));
    assert!(matches!(discovery.poll_output(), Some(Output::Broadcast(Command::Discovered(_, DnsResult::Peers(..))))));
    assert!(discovery.poll_output().is_none());
}

#[test]
fn a_peer_stays_while_any_result_in_use_holds_it() {
    let mut registry = registry(8);
    let mut discovery = Discovery::default();
    discovery.finish(found("a.net", &["hss.a.net", "shared.net", "configured.net"]), &mut registry, at(0));
    discovery.finish(found("b.net", &["shared.net"]), &mut registry, at(0));
    discovery.request(query("b.net"), &mut registry, at(50));
    discovery.refresh(&mut registry, at(61));
    assert_eq!(hosts(&registry), ["configured.net", "shared.net"]);
    discovery.refresh(&mut registry, at(111));
    assert_eq!(hosts(&registry), ["configured.net"]);
}

#[test]
fn a_new_result_retires_the_servers_that_it_leaves_out() {
    let mut registry = registry(8);
    let mut discovery = Discovery::default();
    discovery.finish(found("a.net", &["old.a.net", "kept.a.net"]), &mut registry, at(0));
    discovery.finish(found("a.net", &["kept.a.net", "new.a.net"]), &mut registry, at(1));
    assert_eq!(hosts(&registry), ["configured.net", "kept.a.net", "new.a.net"]);
}

#[test]
fn a_result_fails_if_none_of_its_servers_can_be_a_peer() {
    let mut registry = registry(1);
    let mut discovery = Discovery::default();
    discovery.finish(found("a.net", &["one.a.net", "two.a.net"]), &mut registry, at(0));
    discovery.finish(found("b.net", &["dra.example.net", "one.b.net"]), &mut registry, at(0));
    assert_eq!(hosts(&registry), ["configured.net", "one.a.net"]);
    assert_eq!(*discovery.outcomes(), BTreeMap::from([("failed", 1), ("found", 1)]));
}

#[test]
fn peers_outlast_failed_searches_for_a_day_after_their_ttl() {
    let mut registry = registry(8);
    let mut discovery = Discovery::default();
    discovery.finish(found("a.net", &["hss.a.net"]), &mut registry, at(0));
    discovery.finish(failed("a.net"), &mut registry, at(3600 + 86_399));
    assert_eq!(hosts(&registry), ["configured.net", "hss.a.net"]);
    discovery.finish(failed("a.net"), &mut registry, at(3600 + 86_400));
    assert_eq!(hosts(&registry), ["configured.net"]);
}

#[test]
fn a_failing_name_is_asked_for_within_five_seconds_and_warned_of_once_a_minute() {
    let mut registry = registry(8);
    let mut discovery = Discovery::default();
    discovery.finish(found("a.net", &["hss.a.net"]), &mut registry, at(0));
    outputs(&mut discovery);
    for (second, refresh_at, warnings) in [(100, 100, 1), (103, 105, 0), (159, 163, 0), (160, 164, 1)] {
        discovery.finish(failed("a.net"), &mut registry, at(second));
        assert_eq!(discovery.cache[&query("a.net")].refresh_at, at(refresh_at));
        assert_eq!(outputs(&mut discovery).len(), warnings);
    }
}

#[test]
fn only_a_negative_answer_is_kept_for_the_failure_cache() {
    let mut registry = registry(8);
    let mut discovery = Discovery::default();
    let mut negative = failed("a.net");
    negative.outcome.failed_query = None;
    for (lookup, seconds) in [(failed("a.net"), 1), (negative, 30)] {
        discovery.finish(lookup, &mut registry, at(0));
        let Some(Output::Broadcast(Command::Discovered(_, DnsResult::Nothing(pause)))) = outputs(&mut discovery).pop()
        else {
            panic!("the workers must be told")
        };
        assert_eq!(pause, Duration::from_secs(seconds));
    }
}
