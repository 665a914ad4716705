//! `serve --connect`.

use std::io::{BufRead, BufReader};
use std::process::{ChildStdout, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::*;

struct DiallingServe {
    process: Process,
    output: BufReader<ChildStdout>,
}

impl DiallingServe {
    fn start(arguments: &str) -> DiallingServe {
        let mut command = ringroad();
        command.args(["serve", "--json", "--origin-host", HSS1]).args(arguments.split_whitespace());
        let mut process = Process::spawn(command.stdout(Stdio::piped()).stderr(Stdio::piped()));
        let output = BufReader::new(process.0.stdout.take().unwrap());
        DiallingServe { process, output }
    }

    fn next_line(&mut self) -> Value {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    #[track_caller]
    fn expect(&mut self, event: &str, cause: &str) {
        let line = self.next_line();
        assert!(line["event"] == event && line["cause"].as_str().unwrap_or("").contains(cause), "{line}");
    }

    fn terminate(&self) {
        kill_process(Pid::from_child(&self.process.0), Signal::TERM).unwrap();
    }

    /// What it wrote to standard error.
    fn await_success(mut self) -> String {
        assert!(self.process.0.wait().unwrap().success());
        std::io::read_to_string(self.process.0.stderr.take().unwrap()).unwrap()
    }
}

#[test]
fn serve_dials_both_routers_of_a_pair_and_answers_through_each() {
    let routers = [(); 2].map(|()| Router::start(1, Router::pool_of([json!({"host": HSS1})])));
    let mut serve = DiallingServe::start(&format!("--connect {} -c {}", routers[0].address, routers[1].address));
    // Nothing says that it listens.
    for _ in &routers {
        let line = serve.next_line();
        assert_eq!((&line["event"], &line["peer"]), (&json!("connected"), &json!(DRA)));
    }
    for router in &routers {
        router.await_open(HSS1, 1);
        assert_eq!(router.client(MME).ask_air().outcome(), by(2001, HSS1));
    }
    serve.terminate();
    assert_eq!(serve.next_line(), json!({"requests": 2}));
    assert_eq!(serve.await_success(), "");
}

#[test]
fn serve_tells_of_a_refusal_dials_again_keeps_watch_and_leaves_with_a_dpr() {
    let port = Port::new(DRA);
    let mut serve = DiallingServe::start(&format!("--connect {} --watchdog 1s --listen 127.0.0.1:0", port.address()));
    let listens_at = serde_json::from_value(serve.next_line()["listen"].take()).unwrap();
    assert_eq!(Link::open(listens_at, MME, &[S6A]).ask_air().result(), 2001);

    let (mut refusing, cer) = port.greet();
    refusing.reply(&cer, 3010);
    serve.expect("failed", "refused our CER with 3010");

    // The first request is in the same segment as the CEA.
    let (mut silent, cer) = port.greet();
    let air = silent.air();
    silent.send_all(&[cer.answer(DRA, 2001).with_all(capabilities(&[RELAY])), air.clone()]);
    assert_eq!(silent.answer_to(&air).result(), 2001);
    serve.expect("connected", "");
    assert!(silent.read().is_request(DWR));
    serve.expect("lost", "the watchdog got no answer");

    let mut leaving = port.open(&[RELAY]);
    leaving.ask(&Message::base_request(DPR, DRA).with(number(DISCONNECT_CAUSE, 0)));
    drop(leaving);
    serve.expect("connected", "");
    serve.expect("lost", "the peer sent a DPR (REBOOTING)");

    let mut last = port.open(&[RELAY]);
    serve.terminate();
    assert!(last.serve(2001).is_request(DPR));
    let told = serve.await_success();
    assert!(
        told.contains(&format!("{}: the peer refused our CER with 3010 (DIAMETER_UNKNOWN_PEER)", port.address())),
        "{told}"
    );
}

#[test]
fn serve_dials_with_tls_and_holds_the_router_to_its_name() {
    let ca = Authority::new();
    let own = ca.issue(HSS1);
    let files = ["certificate", "key", "ca"].map(|key| format!("--{key} {}", own[key].as_str().unwrap())).join(" ");
    let port = Port::new(DRA);
    let connect = format!("--connect {} {files}", port.address());
    for (arguments, why) in
        [("", "with TLS, give --peer-host"), ("--peer-host a --peer-host b", "one --peer-host for each")]
    {
        let (code, _, told) = run_tool(&format!("serve {connect} {arguments}"), "");
        assert!(code == 2 && told.contains(why), "{told}");
    }

    let mut serve = DiallingServe::start(&format!("{connect} --peer-host {DRA}"));
    let certificate = ca.issue(DRA);
    let mut impostor = port.accept().into_tls_server(&certificate);
    impostor.host = "other.example.net".into();
    let _impostor = impostor.welcomed(&[RELAY]);
    serve.expect("failed", "names another host");
    let mut router = port.accept().into_tls_server(&certificate).welcomed(&[RELAY]);
    assert_eq!(router.ask_air().outcome(), by(2001, HSS1));
}
