//! Where we dial from and to, and how our packets are marked.

use std::net::{SocketAddr, TcpListener};

use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};
use socket2::Socket;

use crate::*;

scenarios! {
    we_dial_from_the_local_address_and_a_reload_moves_it,
    a_fixed_port_serves_again_after_we_have_closed_it,
    connections_spread_over_the_addresses_and_fall_back,
    links_carry_their_peers_dscp_or_their_listeners_and_follow_a_reload,
}

fn dialling(port: &Port, changes: Value) -> Value {
    json!({"peers": [merged(port.peer(), changes)]})
}

fn source_of(link: &Link) -> SocketAddr {
    link.socket().peer_addr().unwrap()
}

fn we_dial_from_the_local_address_and_a_reload_moves_it(workers: usize) {
    let port = Port::new(HSS1);
    let from = |address: &str| dialling(&port, json!({"local": {"address": address}}));
    let router = Router::start(workers, from("127.0.0.21"));
    let (mut link, cer) = port.greet();
    assert_eq!(source_of(&link).ip().to_string(), "127.0.0.21");
    assert_eq!(cer.find(HOST_IP_ADDRESS).unwrap().data, [0, 1, 127, 0, 0, 21]);
    link.send(&cer.answer(HSS1, 2001).with_all(capabilities(&[S6A])));
    link.assert_idle();
    assert_eq!(router.put(&Router::configuration(workers, from("127.0.0.22"))).0, 200);
    assert_eq!(link.serve(2001).command, DPR);
    assert_eq!(source_of(&port.accept()).ip().to_string(), "127.0.0.22");
}

fn a_fixed_port_serves_again_after_we_have_closed_it(workers: usize) {
    // An address of its own, so that no other test takes the port.
    let local = TcpListener::bind(format!("127.0.23.{workers}:0")).unwrap().local_addr().unwrap();
    let port = Port::new(HSS1);
    let _router = Router::start(workers, dialling(&port, json!({"local": {"address": local}})));
    for _ in 0..2 {
        let (mut link, cer) = port.greet();
        assert_eq!(source_of(&link), local);
        link.reply(&cer, 3010);
        link.ending();
    }
}

fn connections_spread_over_the_addresses_and_fall_back(workers: usize) {
    let [first, second] = [HSS1, HSS1].map(Port::new);
    let peer = json!({"host": HSS1, "connect": [first.address(), second.address()], "connections": 2});
    let _router = Router::start(workers, json!({"peers": [peer]}));
    let lost = first.open(&[S6A]);
    let _kept = second.open(&[S6A]);
    drop(first);
    drop(lost);
    second.open_unconfirmed(&[S6A]).pass_reopen();
}

/// As the router's own socket for this link has it.
fn dscp_of(router: &Router, link: &Link) -> u32 {
    let process = pidfd_open(Pid::from_raw(router.pid() as i32).unwrap(), PidfdFlags::empty()).unwrap();
    for entry in std::fs::read_dir(format!("/proc/{}/fd", router.pid())).unwrap() {
        let number = entry.unwrap().file_name().to_str().unwrap().parse().unwrap();
        let Ok(socket) = pidfd_getfd(&process, number, PidfdGetfdFlags::empty()).map(Socket::from) else { continue };
        let remote = socket.peer_addr().ok().and_then(|remote| remote.as_socket());
        if remote == link.socket().local_addr().ok() {
            let field = if source_of(link).is_ipv6() { socket.tclass_v6() } else { socket.tos_v4() };
            return field.unwrap() >> 2;
        }
    }
    panic!("the router has no socket for {}", link.host);
}

fn links_carry_their_peers_dscp_or_their_listeners_and_follow_a_reload(workers: usize) {
    for address in ["127.0.0.1:0", "[::1]:0"] {
        // Some machines have no IPv6.
        let Ok(listener) = TcpListener::bind(address) else { continue };
        let port = Port::on(HSS1, listener);
        let keys = |dialled: Value, accepted: Value, listener: Value| {
            json!({
                "peers": [merged(port.peer(), json!({"dscp": dialled})), {"host": MME, "dscp": accepted}],
                "listen": [{"address": address, "dscp": listener}],
            })
        };
        let router = Router::start(workers, keys(json!(46), json!(0), json!(26)));
        let mut links = [port.open(&[S6A]), router.client(MME), router.client(SLF)];
        assert_eq!(links.each_ref().map(|link| dscp_of(&router, link)), [46, 0, 26]);
        assert_eq!(router.put(&Router::configuration(workers, keys(Value::Null, Value::Null, json!(34)))).0, 200);
        links.iter_mut().for_each(Link::assert_idle);
        assert_eq!(links.each_ref().map(|link| dscp_of(&router, link)), [0, 34, 34]);
    }
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let peer = |changes: Value| merged(json!({"host": HSS1, "connect": "127.0.0.1"}), changes);
    let one = |changes: Value| json!({"peers": [peer(changes)]});
    let fixed = json!({"address": "127.0.0.1:4000"});
    let cases = [
        (one(json!({"local": fixed, "connections": 2})), "only one connection to an address"),
        (one(json!({"local": {"address": "::1"}})), "127.0.0.1 cannot be dialled from ::1"),
        (one(json!({"local": {"address": "dra.example.net"}})), "a name cannot be dialled from"),
        (one(json!({"local": fixed, "connect": null})), "the peer is not dialled"),
        (one(json!({"local": {"address": "127.0.0.1:3868"}})), "a listener holds this port"),
        (one(json!({"local": {"host": HSS1}})), "this is a peer's name"),
        (one(json!({"dscp": 64})), "64 is out of range"),
        (json!({"listen": [{"address": "127.0.0.1", "dscp": 64}]}), "64 is out of range"),
        (json!({"accept": [{"host": "*", "local": fixed}]}), "the peer is not dialled"),
        (json!({"peers": [peer(json!({"local": fixed})), peer(json!({"host": HSS2, "local": fixed}))]}), "same port"),
    ];
    let parse =
        |keys| ringroad::Config::parse(merged(json!({"node": {"host": DRA, "realm": REALM}}), keys).to_string());
    for (keys, problem) in cases {
        let error = parse(keys).unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
    }
    parse(one(json!({"local": fixed, "connections": 2, "connect": ["127.0.0.1", "127.0.0.2"]}))).unwrap();
}
