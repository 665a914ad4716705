//! `ringroad check`, the shipped examples, and the DCR form.

use crate::commands::with_input;
use crate::*;

fn printed(document: impl AsRef<[u8]>) -> Value {
    let output = with_input(ringroad().args(["check", "--config", "-", "--print"]), document);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

pub fn faults(document: impl AsRef<[u8]>) -> Vec<String> {
    let output = with_input(ringroad().args(["check", "--config", "-"]), document);
    assert_eq!(output.status.code(), Some(2));
    String::from_utf8(output.stderr)
        .unwrap()
        .lines()
        .map(|line| line.replace("ringroad: standard input: ", ""))
        .collect()
}

const SMALLEST: &str = "node:\n  host: dra.example.net # naïve\n  realm: example.net\n";

#[test]
fn every_example_is_valid_and_prints_a_form_that_loads_the_same() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap();
    let examples: Vec<_> = examples.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
    assert!(examples.len() >= 3);
    for path in examples {
        let complete = printed(std::fs::read(path).unwrap());
        assert_eq!(printed(complete.to_string()), complete);
    }
}

#[test]
fn the_defaults_are_the_documented_ones() {
    let complete = printed(SMALLEST);
    let timers = json!({"connect": "10s", "capabilities": "5s", "watchdog": "30s", "answer": "5s",
        "reconnect": "5s", "reconnect_backoff": 1.5, "reconnect_max": "30s"});
    assert_eq!(merged(complete["timers"].clone(), timers), complete["timers"]);
    assert_eq!((&complete["limits"]["message_bytes"], &complete["accept"]), (&json!(1_048_576), &json!([])));
}

#[test]
fn all_faults_are_reported_at_once_each_with_its_place_and_a_suggestion() {
    let document = r#"{
      "node": {"host": "dra.example.net", "realm": "example.net", "colour": "red"},
      "timers": {"watchdgo": "30s", "answer": 5},
      "peers": [{"host": "not a name"},
                {"host": "hss1.example.net", "connect": "10.0.0.256"},
                {"host": "HSS1.example.net.", "connections": 0}],
      "pools": [{"id": "hss", "balance": "roundrobin",
                 "peers": ["hss1.example.net", "hss2.example.net"]}],
      "routes": [{"match": {"application": "S6x"}, "pool": "hss"},
                 {"match": {"destination_realm": "*.net"}, "pool": "hs"},
                 {"match": {"destination_realm": "example.net"}, "pool": "hss", "pool": "hss"}]
    }"#;
    assert_eq!(
        faults(document),
        [
            "line 2: node.colour: unknown key; expected one of host, realm, id, route_record",
            "line 3: timers.watchdgo: unknown key; did you mean `watchdog`?",
            "line 3: timers.answer: `5` is not a duration; write a number and a unit, such as 200ms, 5s or 5m",
            "line 4: peers[0].host: `not a name` is not a host name or realm; use up to 255 ASCII letters, digits, hyphens and dots",
            "line 5: peers[1].connect: `10.0.0.256` is not an address; write it as 10.0.0.1:3868, [::1]:3868 or hss.example.net",
            "line 6: peers[2].host: duplicate peer; peers[1] is the same, so remove or rename one",
            "line 6: peers[2].connections: 0 is out of range; give 1 to 128",
            "line 7: pools[0].balance: unknown value `roundrobin`; did you mean `round_robin`?",
            "line 8: pools[0].peers[1]: unknown peer `hss2.example.net`; did you mean `hss1.example.net`?",
            "line 9: routes[0].match.application: unknown application `S6x`; did you mean `S6a`?",
            "line 10: routes[1].pool: unknown pool `hs`; did you mean `hss`?",
            "line 11: routes[2].pool: duplicate key; keep one of them, or merge the two",
            "line 11: routes[2]: unreachable route: routes[1] comes first and takes its requests; give it a lower `priority`, or remove it",
        ]
    );
}

#[test]
fn files_load_as_editors_save_them_or_the_cause_is_named() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let json = "// mine\n{\"node\":\t{\"host\": \"dra.example.net\", \"realm\": \"example.net\"}}";
    for text in [SMALLEST, json] {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let forms = [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), utf16(text, u16::to_le_bytes)];
        for saved in forms.into_iter().chain([marked.into(), text.replace('\n', "\r").into()]) {
            assert_eq!(printed(saved), printed(SMALLEST));
        }
    }
    assert_eq!(faults(b"node:\n  # na\xefve\n"), ["line 2 is not valid UTF-8; save the file as UTF-8"]);
    assert!(faults("{\u{201c}node\u{201d}: {}}")[0].contains("curly quotes"));
    assert!(faults("")[0].contains("empty"));
    assert!(faults(format!("{{\"a\": {}", "[".repeat(100_000)))[0].contains("limit of 32 levels"));
    assert!(faults(vec![b' '; 33 << 20])[0].contains("limit of 32 MiB"));
}

#[test]
fn a_dcr_document_runs_with_native_keys_beside_it() {
    let servers = [Server::start(HSS1), Server::serving("eir.example.net", &[S13])];
    let pool = |id, server: &Server| json!({"pool_id": id, "peers": [{"host_name": server.host, "ip_addresses": [server.peer()["connect"]]}]});
    let dcr = json!({
        "routing": {"virtual_router_id": "vr-1", "hostname": "dcr.core.example.net", "routes": [
            {"priority": 100, "condition": {"type": "default"}, "target_pool": "hss"},
            {"priority": 20, "condition": {"type": "application_command", "app_id": S13, "command_code": 324},
             "target_pool": "eir", "load_balance": "least_connection"},
        ]},
        "pools": [pool("hss", &servers[0]), pool("eir", &servers[1])],
        "node": null, "accept": null, "peers": [{"host": MME}],
    });
    let router = Router::start(1, dcr);
    router.await_log(json!({"router": "vr-1"}));
    servers.iter().for_each(|server| router.await_open(&server.host, 1));
    let refusal = Link::connect(router.address, "other.net").ask(&Message::cer("other.net", &[S6A]));
    assert_eq!((refusal.result(), refusal.text(ORIGIN_REALM)), (3010, "core.example.net".into()));
    let mut mme = router.client(MME);
    assert_eq!(
        mme.ask(&Message { application: S13, command: 324, ..mme.air() }).outcome(),
        by(2001, "eir.example.net")
    );
    assert_eq!(mme.ask_air().outcome(), by(2001, HSS1));
    assert_eq!(servers[0].take_requests()[0].texts(ROUTE_RECORD), ["dcr.core.example.net"]);
}

#[test]
fn faults_in_a_dcr_document_are_placed_as_it_is_written() {
    let document = "routing:\n  hostname: dcr.example.net\n  routes:\n    - condition: {type: destination_host}\n      \
        target_pool: hss\n    - condition: {type: default}\n      target_pool: hsss\n\
        pools:\n  - pool_id: hss\n    peers: [{host_name: hss.example.net, ip_addresses: [127.0.0.1]}]\n";
    assert_eq!(
        faults(document),
        [
            "line 4: routing.routes[0].condition: the keys do not fit this type of condition; give `value` and nothing else",
            "line 7: routing.routes[1].target_pool: unknown pool `hsss`; did you mean `hss`?",
        ]
    );
}
