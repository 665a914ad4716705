//! `ctl diff --replay`.

use std::net::SocketAddrV4;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::dry_runs::{document, printed};
use crate::support::roaming::{HOME, HUB, MATE, PARTNER, THIRD, behind_hub, hide};
use crate::*;

/// Two configurations and a capture, as files.
struct Case {
    folder: TempDir,
    old: String,
    new: String,
}

impl Case {
    fn new(old: Value, new: Value) -> Case {
        let folder = tempfile::tempdir().unwrap();
        Case { old: document(folder.path(), "old.json", old), new: document(folder.path(), "new.json", new), folder }
    }

    fn capture(&self) -> PathBuf {
        self.folder.path().join("capture")
    }

    fn text(&self, capture: impl AsRef<[u8]>, options: &[&str]) -> String {
        std::fs::write(self.capture(), capture).unwrap();
        let mut command = ringroad();
        command.args(["ctl", "diff", "--against", &self.old, "--config", &self.new, "--replay"]).arg(self.capture());
        printed(command.args(options).output().unwrap())
    }

    fn replay(&self, capture: impl AsRef<[u8]>, options: &[&str]) -> Value {
        serde_json::from_str::<Value>(&self.text(capture, &[options, &["--json"]].concat())).unwrap()["replay"].take()
    }
}

fn as_hex(messages: impl IntoIterator<Item = Message>) -> String {
    messages.into_iter().map(|message| hex::encode(message.encode()) + "\n").collect()
}

/// A pcap of raw IP, with each message in a TCP segment of its own.
fn as_pcap(packets: &[(&str, &str, &Message)]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4u32, 0x0004_0002, 0, 0, 65_535, 101].map(u32::to_le_bytes).concat();
    let mut sequences = BTreeMap::<_, u32>::new();
    for (from, to, message) in packets {
        let [source, destination] = [from, to].map(|address| address.parse::<SocketAddrV4>().unwrap());
        let data = message.encode();
        let sequence = sequences.entry((from, to)).or_default();
        let ip = etherparse::PacketBuilder::ipv4(source.ip().octets(), destination.ip().octets(), 64);
        let mut packet = Vec::new();
        ip.tcp(source.port(), destination.port(), *sequence, 1000).write(&mut packet, &data).unwrap();
        *sequence += data.len() as u32;
        file.extend([0, 0, packet.len() as u32, packet.len() as u32].map(u32::to_le_bytes).concat());
        file.extend(packet);
    }
    file
}

fn groups(replay: &Value) -> Vec<String> {
    let line = |group: &Value| {
        let [before, after] = ["before", "after"].map(|side| group[side]["text"].as_str().unwrap());
        format!("{}: {before} => {after}", group["requests"])
    };
    replay["groups"].as_array().unwrap().iter().map(line).collect()
}

fn counts(list: &Value) -> Value {
    list.as_array().unwrap().iter().map(|item| (item["reason"].as_str().unwrap(), item["count"].clone())).collect()
}

fn air_for(imsi: usize) -> Message {
    Message::air(MME).set(USER_NAME, format!("00101{imsi:010}"))
}

fn pool_of(hosts: &[&str]) -> Value {
    Router::pool_of(hosts.iter().map(|host| json!({"host": host})))
}

#[test]
fn a_trace_is_replayed_against_what_the_router_runs_and_comes_true() {
    let folder = tempfile::tempdir().unwrap();
    let servers = [HSS1, HSS2].map(Server::start);
    servers[0].respond_with(3004);
    let table = folder.path().join("barred.csv");
    std::fs::write(&table, "imsi\n001010000000001\n").unwrap();
    let keys = json!({"routes": [{"match": {"imsi_table": {"file": table}}, "reject": 5001}, {"pool": "pool"}]});
    let router = Router::before(1, &servers, keys.clone());
    let path = document(folder.path(), "new.json", merged(Router::pool_of(servers.iter().map(Server::peer)), keys));
    let capture = folder.path().join("trace.pcapng");
    let capture = capture.to_str().unwrap();
    let mut mme = router.client(MME);
    let mut trace = router.trace(&["--pcap", capture, "--duration", "2s"]);
    let mut results = || [1, 2, 2, 3, 4].map(|imsi| mme.ask(&air_for(imsi)).result());
    assert_eq!(results(), [5001, 2001, 2001, 2001, 2001]);
    assert!(trace.wait().unwrap().success());

    // The document is the same, and only the router still has the old rows.
    std::fs::write(&table, "imsi\n001010000000002\n").unwrap();
    let told = printed(router.ctl(&["diff", "--config", &path, "--replay", capture]));
    let relayed = "relayed to one of hss1.example.net, hss2.example.net in pool pool";
    let rejected = "answered with 5001 AVP_UNSUPPORTED under routes[0]: a route or a stage rejects the request";
    for part in [
        "Replay: 3 of 5 requests would fare differently (60.0%), and 2 of those would no longer be relayed.",
        &format!(
            "2 requests\n  before   {relayed}\n  after    {rejected}\n  example  packet 3, S6a AIR from {MME}, imsi 001010000000002"
        ),
        &format!("1 request\n  before   {rejected}\n  after    {relayed}\n"),
        "further attempts at a traced request",
    ] {
        assert!(told.contains(part), "{part} is not in:\n{told}");
    }
    let hint = told.lines().find_map(|line| line.strip_prefix("  see      ringroad ")).unwrap();
    assert!(!hint.contains("--hex") && run_tool(hint, "").1.contains("answered with 5001"), "{hint}");

    assert_eq!(router.metric(r#"configurations_total{outcome="applied"}"#), 1.0);
    assert_eq!(router.http("PUT", "/v1/config", &[], &std::fs::read_to_string(&path).unwrap()).0, 200);
    assert_eq!(results(), [2001, 5001, 5001, 2001, 2001]);
}

#[test]
fn a_server_that_is_no_longer_dialled_is_not_taken_to_connect_through_accept() {
    let dialled =
        |hosts: &[&str]| Router::pool_of(hosts.iter().map(|host| json!({"host": host, "connect": "127.0.0.2"})));
    let case = Case::new(dialled(&[HSS1, HSS2]), dialled(&[HSS1]));
    let cea = Message::cer(DRA, &[RELAY]).answer(HSS2, 2001).with_all(capabilities(&[S6A]));
    let request = air_for(1).with(avp(DESTINATION_HOST, HSS2));
    let capture =
        as_pcap(&[("127.0.0.2:3868", "127.0.0.1:50000", &cea), ("127.0.0.3:50001", "127.0.0.1:3868", &request)]);
    let groups = groups(&case.replay(capture, &[]));
    assert_eq!(groups.len(), 1);
    let (before, after) = groups[0].split_once(" => ").unwrap();
    assert!(before.contains(HSS2) && !after.contains(HSS2), "{groups:?}");
}

#[test]
fn a_request_over_the_new_limit_on_size_fares_differently() {
    let case = Case::new(pool_of(&[HSS1]), merged(pool_of(&[HSS1]), json!({"limits": {"message_bytes": 4096}})));
    let groups = groups(&case.replay(as_hex([air_for(1), air_for(2).with(avp(9999, [0; 6000]))]), &[]));
    assert!(
        groups.len() == 1 && groups[0].starts_with("1: ") && groups[0].contains("answered with 5015"),
        "{groups:?}"
    );
}

#[test]
fn requests_from_a_concealed_history_are_uncertain() {
    let router = Router::start(1, json!({"privacy": {"identities": "masked"}}));
    router.client(MME).ask_airs(2, 1);
    let case = Case::new(json!({}), pool_of(&[HSS1]));
    let replay = case.replay(router.ctl(&["history", "--format", "pcapng"]).stdout, &[]);
    assert_eq!(counts(&replay["uncertain"]), json!({"shortened": 2}));
}

#[test]
fn a_running_router_knows_its_accepted_peers_and_what_its_servers_announced() {
    let folder = tempfile::tempdir().unwrap();
    let servers = [Server::serving(HSS1, &[S6A]), Server::serving(HSS2, &[4])];
    let with = |member: &str| {
        merged(Router::pool_of(servers.iter().map(Server::peer)), json!({"pools": [{"id": "pool", "peers": [member]}]}))
    };
    let router = Router::before(1, &servers, with(HSS1));
    let _links = [router.client(MME), router.client("mme.other.org")];
    let path = document(folder.path(), "new.json", merged(with(HSS2), json!({"accept": [{"host": "*.net"}]})));
    let to_other = Message { command: 317, ..Message::air(HSS1) }.with(avp(DESTINATION_HOST, "mme.other.org"));
    let arguments = format!("ctl --admin {} --json diff --config {path} --replay -", router.admin);
    let (_, reply, complaint) = run_tool(&arguments, as_hex([air_for(1), air_for(2), to_other]));
    let replay = &serde_json::from_str::<Value>(&reply).expect(&complaint)["replay"];
    let no_peer = "answered with 3002 UNABLE_TO_DELIVER under routes[0]: no peer that is up can take the request";
    assert_eq!(
        groups(replay),
        [
            format!("2: relayed to hss1.example.net in pool pool => {no_peer}"),
            format!("1: relayed to mme.other.org (Destination-Host names a peer) => {no_peer}"),
        ]
    );
}

#[test]
fn turns_weights_and_the_numbers_of_routes_make_no_difference() {
    let barred = json!({"match": {"imsi_prefix": "001010000000001"}, "reject": 5001});
    let old = json!({"routes": [barred, {"pool": "pool"}]});
    let new = json!({
        "routes": [{"match": {"imsi_prefix": "999"}, "reject": 5002}, barred, {"pool": "pool"}],
        "pools": [{"id": "pool", "balance": "random", "peers": [HSS2, {"host": HSS1, "weight": 5}]}],
    });
    let case = Case::new(merged(pool_of(&[HSS1, HSS2]), old), merged(pool_of(&[HSS1, HSS2]), new));
    assert!(case.text(as_hex((0..50).map(air_for)), &[]).contains("Replay: 0 of 50 requests would fare differently."));
}

#[test]
fn one_request_that_would_fail_comes_before_any_number_of_harmless_differences() {
    let keys = |first: usize| {
        let pools = (0..1201).map(|id| json!({"id": id.to_string(), "peers": [HSS1]}));
        let route =
            |n: usize| json!({"match": {"imsi_prefix": format!("00101{n:010}")}, "pool": (first + n).to_string()});
        json!({"peers": [{"host": HSS1}], "pools": Value::from_iter(pools), "routes": Value::from_iter((0..1200 - first).map(route))})
    };
    let replay = Case::new(keys(0), keys(1)).replay(as_hex((0..1200).map(air_for)), &[]);
    assert!(groups(&replay)[0].contains("=> answered with 3003"));
    assert_eq!([&replay["different"], &replay["newly_failing"], &replay["ungrouped"]], [1200, 1, 399]);
}

#[test]
fn a_hash_pool_that_grows_moves_the_subscribers_that_the_router_then_moves() {
    let servers = [HSS1, HSS2, HSS3].map(Server::start);
    let with = |members: &[&str]| {
        let pools = json!({"pools": [{"id": "pool", "balance": "subscriber_hash", "peers": members}]});
        merged(Router::pool_of(servers.iter().map(Server::peer)), pools)
    };
    let case = Case::new(with(&[HSS1, HSS2]), with(&[HSS1, HSS2, HSS3]));
    let replay = case.replay(as_hex((0..200).map(air_for)), &[]);
    assert_eq!(groups(&replay).len(), 2);
    assert!(groups(&replay).iter().all(|group| group.ends_with("=> relayed to hss3.example.net in pool pool")));

    let router = Router::before(1, &servers, with(&[HSS1, HSS2, HSS3]));
    let answers = ask_many(&mut router.client(MME), 200, air_for);
    assert_eq!(replay["different"], answers.iter().filter(|answer| answer.text(ORIGIN_HOST) == HSS3).count());
}

#[test]
fn a_partners_request_is_screened_as_from_its_link_unless_another_sender_is_named() {
    let screening = json!({"rules": [
        {"id": "watched", "match": {"partner": THIRD.realm}, "action": "log"},
        {"id": "no-ulr", "match": {"command": "ULR"}, "action": "drop"},
    ]});
    let case = Case::new(behind_hub(json!({})), behind_hub(json!({"screening": screening})));
    let capture =
        as_hex([PARTNER.asks(ULR, &HOME), PARTNER.asks(ULR, &HOME), PARTNER.asks(AIR, &HOME), THIRD.asks(AIR, &HOME)]);
    let replay = case.replay(&capture, &[]);
    let relayed = "relayed to hss.example.net in pool hss";
    assert!(groups(&replay)[0].starts_with(&format!("2: {relayed} => dropped by no-ulr")), "{replay}");
    assert_eq!(groups(&replay)[1], format!("1: {relayed} => {relayed}; logged by watched"));
    assert_eq!(replay["groups"][0]["example"]["sender"], HUB);
    assert_eq!(counts(&replay["senders"]), json!({"partners_link": 4}));
    assert_eq!(case.replay(&capture, &["--peer", MATE])["different"], 0);
}

#[test]
fn a_rewrite_counts_where_it_changes_the_route_and_is_shown_by_its_bytes_if_need_be() {
    let routes = json!({"routes": [
        {"match": {"destination_realm": "barred.org", "avp": {"name": "Error-Message"}}, "reject": 5003},
        {"pool": "pool"},
    ]});
    let old = merged(pool_of(&[HSS1]), routes);
    let rewrite = json!({"requests_in": [{"set": "Destination-Realm", "value": "barred.org"}]});
    let case = Case::new(old.clone(), merged(old, json!({"accept": [{"host": "*", "rewrite": rewrite}]})));
    let marked = air_for(1).set(SESSION_ID, "\x1b[2J$(id)").with(avp(ERROR_MESSAGE, "x"));
    let told = case.text(as_hex([air_for(2), marked]), &[]);
    assert!(told.contains("1 of 2 requests") && !told.contains('\x1b'), "{told}");
    let hint = told.lines().find_map(|line| line.strip_prefix("  see      ringroad ")).unwrap();
    assert!(hint.contains("--hex") && run_tool(hint, "").1.contains("answered with 5003"), "{hint}");
}

#[test]
fn only_what_the_router_received_is_replayed_and_each_sender_is_found() {
    const ROUTER: &str = "10.0.0.1:3868";
    const DIALLING: &str = "10.0.0.1:40000";
    let old = json!({
        "listen": [{"address": "0.0.0.0:3868"}],
        "accept": [{"host": "*.example.net", "from": "10.1.0.0/16"}],
        "peers": [{"host": HSS1}, {"host": "agent.example.net", "from": "10.2.0.1"}],
        "pools": [{"id": "pool", "peers": [HSS1]}],
        "routes": [{"pool": "pool"}],
    });
    let new = json!({
        "accept": [{"host": "*.example.net", "from": "10.1.1.0/24"}],
        "routes": [{"match": {"peer": "agent.example.net"}, "reject": 5003}, {"pool": "pool"}],
    });
    let case = Case::new(old.clone(), merged(old, new));
    let cer = Message::cer("front.example.net", &[S6A]);
    let [by_front, by_agent, by_mme] = [1, 2, 3].map(air_for);
    let forwarded = |request: &Message| request.clone().with(avp(ROUTE_RECORD, "any.example.net"));
    let looped = air_for(4).with(avp(ROUTE_RECORD, DRA));
    let capture = as_pcap(&[
        ("10.1.2.1:5000", ROUTER, &cer),
        (ROUTER, "10.1.2.1:5000", &cer.answer(DRA, 2001)),
        ("10.1.2.1:5000", ROUTER, &by_front),
        (DIALLING, "10.3.0.1:3868", &forwarded(&by_front)),
        ("10.3.0.1:3868", DIALLING, &by_front.answer(HSS1, 2001)),
        ("10.2.0.1:5000", ROUTER, &by_agent),
        (DIALLING, "10.3.0.1:3868", &forwarded(&by_agent)),
        ("10.1.1.1:5000", ROUTER, &by_mme),
        (DIALLING, "10.3.0.1:3868", &by_mme.clone().with(avp(ROUTE_RECORD, DRA))),
        ("10.1.2.1:5000", ROUTER, &looped),
        ("10.1.1.1:5000", ROUTER, &Message::base_request(DWR, MME)),
    ]);
    let replay = case.replay(&capture, &[]);
    assert_eq!(counts(&replay["skipped"]), json!({"answer": 1, "base_protocol": 3, "forwarded": 3}));
    assert_eq!(counts(&replay["senders"]), json!({"handshake": 2, "address": 1, "origin_host": 1}));
    let relayed = "relayed to hss1.example.net in pool pool";
    let shut_out = "the sender cannot connect: the host may not connect from this address";
    let found = groups(&replay);
    assert_eq!(found.len(), 3);
    assert_eq!(found[0], format!("1: {relayed} => {shut_out}"));
    assert!(found[1].starts_with(&format!("1: {relayed} => answered with 5003")));
    assert!(found[2].starts_with("1: answered with 3005"));

    assert_eq!(case.replay(&capture, &["--peer", "10.1.1.1=agent.example.net"])["different"], 4);
    let (_, decoded, _) = run_tool("decode --json", &capture);
    assert_eq!(groups(&case.replay(decoded, &[])), found);
    let cut_short = case.text(&capture[..capture.len() - 10], &[]);
    assert!(cut_short.contains("3 of 4 requests") && cut_short.contains("Only part of the capture"), "{cut_short}");
}

#[test]
fn the_copy_that_hiding_has_changed_is_not_taken_for_a_request() {
    let folder = tempfile::tempdir().unwrap();
    let keys = behind_hub(hide(&folder, &[1]));
    let router = Router::start(1, keys.clone());
    let mut hub = router.agent(HUB);
    let request = HOME.asks(AIR, &PARTNER);
    router.client(MME).send(&request);
    let hidden = hub.receive();
    assert_ne!(hidden.text(ORIGIN_HOST), MME);
    let replay = Case::new(keys.clone(), keys).replay(as_hex([request, hidden]), &[]);
    assert_eq!(counts(&replay["skipped"]), json!({"forwarded": 1}));
}

#[test]
fn what_cannot_be_replayed_or_predicted_is_said() {
    let keys = merged(pool_of(&[HSS1]), json!({"accept": [], "routes": [{"pool": "pool", "bind": true}]}));
    let case = Case::new(keys.clone(), keys);
    let whole = as_hex([air_for(1)]);
    let capture = format!("{whole}\n{}", &whole[..100]);
    let replay = case.replay(&capture, &[]);
    assert_eq!(counts(&replay["skipped"]), json!({"truncated": 1}));
    assert_eq!(counts(&replay["uncertain"]), json!({"unknown_sender": 1, "binding": 1}));
    let told = case.text(&capture, &["--peer", "nobody.org"]);
    assert!(
        told.contains("no request that could be replayed") && told.contains("Neither configuration admits nobody.org")
    );
    let (code, _, complaint) =
        run_tool(&format!("ctl diff --against {0} --config {0} --replay -", case.old), "not a capture");
    assert!(code == 2 && complaint.contains("standard input"), "{complaint}");
}

#[test]
fn a_body_that_is_no_replay_gets_its_line_named() {
    let router = Router::start(1, json!({}));
    let start = json!({"document": Router::configuration(1, json!({})).to_string()});
    for (body, named) in
        [(String::new(), "empty"), ("{}".into(), "line 1"), (format!("{start}\n{{\"hex\": \"zz\"}}"), "line 2")]
    {
        let (status, reply) = router.http("POST", "/v1/replay", &[], &body);
        assert!(status == 400 && reply.contains(named), "{reply}");
    }
}
