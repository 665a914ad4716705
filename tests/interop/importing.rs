//! freeDiameter beside the router that was imported from its configuration.

use std::collections::BTreeSet;
use std::path::Path;

use crate::free_diameter::{connect_peer, spawn};
use crate::*;

const CLIENT: &str = "mme1.visited.org";
/// Enough for both peers of a tie to be chosen.
const TRIES: usize = 60;

/// The AVPs to set in an AIR, and every outcome that it may have.
type Case<'a> = (&'a [(u32, &'a str)], &'a [&'a str]);

/// Both agents, in front of the same servers.
struct Agents {
    servers: Vec<Server>,
    ca: Authority,
    old: SocketAddr,
    old_tls: SocketAddr,
    new: Router,
    _process: Process,
}

impl Agents {
    /// Each extension has a name, and the text of its file if it takes one.
    fn start(servers: Vec<Server>, extensions: &[(&str, &str)]) -> Agents {
        let ca = Authority::new();
        let tls = ca.issue(DRA);
        let mut common = format!("Identity = {DRA:?};\nListenOn = \"127.0.0.1\";\nNo_SCTP;\nNo_IPv6;\nTcTimer = 1;\n");
        common += &format!("TLS_Cred = {}, {};\nTLS_CA = {};\n", tls["certificate"], tls["key"], tls["ca"]);
        for (name, text) in extensions {
            let file = if text.is_empty() { String::new() } else { format!(" : {:?}", ca.write(name, text)) };
            common += &format!("LoadExtension = \"/usr/lib/freeDiameter/{name}.fdx\"{file};\n");
        }
        for server in &servers {
            ca.write(&format!("{}.peer", server.host), connect_peer(&server.host, server.address(), "No_TLS;"));
        }
        common += &format!("include {:?}\n", ca.folder.path().join("*.peer"));
        let with_ports = |name: &str| {
            let plain = free_address();
            let secure = free_address();
            (ca.write(name, format!("{common}Port = {};\nSecPort = {};\n", plain.port(), secure.port())), plain, secure)
        };
        let (file, old, old_tls) = with_ports("old.conf");
        let process = spawn(&["freeDiameterd", "-qqq", "-c", file.to_str().unwrap()].map(String::from));
        let new = run_imported(&with_ports("new.conf").0);
        let agents = Agents { servers, ca, old, old_tls, new, _process: process };
        agents.await_servers();
        agents
    }

    fn await_servers(&self) {
        eventually("freeDiameter to listen", || std::net::TcpStream::connect(self.old).ok());
        let mut probe = Link::open(self.old, "probe.visited.org", &[S6A]);
        for server in &self.servers {
            self.new.await_open(&server.host, 1);
            let application = if server.host.starts_with("pcrf") { GX } else { S6A };
            let request = || {
                let air = Message::air("probe.visited.org").without(USER_NAME).set(DESTINATION_REALM, "probe.org");
                Message { application, ..air }.set(DESTINATION_HOST, &server.host)
            };
            eventually("freeDiameter to dial", || {
                (probe.ask(&request()).text(ORIGIN_HOST) == server.host).then_some(())
            });
        }
    }

    /// Asserts of each agent who answers such requests, and with what.
    fn compare(&self, cases: &[Case]) {
        for (agent, address) in [("freeDiameter", self.old), ("Ringroad", self.new.address)] {
            let mut client = Link::open(address, CLIENT, &[RELAY]);
            for (avps, expected) in cases {
                let request = |_| avps.iter().fold(Message::air(CLIENT), |air, (code, value)| air.set(*code, value));
                let answers = client.ask_all(&Vec::from_iter((0..TRIES).map(request)));
                let outcomes: BTreeSet<_> = answers.iter().map(outcome).collect();
                assert_eq!(Vec::from_iter(outcomes), *expected, "{agent}: {avps:?}");
            }
        }
    }
}

fn run_imported(file: &Path) -> Router {
    let document = output_of(ringroad().args(["import", "freediameter"]).arg(file));
    let for_tests = "admin: {address: \"127.0.0.1:0\"}\nlog: {format: json}\noverload: {max_delay: 10s}\n";
    Router::spawn(ringroad().args(["run", "--config", "-"]), &(document + for_tests))
}

fn outcome(answer: &Message) -> String {
    format!("{} {}", answer.result(), answer.text(ORIGIN_HOST).split('.').next().unwrap())
}

fn servers(hosts: &[&str]) -> Vec<Server> {
    hosts.iter().map(|host| Server::start(host)).collect()
}

#[test]
#[ignore = "needs freediameterd"]
fn the_same_servers_get_each_request() {
    let mut servers = servers(&["hss1.example.net", "hss2.example.net", "hss3.example.net"]);
    servers.push(Server::serving("pcrf.example.net", &[GX]));
    servers.push(Server::serving("ipx.hub.org", &[RELAY]));
    let rules = r#"
        * : "ipx.hub.org" += DEFAULT ;
        dr="example.net" : ["^hss[12]"] += 5 ;
        un=["^00102"] : "hss2.example.net" += 3 ;
        un=["^001029"] : "hss3.example.net" += 4 + 5 ;
        un=["^0010[34]"] : rlm="example.net" += NO_DELIVERY ;
        oh=["^lab"] : "hss1.example.net" += -200 ;
        oh=["\.test\.org$"] : "hss2.example.net" += -6 ;
        dr=["^(closed|shut)\.org$"] : "ipx.hub.org" += NO_DELIVERY ;
        dh="old.example.net" : "hss3.example.net" += 20 ;
        dh="hss2.example.net" : "hss1.example.net" += 1 ;
        si=["^gold;"] : "HSS1.example.net" += 010 ;
    "#;
    let agents = Agents::start(servers, &[("acl_wl", "ALLOW_IPSEC *.visited.org\n"), ("rt_default", rules)]);
    let named = |host| (DESTINATION_HOST, host);
    agents.compare(&[
        (&[], &["2001 hss1", "2001 hss2"]),
        (&[(USER_NAME, "001020000000001")], &["2001 hss2"]),
        (&[(USER_NAME, "001029000000001")], &["2001 hss3"]),
        (&[(USER_NAME, "001040000000001")], &["2001 ipx"]),
        (&[(USER_NAME, "001040000000001"), named("hss3.example.net")], &["2001 hss3"]),
        (&[(USER_NAME, "001020000000001"), (DESTINATION_REALM, "far.org")], &["2001 ipx"]),
        (&[(USER_NAME, "001029000000001"), (DESTINATION_REALM, "far.org")], &["2001 hss3"]),
        (&[(USER_NAME, "001020000000001"), (SESSION_ID, "gold;1")], &["2001 hss1"]),
        (&[(DESTINATION_REALM, "shut.org")], &["3002 dra"]),
        (&[(DESTINATION_REALM, "hub.org")], &["2001 ipx"]),
        (&[(ORIGIN_HOST, "lab.visited.org")], &["2001 hss2"]),
        (&[(ORIGIN_HOST, "mme.test.org")], &["2001 hss1"]),
        (&[(ORIGIN_HOST, "lab.test.org")], &["2001 hss3"]),
        (&[(ORIGIN_HOST, "lab.visited.org"), named("hss1.example.net")], &["2001 hss2"]),
        (&[named("hss1.example.net")], &["2001 hss1"]),
        (&[named("hss2.example.net")], &["2001 hss2"]),
        (&[named("old.example.net")], &["2001 hss3"]),
        (&[named("unknown.example.net")], &["2001 hss1", "2001 hss2"]),
    ]);
}

#[test]
#[ignore = "needs freediameterd"]
fn the_same_peers_are_admitted() {
    let whitelist = "ALLOW_IPSEC *.visited.org one.other.org\nsecure.other.org *.tls.org\nALLOW_IPSEC plain.tls.org\n";
    let agents = Agents::start(servers(&["hss1.example.net"]), &[("acl_wl", whitelist)]);
    let cases = [
        ("a.b.visited.org", false, true),
        ("ONE.other.org", false, true),
        ("visited.org", false, false),
        ("two.other.org", false, false),
        ("secure.other.org", false, false),
        ("plain.tls.org", false, false),
        ("a.tls.org", true, true),
        ("c.visited.org", true, true),
        ("three.other.org", true, false),
    ];
    for (host, uses_tls, is_admitted) in cases {
        let addresses =
            if uses_tls { [agents.old_tls, agents.new.listeners()[1]] } else { [agents.old, agents.new.address] };
        let admitted = addresses.map(|address| {
            let link = Link::connect(address, host);
            let mut link = if uses_tls { link.into_tls_client(&agents.ca.issue(host)) } else { link };
            link.send(&Message::cer(host, &[S6A]));
            link.read().result() == 2001
        });
        assert_eq!(admitted, [is_admitted; 2], "{host}");
    }
    agents.compare(&[(&[], &["2001 hss1"])]);
}

/// The first two of three servers are busy.
fn at_a_3004(extension: (&str, &str), expected: &str) {
    let servers = servers(&["hss1.example.net", "hss2.example.net", "hss3.example.net"]);
    // freeDiameter makes no retry while any open peer has a negative score, as its clients otherwise would.
    let rules = r#"* : ["^hss[12]"] += 1; * : "hss1.example.net" += 1; * : ["visited"] += 2;"#;
    let agents = Agents::start(servers, &[("acl_wl", "ALLOW_IPSEC *.visited.org\n"), ("rt_default", rules), extension]);
    for server in &agents.servers[..2] {
        server.respond_with(3004);
    }
    let outcomes = [agents.old, agents.new.address].map(|address| {
        agents.servers.iter().for_each(|server| drop(server.take_requests()));
        let answer = Link::open(address, CLIENT, &[S6A]).ask(&Message::air(CLIENT));
        let counts: Vec<_> = agents.servers.iter().map(|server| server.take_requests().len()).collect();
        format!("{} {counts:?}", outcome(&answer))
    });
    assert_eq!(outcomes, [expected; 2]);
}

#[test]
#[ignore = "needs freediameterd"]
fn a_3004_is_passed_on_without_rt_busypeers() {
    at_a_3004(("rt_load_balance", ""), "3004 hss1 [1, 0, 0]");
}

#[test]
#[ignore = "needs freediameterd"]
fn a_3004_is_retried_in_the_order_of_the_scores() {
    at_a_3004(("rt_busypeers", "RetryDistantPeers;\n"), "2001 hss3 [1, 1, 1]");
}

#[test]
#[ignore = "needs freediameterd"]
fn retries_end_at_the_same_count() {
    at_a_3004(("rt_busypeers", "RetryMaxPeers = 2;\n"), "3004 hss2 [1, 1, 0]");
}
