//! Changing the configuration of a running router.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc;

use rustix::process::Signal;

use crate::*;

scenarios! {
    two_hundred_reloads_under_traffic_lose_nothing_and_drop_no_link,
    a_removed_peer_finishes_its_requests_and_gets_a_dpr,
    peers_are_added_changed_and_reconnected_as_needed,
    accepted_peers_are_judged_anew,
    listeners_open_and_close,
    a_bad_document_or_a_fixed_key_changes_nothing,
}

#[track_caller]
fn put(router: &Router, workers: usize, changes: Value) -> Value {
    let (status, reply) = router.put(&Router::configuration(workers, changes));
    assert_eq!(status, 200, "{reply}");
    reply["peers"].clone()
}

fn two_hundred_reloads_under_traffic_lose_nothing_and_drop_no_link(workers: usize) {
    let servers = [HSS1, HSS2, HSS3].map(Server::start);
    let router = Router::before(workers, &servers, json!({}));
    let traffic = Traffic::start(["a.net", "b.net"].map(|host| router.client(host)));
    for round in 0..200 {
        // The third server comes and goes, and the others change weight and method.
        let present = &servers[..2 + round / 10 % 2];
        let members: Vec<_> =
            present.iter().map(|server| json!({"host": server.host, "weight": 1 + round % 3})).collect();
        let balance = ["round_robin", "session_hash", "load", "least_connection"][round % 4];
        let changes = json!({"pools": [{"id": "pool", "balance": balance, "peers": members}], "timers": {"answer": format!("{}s", 30 + round)}});
        put(&router, workers, merged(Router::pool_of(present.iter().map(Server::peer)), changes));
    }
    assert_eq!(
        router
            .logged(&json!({"message": "connection closed", "peer": ".net"}))
            .iter()
            .find(|line| line["peer"] != HSS3),
        None
    );
    let (answered, failed) = traffic.finish();
    assert!(answered > 1000 && failed == 0, "{failed} of {answered} failed");
    assert_eq!(router.metric(r#"configurations_total{outcome="applied"}"#), 201.0);
}

fn a_removed_peer_finishes_its_requests_and_gets_a_dpr(workers: usize) {
    let (leaving, staying) = (Port::new(HSS1), Server::start(HSS2));
    let router = Router::start(workers, Router::pool_of([leaving.peer()]));
    let (mut hss, mut mme) = (leaving.open(&[S6A]), router.client(MME));
    let request = mme.send_air();
    let relayed = hss.receive();
    let changes = put(&router, workers, Router::pool_of([staying.peer()]));
    assert_eq!((&changes["added"], &changes["removed"]), (&json!([HSS2]), &json!([HSS1])));
    hss.reply(&relayed, 2001);
    assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS1));
    assert_eq!(hss.serve(2001).find(DISCONNECT_CAUSE), Some(&number(DISCONNECT_CAUSE, 2)));
    hss.ending();
    router.await_open(HSS2, 1);
    assert_eq!(mme.ask_air().outcome(), by(2001, HSS2));
    eventually("it to be forgotten", || (!router.get("/v1/peers").1.contains(HSS1)).then_some(()));
    assert!(leaving.try_accept().is_none());
}

fn peers_are_added_changed_and_reconnected_as_needed(workers: usize) {
    let (old, new) = (Port::new(HSS1), Port::new(HSS1));
    let router = Router::start(workers, Router::pool_of([json!({"host": HSS1})]));
    let with = |port: &Port, settings| put(&router, workers, Router::pool_of([merged(port.peer(), settings)]));
    assert_eq!(with(&old, json!({}))["changed"], json!([HSS1]));
    let mut first = old.open(&[S6A]);
    assert_eq!(with(&old, json!({"connections": 2, "send": {"load": false}}))["changed"], json!([HSS1]));
    let mut second = old.open(&[S6A]);
    assert_eq!(first.ask_air().loads(), []);
    with(&old, json!({}));
    assert!(second.serve(2001).is_request(DPR));
    assert_eq!(first.ask_air().loads().len(), 1);
    assert_eq!(with(&new, json!({}))["reconnected"], json!([HSS1]));
    assert!(first.serve(2001).is_request(DPR));
    new.open(&[S6A]);
}

fn accepted_peers_are_judged_anew(workers: usize) {
    let router = Router::start(workers, json!({}));
    let [mut kept, mut promoted, mut barred] = ["a.net", "b.org", "c.org"].map(|host| router.client(host));
    put(
        &router,
        workers,
        json!({"accept": [{"host": "*.net"}], "peers": [{"host": "b.org"}], "limits": {"message_bytes": 1000}}),
    );
    assert!(barred.serve(2001).is_request(DPR));
    promoted.assert_idle();
    assert_eq!(kept.ask(&kept.air().with(avp(9000, [0; 1000]))).result(), 5015);
    assert_eq!(Link::connect(router.address, "c.org").ask(&Message::cer("c.org", &[S6A])).result(), 3010);
}

fn listeners_open_and_close(workers: usize) {
    let router = Router::start(workers, json!({}));
    let mut early = router.client(MME);
    put(&router, workers, json!({"listen": [{"address": "127.0.0.2:0"}]}));
    let moved: SocketAddr = router.json("/v1/status")["listen"][0].as_str().unwrap().parse().unwrap();
    Link::open(moved, "late.net", &[S6A]);
    assert!(TcpStream::connect(router.address).is_err());
    early.assert_idle();
}

fn a_bad_document_or_a_fixed_key_changes_nothing(workers: usize) {
    let (router, taken) = (Router::start(workers, json!({})), Port::new(HSS1));
    let before = router.json("/v1/config");
    for (changes, named) in [
        (json!({"routes": [{"pool": "nowhere"}]}), "routes[0].pool"),
        (json!({"node": {"host": "other.net"}}), "node.host"),
        (json!({"cores": {"workers": [0, 0]}}), "cores.workers"),
        (json!({"admin": {"address": "127.0.0.1:1"}}), "admin.address"),
        (json!({"listen": [{"address": "127.0.0.3:0"}, {"address": taken.address()}]}), "listen"),
    ] {
        let (status, reply) = router.put(&Router::configuration(workers, merged(json!({"accept": []}), changes)));
        assert_eq!((status, &reply["faults"][0]["place"]), (400, &json!(named)));
    }
    assert_eq!(router.http("PUT", "/v1/config", &[], "{").0, 400);
    assert_eq!(router.json("/v1/config"), before);
    router.client(MME).assert_idle();
    assert_eq!(router.metric(r#"configurations_total{outcome="refused"}"#), 6.0);
    assert_eq!(router.put(&before).0, 200);
}

fn rejecting(code: u32) -> String {
    Router::configuration(1, json!({"routes": [{"reject": code}]})).to_string()
}

#[test]
fn sighup_and_ctl_reload_read_the_file_again() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, rejecting(5001)).unwrap();
    let router = Router::spawn(ringroad().args(["run", "--config"]).arg(file.path()), "");
    let mut mme = router.client(MME);
    std::fs::write(&file, rejecting(5002)).unwrap();
    router.signal(Signal::HUP);
    router.await_log(json!({"message": "applied a configuration", "by": "SIGHUP"}));
    assert_eq!(mme.ask_air().result(), 5002);
    std::fs::write(&file, rejecting(1)).unwrap();
    let refused = router.ctl(&["reload"]);
    assert!(refused.status.code() == Some(2) && String::from_utf8_lossy(&refused.stderr).contains("routes[0].reject"));
    std::fs::write(&file, rejecting(5003)).unwrap();
    assert!(router.ctl(&["reload"]).status.success());
    assert_eq!(mme.ask_air().result(), 5003);
}

#[test]
fn a_router_can_wait_for_its_first_configuration() {
    let router = Router::spawn(ringroad().args(["run", "--json", "--admin", "127.0.0.1:0"]), "");
    assert_eq!(["/healthz", "/readyz", "/v1/peers"].map(|path| router.get(path).0), [200, 503, 503]);
    assert_eq!(router.put(&Router::configuration(1, json!({"cores": {"workers": [1000]}}))).0, 400);
    put(&router, 2, json!({"admin": null}));
    assert_eq!(router.get("/readyz").0, 200);
    let started = router.await_log(json!({"message": "started"}));
    Link::open(started["listen"].as_str().unwrap().parse().unwrap(), MME, &[S6A]);
}

/// Gives each reply in turn, and then goes away. Returns its URL, and the Authorization header of each request.
fn management_system(replies: Vec<(u16, String)>) -> (String, mpsc::Receiver<String>) {
    let (listener, (seen, headers)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let url = format!("http://{}/dra.json?key=hush", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (status, body) in replies {
            let (mut stream, _) = listener.accept().unwrap();
            let head: Vec<_> =
                BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
            let _ = seen.send(
                head.into_iter().find(|line| line.to_lowercase().starts_with("authorization")).unwrap_or_default(),
            );
            write!(stream, "HTTP/1.1 {status} X\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len())
                .unwrap();
        }
    });
    (url, headers)
}

#[test]
fn ctl_diff_does_not_send_the_admin_token_to_a_management_system() {
    let files = Authority::new();
    let token = files.write("token", "admin-secret");
    let router = Router::start(1, json!({"admin": {"token_file": token}}));
    let document = Router::configuration(1, json!({"admin": null, "routes": [{"reject": 5001}]}));
    let (url, headers) = management_system(vec![(200, document.to_string())]);
    let output = router.ctl(&["diff", "--config", &url, "--token-file", token.to_str().unwrap()]);
    assert!(String::from_utf8_lossy(&output.stdout).contains("Route added"));
    assert_eq!(headers.recv().unwrap(), "");
}

#[test]
fn a_management_system_is_retried_and_its_last_good_document_kept() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("token"), "\u{feff}s3cret\r\n").unwrap();
    let run = |url: &str, retries| {
        let mut command = ringroad();
        let arguments =
            ["run", "--json", "--token-file", "token", "--last-good", "copy", "--retries", retries, "--config", url];
        command.current_dir(&folder).args(arguments);
        command
    };
    let (url, headers) = management_system(vec![
        (503, String::new()),
        (200, rejecting(5001)),
        (200, rejecting(5002)),
        (200, "{".into()),
    ]);
    let router = Router::spawn(&mut run(&url, "3"), "");
    assert_eq!(router.client(MME).ask_air().result(), 5001);
    assert!(headers.recv().unwrap().ends_with("Bearer s3cret"));
    assert_eq!([(); 2].map(|()| router.ctl(&["reload"]).status.code()), [Some(0), Some(2)]);
    assert!(!["hush", "s3cret"].iter().any(|secret| json!(router.logged(&json!({}))).to_string().contains(secret)));

    let (down, _) = management_system(vec![(502, String::new())]);
    assert_eq!(Router::spawn(&mut run(&down, "0"), "").client(MME).ask_air().result(), 5002);
    // A refusal is not an outage, so the copy is not used.
    let refused = run(&management_system(vec![(401, String::new())]).0, "3").output().unwrap();
    assert!(refused.status.code() == Some(2) && String::from_utf8_lossy(&refused.stderr).contains("401"));
}
