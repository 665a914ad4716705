//! What the operator is shown when a peer refuses our CER.

use ringroad::endpoint::Pool;

use crate::gateway::pool_options;
use crate::*;

fn refuse(port: &Port, make: impl Fn(&Message) -> Message) {
    let (mut link, cer) = port.greet();
    link.send(&make(&cer));
    link.ending();
}

fn unknown_peer(cer: &Message) -> Message {
    cer.answer(HSS1, 3010).with(avp(ERROR_MESSAGE, "not on the list"))
}

const UNKNOWN_PEER: &str = "3010 (DIAMETER_UNKNOWN_PEER): \"not on the list\"";

#[test]
fn the_log_and_ctl_peers_have_the_codes_name_and_the_peers_text() {
    let port = Port::new(HSS1);
    let router = Router::start(1, json!({"peers": [port.peer()], "timers": {"capabilities": "1m"}}));
    refuse(&port, unknown_peer);
    router.await_log(json!({"peer": HSS1, "cause": UNKNOWN_PEER}));
    let table = String::from_utf8(router.ctl(&["peers"]).stdout).unwrap();
    assert!(table.contains(UNKNOWN_PEER), "{table}");

    let experimental = group(297, &[number(VENDOR_ID, 10415), number(298, 5001)]);
    refuse(&port, |cer| cer.answer(HSS1, 5001).without(RESULT_CODE).with(experimental.clone()));
    router.await_log(json!({"peer": HSS1, "cause": "with experimental_5001 ERROR_USER_UNKNOWN"}));

    let unruly = [b"a\n\x1b[2J\xff".as_slice(), &[b'x'; 20_000]].concat();
    refuse(&port, |cer| cer.answer(HSS1, 5012).with(avp(ERROR_MESSAGE, &unruly)));
    let line = router.await_log(json!({"peer": HSS1, "cause": "DIAMETER_UNABLE_TO_COMPLY"}));
    let cause = line["cause"].as_str().unwrap();
    assert!(cause.len() < 400 && !cause.contains(char::is_control), "{cause}");
}

#[test]
fn a_pool_gives_them_as_its_connections_problem() {
    let port = Port::new(HSS1);
    let pool = Pool::start(pool_options(S6A, &[(HSS1, port.address())])).unwrap();
    refuse(&port, unknown_peer);
    let problem = eventually("the problem", || pool.statistics().dras[0].connections[0].problem.clone());
    assert!(problem.contains(UNKNOWN_PEER), "{problem}");
}
