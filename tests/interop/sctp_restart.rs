//! An SCTP peer that crashes and returns from the same address and port, in a guest whose kernel has SCTP.
//!
//! The peer has a network namespace of its own. To crash, it takes its interface down before its socket is closed,
//! so that no ABORT leaves.

use std::fs::File;
use std::os::fd::AsFd;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use socket2::{Domain, Protocol, Socket, Type};

use crate::*;

const NEAR: [u8; 4] = [10, 9, 0, 1];
const FAR: [u8; 4] = [10, 9, 0, 2];
const HSS: &str = "hss.example.net";
const MME: &str = "mme.example.net";
const RESTARTED: &str = "the peer restarted the SCTP association";

#[test]
#[ignore = "needs QEMU, and a kernel with SCTP"]
fn a_restart_ends_one_link_and_begins_another() {
    guest::run("sctp_restart::a_restart_ends_one_link_and_begins_another", run_all);
}

#[test]
#[ignore = "needs QEMU, and a kernel with SCTP"]
fn a_restart_is_seen_over_epoll() {
    guest::run_without_io_uring("sctp_restart::a_restart_is_seen_over_epoll", run_all);
}

fn run_all() {
    ip("netns add crashing");
    ip("link add near9 type veth peer name far9 netns crashing");
    ip("address add 10.9.0.1/24 dev near9");
    ip("-n crashing address add 10.9.0.2/24 dev far9");
    ip("link set near9 up");
    ip("-n crashing link set far9 up");
    a_restarted_peer_is_a_lost_link_and_a_new_one(true, 4001);
    a_restarted_peer_is_a_lost_link_and_a_new_one(false, 4002);
    a_restarted_client_is_admitted_as_any_new_one_is(4003);
    the_endpoint_server_admits_a_restarted_client(4004);
}

fn ip(arguments: &str) {
    output_of(Command::new("/bin/ip").args(arguments.split(' ')));
}

fn far_socket(port: u16) -> Socket {
    let open = || {
        let namespace = File::open("/run/netns/crashing").or_else(|_| File::open("/var/run/netns/crashing")).unwrap();
        move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
        Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)).unwrap()
    };
    let socket = std::thread::spawn(open).join().unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.bind(&SocketAddr::from((FAR, port)).into()).unwrap();
    socket
}

fn connect_from(port: u16, to: SocketAddr, host: &str) -> Link {
    let socket = far_socket(port);
    socket.connect(&to.into()).unwrap();
    Link::over(socket.into(), host)
}

/// Returns the new association, on which nothing has been sent.
fn crash_and_return(link: Link, host: &str) -> Link {
    let port = link.socket().local_addr().unwrap().port();
    let router = link.socket().peer_addr().unwrap();
    ip("-n crashing link set far9 down");
    link.reset();
    let socket = far_socket(port);
    ip("-n crashing link set far9 up");
    socket.connect(&router.into()).unwrap();
    Link::over(socket.into(), host)
}

/// No heartbeat is sent in a test's time. One that came before the peer's INIT would get an ABORT.
fn quiet() -> Value {
    json!({"heartbeat": "1h"})
}

fn listening() -> Value {
    let sctp = json!({"address": SocketAddr::from((NEAR, 0)), "transport": "sctp", "sctp": quiet()});
    json!({"listen": [{"address": "127.0.0.1:0"}, sctp], "timers": {"answer": "1h", "watchdog": "1h", "reconnect": "1h"}})
}

fn a_restarted_peer_is_a_lost_link_and_a_new_one(we_dial: bool, port: u16) {
    let standby = Server::start("standby.example.net");
    let mut peer = json!({"host": HSS, "transport": "sctp"});
    let mut listener = None;
    if we_dial {
        let socket = far_socket(port);
        socket.listen(1).unwrap();
        listener = Some(Port::on(HSS, socket.into()));
        peer = merged(peer, json!({"connect": SocketAddr::from((FAR, port)), "sctp": quiet()}));
    }
    let pools = json!([{"id": "pool", "peers": [HSS, {"host": standby.host, "tier": 1}]}]);
    let changes = json!({"peers": [peer, standby.peer()], "pools": pools, "routes": [{"pool": "pool"}]});
    let router = Router::start(2, merged(listening(), changes));
    let mut hss = match listener {
        Some(listener) => listener.open(&[S6A]),
        None => connect_from(port, router.listeners()[1], HSS).introduced(&[S6A]),
    };
    router.await_open(HSS, 1);
    router.await_open(&standby.host, 1);
    let mut mme = router.client(MME);
    let pending = mme.send_air();
    let answer = hss.receive().answer(HSS, 2001).encode();
    // It also carries the SACK for the request, which is then not sent again.
    hss.write(&answer[..30]);
    std::thread::sleep(std::time::Duration::from_millis(500));

    let mut hss = crash_and_return(hss, HSS).introduced(&[S6A]);
    assert_eq!(mme.answer_to(&pending).outcome(), (2001, standby.host.clone()));
    router.await_log(json!({"message": "connection closed", "peer": HSS, "cause": RESTARTED}));
    hss.pass_reopen();
    router.await_open(HSS, 2);
    let request = mme.air().with(avp(DESTINATION_HOST, HSS));
    mme.send(&request);
    hss.serve(2001);
    assert_eq!(mme.answer_to(&request).outcome(), (2001, HSS.into()));
    hss.reset();
    router.await_log(json!({"message": "connection closed", "peer": HSS, "cause": "the connection failed"}));
}

fn a_restarted_client_is_admitted_as_any_new_one_is(port: u16) {
    let router = Router::start(2, merged(listening(), json!({"accept": [{"host": "*.example.net"}]})));
    let mut mme = connect_from(port, router.listeners()[1], MME).introduced(&[S6A]);
    settle(&mut mme);
    let mut mme = crash_and_return(mme, MME).introduced(&[S6A]);
    settle(&mut mme);
    let mut stranger = crash_and_return(mme, "mme.elsewhere.org");
    assert_eq!(stranger.ask(&Message::cer(&stranger.host, &[S6A])).result(), 3010);
    assert_eq!(router.logged(&json!({"peer": MME, "cause": RESTARTED})).len(), 2);
}

fn the_endpoint_server_admits_a_restarted_client(port: u16) {
    let mut options = ringroad::endpoint::ServerOptions::new(HSS, REALM, "10.9.0.1:0", S6A);
    options.transport = ringroad::endpoint::Transport::Sctp;
    let server = ringroad::endpoint::Server::start(options, |_, _| {}).unwrap();
    let mut mme = connect_from(port, server.address(), MME).introduced(&[S6A]);
    settle(&mut mme);
    assert_eq!(crash_and_return(mme, MME).introduced(&[S6A]).ask_air().result(), 2001);
}

/// Waits out the delayed SACK, so that the other side has nothing to send again.
fn settle(link: &mut Link) {
    link.assert_idle();
    std::thread::sleep(std::time::Duration::from_millis(500));
}
