//! Ringroad beside freeDiameter, Erlang/OTP, and HAProxy, which copies bytes unread and so shows what the sockets cost.

use std::net::SocketAddr;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::report::{Table, grouped, plot_bars};
use crate::rig::*;
use crate::support::*;

const NAMES: [&str; 6] =
    ["Ringroad", "Ringroad, busy polling", "Ringroad, epoll", "freeDiameter", "Erlang/OTP", "HAProxy"];
const CLIENTS: &str = "--origin-host mme.example.org --destination-realm example.net";

pub fn run() -> Table {
    let rate = |figures: &Figures| figures.rate;
    let latency = |figures: &Figures| figures.report["latency_us"]["p50"].as_f64().unwrap();
    let pipelined = medians(&NAMES, |name| measure(name, PIPELINED), rate);
    let chatty = medians(&NAMES, |name| measure(name, "--connections 256 --window 1"), rate);
    let paced = medians(&NAMES, |name| measure(name, "--connections 8 --rate 5000"), latency);
    let mut table = Table::new("Relay | Pipelined, a second | µs of CPU each | Chatty, a second | Paced, median µs");
    for (at, name) in NAMES.iter().enumerate() {
        let rates = [&pipelined, &chatty].map(|figures| grouped(figures[at].rate));
        table.row(format!(
            "{name} | {} | {:.2} | {} | {:.0}",
            rates[0],
            pipelined[at].cpu,
            rates[1],
            latency(&paced[at])
        ));
    }
    let panels = [
        ("Pipelined, answers a second", pipelined.iter().map(rate).collect()),
        ("Chatty, answers a second", chatty.iter().map(rate).collect()),
        ("Paced, median µs (less is better)", paced.iter().map(latency).collect()),
    ];
    plot_bars("rivals.svg", &NAMES, &panels);
    table
}

fn measure(name: &str, workload: &str) -> Figures {
    let (rig, folder, arguments) = (Rig::plain(), Authority::new(), format!("{CLIENTS} {workload}"));
    let address = free_address();
    let mut command = match name {
        "freeDiameter" => free_diameter(&rig.addresses(), &folder, address),
        "Erlang/OTP" => otp(&rig, address),
        "HAProxy" => haproxy(&rig, &folder, address),
        "Ringroad" => return rig.measure(json!({}), &arguments),
        "Ringroad, epoll" => return rig.measure(json!({"cores": {"io": "epoll"}}), &arguments),
        _ => return rig.measure(json!({"cores": {"busy_poll": "1ms"}}), &arguments),
    };
    let relay = Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
    let probe = format!("send --connect {address} --origin-host probe.example.org --destination-realm {REALM}");
    eventually(&format!("{name} to relay; scripts/bench installs it"), || (run_tool(&probe, "").0 == 0).then_some(()));
    rig.load(relay.0.id(), address, &arguments)
}

/// The command that runs it on the relay's CPU, in front of servers with these names and addresses.
pub fn free_diameter(servers: &[(&str, SocketAddr)], folder: &Authority, address: SocketAddr) -> Command {
    let (tls, admitted) = (folder.issue(DRA), folder.write("admitted.conf", "ALLOW_IPSEC *.org\n"));
    let peers = servers.iter().map(|(host, address)| {
        format!("ConnectPeer = {host:?} {{ ConnectTo = \"{}\"; Port = {}; No_TLS; }};\n", address.ip(), address.port())
    });
    let settings = format!(
        "Identity = {DRA:?}; Realm = \"transit.org\"; ListenOn = \"{}\"; Port = {}; SecPort = 0; No_SCTP; No_IPv6;
         TLS_Cred = {}, {}; TLS_CA = {};
         LoadExtension = \"/usr/lib/freeDiameter/acl_wl.fdx\" : {admitted:?};
         LoadExtension = \"/usr/lib/freeDiameter/rt_load_balance.fdx\";
         {}",
        address.ip(),
        address.port(),
        tls["certificate"],
        tls["key"],
        tls["ca"],
        String::from_iter(peers),
    );
    let mut command = pinned(CPUS[0], "freeDiameterd");
    command.args(["-qqq", "-c"]).arg(folder.write("relay.conf", settings));
    command
}

fn otp(rig: &Rig, address: SocketAddr) -> Command {
    let mut command = pinned(CPUS[0], "escript");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/perf/relay.escript")).arg(address.port().to_string());
    command.args(rig.servers.iter().map(|server| server.address.port().to_string()));
    command
}

fn haproxy(rig: &Rig, folder: &Authority, address: SocketAddr) -> Command {
    let servers = rig.servers.iter().map(|server| format!("server {} {}\n", server.host, server.address));
    let settings = format!(
        "global\nnbthread 1\nmaxconn 1000\ntune.bufsize 65536\nlisten diameter\nmode tcp\nbind {address}\nbalance roundrobin\n{}",
        String::from_iter(servers)
    );
    let mut command = pinned(CPUS[0], "/usr/sbin/haproxy");
    command.args(["-db", "-f"]).arg(folder.write("relay.cfg", settings));
    command
}
