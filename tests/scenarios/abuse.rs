//! Floods and famines, under a memory cap. An honest peer is served throughout, and the router recovers unaided.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};

use crate::*;

scenarios! {
    ten_thousand_connections_send_no_cer_or_half_of_one,
    a_thousand_peers_stop_in_the_middle_of_a_message,
    peers_send_and_never_read,
    a_peer_floods_it_with_malformed_requests,
    it_runs_out_of_descriptors,
    the_last_descriptor_is_taken_from_a_silent_connection_only_for_a_newcomer,
    nobody_reads_its_log,
}

const MEMORY_CAP: u64 = 384 << 20;

/// Runs `abuse`, which is to call its second argument often. Afterwards a newcomer is served too.
fn withstand(workers: usize, changes: Value, abuse: impl FnOnce(&Router, &mut dyn FnMut())) {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, changes);
    router.limit(Resource::Data, MEMORY_CAP);
    let (mut honest, descriptors) = (router.client(MME), router.descriptors());
    abuse(&router, &mut || assert_eq!(honest.ask_air().outcome(), by(2001, HSS1)));
    eventually("its descriptors to be given back", || (router.descriptors() <= descriptors).then_some(()));
    assert_eq!(router.client("newcomer.example.net").ask_air().outcome(), by(2001, HSS1));
}

fn ten_thousand_connections_send_no_cer_or_half_of_one(workers: usize) {
    withstand(workers, json!({"timers": {"capabilities": "60s"}}), |router, be_served| {
        let cer = Message::cer("half.org", &[S6A]).with(avp(9000, vec![0; 30_000])).encode();
        let mut held = VecDeque::new();
        for number in 0..10_000 {
            let mut socket = TcpStream::connect(router.address).unwrap();
            socket.write_all(&cer[..number % 2 * cer.len() / 2]).unwrap();
            held.push_back(socket);
            // We let go only of those that the router has closed, so that this test needs few descriptors.
            if held.len() > 1100 {
                held[0].set_read_timeout(Some(PATIENCE)).unwrap();
                let ending = std::io::Read::read(&mut held.pop_front().unwrap(), &mut [0]);
                assert!(
                    ending.map_or_else(|error| error.kind() == std::io::ErrorKind::ConnectionReset, |count| count == 0)
                );
            }
            if number % 500 == 0 {
                be_served();
                assert_eq!(router.client(&format!("new{number}.org")).ask_air().result(), 2001);
            }
        }
    });
}

fn a_thousand_peers_stop_in_the_middle_of_a_message(workers: usize) {
    withstand(workers, json!({}), |router, be_served| {
        // All of it but the end: together far more than the cap.
        let request = Message::air("halting.org").with(avp(9000, vec![0; 1_000_000])).encode();
        let halt = |number| {
            let link = router.client(&format!("halting{number}.org"));
            let _ = link.socket().write_all(&request[..request.len() - 4]);
            (number % 50 == 0).then(&mut *be_served);
            link
        };
        let _held = Vec::from_iter((0..1000).map(halt));
        router.await_log(json!({"message": "connection closed", "cause": "unfinished message"}));
    });
}

fn peers_send_and_never_read(workers: usize) {
    withstand(workers, json!({}), |router, be_served| {
        let deaf = router.client("deaf.example.net");
        let looping = deaf.air().set(SESSION_ID, vec![b's'; 30_000]).with(avp(ROUTE_RECORD, DRA)).encode().repeat(10);
        assert!((0..5000).any(|_| {
            be_served();
            deaf.socket().write_all(&looping).is_err()
        }));
        router.await_log(json!({"peer": "deaf.example.net", "cause": "does not read"}));
    });
}

/// A request of each malformed kind that leaves the framing whole.
fn malformed() -> [Vec<u8>; 4] {
    let air = || Message::air("rude.org");
    let mut overlong = air().encode();
    overlong[25] = 0xff;
    let flagged = Message { flags: R | P | E, ..air() };
    [air().without(ORIGIN_HOST).encode(), air().with(avp(ORIGIN_REALM, "twice")).encode(), flagged.encode(), overlong]
}

fn a_peer_floods_it_with_malformed_requests(workers: usize) {
    withstand(workers, json!({}), |router, be_served| {
        let (mut rude, burst) = (router.client("rude.org"), malformed().concat().repeat(250));
        for _ in 0..50 {
            rude.write(&burst);
            be_served();
            assert!((0..1000).all(|_| rude.receive().flags & E != 0));
        }
        assert!(router.logged(&json!({"peer": "rude.org"})).len() < 2500, "the log is flooded");
    });
}

fn it_runs_out_of_descriptors(workers: usize) {
    withstand(workers, json!({}), |router, be_served| {
        router.leave_descriptors(20);
        let _admitted = Vec::from_iter((0..20).map(|number| router.client(&format!("peer{number}.org"))));
        let _left_out = Vec::from_iter((0..50).map(|_| TcpStream::connect(router.address).unwrap()));
        router.await_log(json!({"cause": "no descriptor is left"}));
        be_served();
    });
}

fn the_last_descriptor_is_taken_from_a_silent_connection_only_for_a_newcomer(workers: usize) {
    withstand(workers, json!({"timers": {"capabilities": "60s"}}), |router, be_served| {
        router.leave_descriptors(2);
        let all = router.descriptors() + 2;
        let [mut silent, slow] = ["silent.org", "slow.org"].map(|host| Link::connect(router.address, host));
        eventually("both to be accepted", || (router.descriptors() == all).then_some(()));
        be_served();
        let mut slow = slow.introduced(&[S6A]);
        router.await_open("slow.org", 1);
        assert_eq!(router.logged(&json!({"message": "closed a new connection"})), [] as [Value; 0]);

        assert_eq!(router.client("newcomer.org").ask_air().result(), 2001);
        silent.ending();
        assert_eq!(slow.ask_air().result(), 2001);
    });
}

fn nobody_reads_its_log(workers: usize) {
    let (hss, folder) = (Server::start(HSS1), Authority::new());
    let file = folder.write("router.json", Router::configuration(workers, Router::pool_of([hss.peer()])).to_string());
    let mut router = Process::spawn(ringroad().args(["run", "--config"]).arg(file).stderr(Stdio::piped()));
    let mut log = BufReader::new(router.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let started: Value = serde_json::from_str(&log.find(|line| line.contains("started")).unwrap()).unwrap();
    let address: SocketAddr = started["listen"].as_str().unwrap().parse().unwrap();
    let mut honest = Link::open(address, MME, &[S6A]);
    eventually("the server", || (honest.ask_air().result() == 2001).then_some(()));
    // Their comings and goings fill the pipe many times over.
    for number in 0..1000 {
        assert_eq!(
            Link::open(address, &format!("{}{number}.org", "long.".repeat(40)), &[S6A]).ask_air().result(),
            2001
        );
    }
    assert_eq!(honest.ask_air().result(), 2001);
    let _last = Link::open(address, "last.org", &[S6A]);
    assert!(log.any(|line| line.contains("last.org")));
}

/// It runs itself again, as the router that is to panic.
#[test]
fn a_worker_that_panics_takes_the_process_down_loudly() {
    if std::env::var_os("RINGROAD_TEST_PANIC").is_some() {
        setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
        let config = ringroad::Config::parse(Router::configuration(2, json!({})).to_string()).unwrap();
        let config = config.with_application(S6A, || |_: &_, _: &mut _| panic!("the handler is broken"));
        let router = ringroad::Router::start(config).unwrap();
        Link::open(router.listen_addresses()[0], MME, &[S6A]).send_air();
        return std::thread::sleep(PATIENCE);
    }
    let mut again = Command::new(std::env::current_exe().unwrap());
    let output = again.args(["a_worker_that_panics", "--nocapture"]).env("RINGROAD_TEST_PANIC", "1").output().unwrap();
    assert_eq!(output.status.signal(), Some(Signal::ABORT.as_raw()));
    assert!(String::from_utf8_lossy(&output.stderr).contains("the handler is broken"));
}
