//! freeDiameter as a second agent, on either side of the router.

use std::path::Path;

use rustix::process::{Pid, Signal, kill_process};

use crate::stacks::{REQUESTS, Stack};
use crate::*;

/// Starts `freeDiameterd` as a relay that dials `peers`, and admits anybody in `*.org`.
fn start(folder: &Path, host: &str, address: SocketAddr, peers: &[(&str, SocketAddr)]) -> Process {
    // It refuses to start without a certificate in its own name, though no link uses it.
    let certificate = "req -x509 -newkey rsa:2048 -nodes -out cert.pem -keyout key.pem -subj";
    output_of(Command::new("openssl").current_dir(folder).args(certificate.split(' ')).arg(format!("/CN={host}")));
    let mut lines = vec![
        format!("Identity = \"{host}\"; Realm = \"transit.org\"; ListenOn = \"127.0.0.1\"; Port = {};", address.port()),
        "SecPort = 0; No_SCTP; No_IPv6; TcTimer = 1; TLS_Cred = \"cert.pem\", \"key.pem\"; TLS_CA = \"cert.pem\";"
            .into(),
        "LoadExtension = \"/usr/lib/freeDiameter/acl_wl.fdx\" : \"admit.conf\";".into(),
        "LoadExtension = \"/usr/lib/freeDiameter/rt_default.fdx\" : \"routes.conf\";".into(),
    ];
    lines.extend(peers.iter().map(|(peer, address)| {
        format!("ConnectPeer = \"{peer}\" {{ ConnectTo = \"127.0.0.1\"; Port = {}; No_TLS; }};", address.port())
    }));
    let routes = format!("dr=\"near.org\" : \"{DRA}\" += 100;\n");
    for (name, text) in
        [("fd.conf", lines.join("\n")), ("admit.conf", "ALLOW_IPSEC *.org\n".into()), ("routes.conf", routes)]
    {
        std::fs::write(folder.join(name), text).unwrap();
    }
    Process::spawn(
        Command::new("freeDiameterd").current_dir(folder).args(["-qqq", "-c", "fd.conf"]).stdout(Stdio::null()),
    )
}

#[test]
#[ignore = "needs freediameterd, erlang-diameter and python-diameter"]
fn requests_cross_both_agents_either_way_when_both_dial() {
    // One name sorts before ours and one after, so that either can win an election.
    for agent in ["alpha.transit.org", "zulu.transit.org"] {
        let (_near, near_address) = Stack::Python.server("acct.near.org", DRA);
        let (_far, far_address) = Stack::Otp.server("acct.far.org", agent);
        let (folder, agent_address) = (tempfile::tempdir().unwrap(), free_address());
        let router = Router::start(
            3,
            json!({
                "peers": [{"host": agent, "connect": agent_address}, {"host": "acct.near.org", "connect": near_address}],
                "pools": [{"id": "near", "peers": ["acct.near.org"]}, {"id": "far", "peers": [agent]}],
                "routes": [{"match": {"destination_realm": "near.org"}, "pool": "near"}, {"pool": "far"}],
                "timers": {"reconnect": "1ms", "reconnect_max": "1ms"},
            }),
        );
        let process =
            start(folder.path(), agent, agent_address, &[(DRA, router.address), ("acct.far.org", far_address)]);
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
