//! The choice between io_uring and epoll.
//!
//! CI also runs every other scenario where io_uring is forbidden. Tests that need io_uring are in `tests/interop`.

use seccompiler::SeccompAction;

use crate::commands::{failure, under};
use crate::seccomp::{IO_URING_CALLS, failing_with, forbid};
use crate::*;

scenarios!(
    epoll_makes_no_call_to_io_uring,
    epoll_serves_more_busy_sockets_than_one_turn_reads,
    epoll_finishes_the_writes_to_a_peer_that_reads_late,
);

/// Runs `test` on a thread of its own, which alone is confined, with the processes that it starts.
fn confined(calls: &[i64], action: SeccompAction, test: impl FnOnce() + Send) {
    std::thread::scope(|scope| {
        scope.spawn(|| {
            forbid(calls, action);
            test();
        });
    });
}

fn using(io: &str) -> Value {
    json!({"cores": {"io": io}})
}

/// Has it relay, and returns the one line of its log that names the driver.
fn relaying_choice(router: &Router) -> Value {
    assert_eq!(router.client(MME).ask_air().outcome(), by(2001, HSS1));
    let mut lines = router.logged(&json!({"message": "the workers use"}));
    assert_eq!(lines.len(), 1, "{lines:?}");
    assert_eq!(router.json("/v1/status")["io"], lines[0]["io"]);
    lines.remove(0)
}

#[test]
fn auto_takes_epoll_whichever_call_is_refused_and_says_why_once() {
    for call in IO_URING_CALLS {
        for error in [libc::EPERM, libc::ENOSYS] {
            confined(&[call], failing_with(error), || {
                let servers = [Server::start(HSS1)];
                let choice = relaying_choice(&Router::before(3, &servers, json!({})));
                assert_eq!(choice["io"], "epoll");
                assert!(choice["cause"].as_str().unwrap().contains("io_uring is disabled"), "{choice}");
            });
        }
    }
}

#[test]
fn auto_takes_epoll_on_a_kernel_that_does_not_know_our_flags() {
    confined(&[libc::SYS_io_uring_setup], failing_with(libc::EINVAL), || {
        let servers = [Server::start(HSS1)];
        let choice = relaying_choice(&Router::before(1, &servers, using("auto")));
        assert_eq!(choice["io"], "epoll");
        assert!(choice["cause"].as_str().unwrap().contains("run Linux 6.1 or later"), "{choice}");
    });
}

#[test]
fn auto_takes_epoll_when_little_memory_may_be_locked() {
    let router = Router::spawn(&mut under("ulimit -l 64; exec"), &Router::configuration(2, json!({})).to_string());
    assert_eq!(router.json("/v1/status")["io"], "epoll");
    router.client(MME).assert_idle();
}

#[test]
fn a_router_that_demands_io_uring_is_told_how_to_enable_it() {
    confined(&IO_URING_CALLS, failing_with(libc::EPERM), || {
        let refusal = failure("exec", using("io_uring"));
        assert!(refusal.contains("kernel.io_uring_disabled=0") && refusal.contains("`cores.io: auto`"), "{refusal}");
    });
}

#[test]
fn a_first_document_that_demands_io_uring_is_refused_in_a_dry_run_too_and_another_can_follow() {
    confined(&IO_URING_CALLS, failing_with(libc::EPERM), || {
        let router = Router::spawn(ringroad().args(["run", "--json", "--admin", "127.0.0.1:0"]), "");
        let document = |io| Router::configuration(2, merged(using(io), json!({"admin": null})));
        for path in ["/v1/config?dry_run=true", "/v1/config"] {
            let (status, reply) = router.http("PUT", path, &[], &document("io_uring").to_string());
            assert!(status == 400 && reply.contains("io_uring is disabled"), "{status} {reply}");
        }
        assert_eq!(router.put(&document("auto")).0, 200);
        assert_eq!(router.json("/v1/status")["io"], "epoll");
    });
}

#[test]
fn the_driver_cannot_change_while_the_router_runs() {
    let router = Router::start(1, using("epoll"));
    for same in [json!({}), using("epoll"), using("auto")] {
        assert_eq!(router.put(&Router::configuration(1, same)).0, 200);
    }
    let (status, reply) = router.put(&Router::configuration(1, using("io_uring")));
    assert_eq!((status, &reply["faults"][0]["place"]), (400, &json!("cores.io")), "{reply}");
}

/// A sandbox may kill the process that tries.
fn epoll_makes_no_call_to_io_uring(workers: usize) {
    confined(&IO_URING_CALLS, SeccompAction::KillProcess, || {
        let servers = [Server::start(HSS1)];
        let mut router = Router::before(workers, &servers, using("epoll"));
        assert_eq!(relaying_choice(&router)["cause"], "`cores.io` asks for it");
        router.stop();
    });
}

fn epoll_serves_more_busy_sockets_than_one_turn_reads(workers: usize) {
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, using("epoll"));
    let mut clients = router.clients(300);
    router.signal(rustix::process::Signal::STOP);
    let requests: Vec<_> = clients.iter_mut().map(Link::send_air).collect();
    router.signal(rustix::process::Signal::CONT);
    for (client, request) in clients.iter_mut().zip(&requests) {
        assert_eq!(client.answer_to(request).outcome(), by(2001, HSS1));
    }
}

fn epoll_finishes_the_writes_to_a_peer_that_reads_late(workers: usize) {
    let limits = json!({"timers": {"answer": "20s"}, "limits": {"send_queue_bytes": 16 << 20}});
    let (_router, mut client, [mut server]) = stage(workers, merged(using("epoll"), limits));
    // Together they are more than the sockets to the server hold.
    let large = |number: u8| client.air().with(avp(9000, vec![number; 500_000]));
    let requests: Vec<_> = (0..16).map(large).collect();
    client.send_all(&requests);
    for number in 0..16 {
        assert!(server.serve(2001).find(9000).unwrap().data == vec![number; 500_000]);
    }
    assert!(client.answers_to(&requests).iter().all(|answer| answer.result() == 2001));
}
