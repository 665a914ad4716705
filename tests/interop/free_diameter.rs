//! freeDiameter as a second agent, on either side of the router.

use std::path::Path;

use rustix::process::{Pid, Signal, kill_process};

use crate::stacks::{REQUESTS, Stack};
use crate::*;

/// The command that runs `freeDiameterd` as a relay with these further lines. It admits anybody in `*.org`.
/// It refuses to start without a certificate in its own name, even if no link uses it.
pub fn command(folder: &Path, host: &str, tls: &Value, settings: &str) -> Vec<String> {
    let file = |name: &str, text: String| {
        std::fs::write(folder.join(name), text).unwrap();
        folder.join(name).display().to_string()
    };
    let admit = file("admit.conf", "ALLOW_IPSEC *.org\n".into());
    let routes = file("routes.conf", format!("dr=\"near.org\" : \"{DRA}\" += 100;\n"));
    let (certificate, key, ca) = (&tls["certificate"], &tls["key"], &tls["ca"]);
    let lines = format!(
        "Identity = {host:?}; Realm = \"transit.org\"; No_IPv6; TcTimer = 1; TLS_Cred = {certificate}, {key}; TLS_CA = {ca};
         LoadExtension = \"/usr/lib/freeDiameter/acl_wl.fdx\" : {admit:?};
         LoadExtension = \"/usr/lib/freeDiameter/rt_default.fdx\" : {routes:?};
         {settings}"
    );
    ["freeDiameterd", "-qqq", "-c", &file("fd.conf", lines)].map(String::from).into()
}

pub fn spawn(command: &[String]) -> Process {
    Process::spawn(Command::new(&command[0]).args(&command[1..]).stdout(Stdio::null()))
}

pub fn connect_peer(host: &str, address: SocketAddr, options: &str) -> String {
    format!("ConnectPeer = {host:?} {{ ConnectTo = \"{}\"; Port = {}; {options} }};\n", address.ip(), address.port())
}

/// Starts one that dials `peers` over plain TCP.
pub fn start(ca: &Authority, host: &str, address: SocketAddr, peers: &[(&str, SocketAddr)]) -> Process {
    let mut settings = format!("ListenOn = \"127.0.0.1\"; Port = {}; SecPort = 0; No_SCTP;", address.port());
    settings.extend(peers.iter().map(|(peer, address)| connect_peer(peer, *address, "No_TLS;")));
    spawn(&command(ca.folder.path(), host, &ca.issue(host), &settings))
}

#[test]
#[ignore = "needs freediameterd, erlang-diameter and python-diameter"]
fn requests_cross_both_agents_either_way_when_both_dial() {
    // One name sorts before ours and one after, so that either can win an election.
    for agent in ["alpha.transit.org", "zulu.transit.org"] {
        let (_near, near_address) = Stack::Python.server("acct.near.org", DRA);
        let (_far, far_address) = Stack::Otp.server("acct.far.org", agent);
        let (ca, agent_address) = (Authority::new(), free_address());
        let router = Router::start(
            3,
            json!({
                "peers": [{"host": agent, "connect": agent_address}, {"host": "acct.near.org", "connect": near_address}],
                "pools": [{"id": "near", "peers": ["acct.near.org"]}, {"id": "far", "peers": [agent]}],
                "routes": [{"match": {"destination_realm": "near.org"}, "pool": "near"}, {"pool": "far"}],
                "timers": {"reconnect": "1ms", "reconnect_max": "1ms"},
            }),
        );
        let process = start(&ca, agent, agent_address, &[(DRA, router.address), ("acct.far.org", far_address)]);
        let mut probe = Link::open(router.address, "probe.org", &[ACCOUNTING]);
        let acr = || {
            Message { application: ACCOUNTING, command: 271, ..Message::air("probe.org") }
                .set(DESTINATION_REALM, "far.org")
        };
        eventually("the far server to answer", || {
            (probe.ask(&acr()).text(ORIGIN_HOST) == "acct.far.org").then_some(())
        });
        router.await_open("acct.near.org", 1);

        assert_eq!(
            Stack::Python.client("a.visited.org", DRA, router.address, "far.org"),
            ["2001 acct.far.org"; REQUESTS]
        );
        assert_eq!(
            Stack::Otp.client("b.visited.org", agent, agent_address, "near.org"),
            ["2001 acct.near.org"; REQUESTS]
        );
        kill_process(Pid::from_child(&process.0), Signal::TERM).unwrap();
        router.await_log(json!({"peer": agent, "cause": "the peer sent a DPR"}));
    }
}
