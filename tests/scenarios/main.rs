//! The real binary on real sockets. Each scenario runs with one worker and with three.

/// Makes two tests of each function, which takes the number of workers.
macro_rules! scenarios {
    ($($name:ident),* $(,)?) => {
        mod one_worker {
            $(#[test] fn $name() { super::$name(1) })*
        }
        mod three_workers {
            $(#[test] fn $name() { super::$name(3) })*
        }
    };
}

#[path = "../support/mod.rs"]
mod support;

mod abuse;
mod admin_access;
mod admission;
mod advertising;
mod affinity;
mod bindings;
mod border_admission;
mod border_answers;
mod border_applications;
mod border_faults;
mod border_steering;
mod border_transit;
mod border_warnings;
mod bursts;
mod capabilities;
mod commands;
mod compositions;
mod config_files;
mod config_size;
mod config_syntax;
mod configuration;
mod connections;
mod decoding;
mod disconnects;
mod dns_failures;
mod drivers;
mod dry_runs;
mod edge_guide;
mod endings;
mod endpoints;
mod extensions;
mod failover;
mod field_files;
mod guides;
mod help;
mod hiding;
mod hiding_applications;
mod hiding_changes;
mod history;
mod host_down;
mod identities;
mod importing;
mod isolation;
mod key_reference;
mod limits;
mod load;
mod local_ends;
mod local_names;
mod malformed;
mod mates;
mod named_peers;
mod names_and_results;
mod observing;
mod overload;
mod pairs;
mod partner_metrics;
mod partner_pools;
mod partners_file;
mod patterns;
mod pressure;
mod reach;
mod records;
mod redirects;
mod refused_cers;
mod relaying;
mod reloads;
mod repeats;
mod replays;
mod restarts;
mod retry_limits;
mod rewriting;
mod rollbacks;
mod routing;
mod screening;
mod sctp_timers;
mod secrets;
mod service_unit;
mod session_records;
mod sick_servers;
mod single_subscribers;
mod stopping;
mod store_file;
mod subscriber_hash;
mod subscribers;
mod tls;
mod tools;
mod topologies;
mod trouble;
mod tutorial;

use std::collections::BTreeMap;

use serde_json::{Value, json};
use support::*;

const MME: &str = "mme.example.net";
const SLF: &str = "slf.example.net";
const HSS1: &str = "hss1.example.net";
const HSS2: &str = "hss2.example.net";
const HSS3: &str = "hss3.example.net";

/// A router, a client, and a pool of servers that the test plays by hand. The first request goes to the first.
fn stage<const N: usize>(workers: usize, changes: Value) -> (Router, Link, [Link; N]) {
    let ports: [Port; N] = std::array::from_fn(|index| Port::new(&format!("hss{}.{REALM}", index + 1)));
    let router = Router::start(workers, merged(Router::pool_of(ports.iter().map(Port::peer)), changes));
    let servers = ports.map(|port| port.open(&[S6A]));
    let client = router.client(MME);
    (router, client, servers)
}

fn by(result: u32, host: &str) -> (u32, String) {
    (result, host.into())
}

/// From now on the server gives every request this result, with these AVPs.
fn answer_with(server: &Server, code: u32, avps: Vec<Avp>) {
    let host = server.host.clone();
    server.respond(move |request, _| Some(request.answer(&host, code).with_all(avps.clone())));
}

/// Sends `count` requests that `make` makes, twenty at a time, and returns the answers.
fn ask_many(client: &mut Link, count: usize, mut make: impl FnMut(usize) -> Message) -> Vec<Message> {
    let mut answers = Vec::new();
    for first in (0..count).step_by(20) {
        let burst: Vec<_> = (first..count.min(first + 20)).map(|n| make(n).encode()).collect();
        client.write(&burst.concat());
        answers.extend(burst.iter().map(|_| client.receive()));
    }
    answers
}

/// How many of `count` AIRs each host answered.
fn tally(client: &mut Link, count: usize) -> BTreeMap<String, usize> {
    let (mut tally, host) = (BTreeMap::new(), client.host.clone());
    for answer in ask_many(client, count, |_| Message::air(&host)) {
        *tally.entry(answer.text(ORIGIN_HOST)).or_default() += 1;
    }
    tally
}

/// Waits until each host answers its percentage of the client's requests, within three points.
#[track_caller]
fn await_shares(client: &mut Link, expected: &[(&str, usize)]) {
    eventually(&format!("shares of {expected:?}"), || {
        let tally = tally(client, 500);
        expected.iter().all(|(host, percent)| tally.get(*host).unwrap_or(&0).abs_diff(percent * 5) <= 15).then_some(())
    });
}

/// A server that puts this HOST report in each answer.
fn reporting(host: &str, value: u64) -> Server {
    let server = Server::start(host);
    server.attach([load(HOST, value, host)]);
    server
}

/// The exchanges of a trace that was started with `--json`, once it has ended.
fn exchanges(trace: std::process::Child) -> Vec<Value> {
    let text = String::from_utf8(trace.wait_with_output().unwrap().stdout).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
