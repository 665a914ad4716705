//! `send`, `serve` and `bench`.

mod dialling;

use crate::*;

fn json_of(arguments: &str) -> (i32, Value) {
    let (code, output, complaints) = run_tool(&format!("{arguments} --json"), "");
    (code, serde_json::from_str(&output).unwrap_or_else(|_| panic!("{complaints}")))
}

#[test]
fn each_template_is_answered_by_serve_through_the_router() {
    let server = Serve::start(HSS1, "");
    let router = Router::start(1, Router::pool_of([server.peer()]));
    router.await_open(HSS1, 1);
    for (template, shown) in [
        ("air", "KASME (1450:10415)"),
        ("ULR", "ULA-Flags"),
        ("ecr", "= 0 (WHITELISTED)"),
        ("ccr", "(INITIAL_REQUEST)"),
        ("dwr", DRA),
    ] {
        let (code, tree, _) = run_tool(&format!("send {template} --connect {} --peer-host {DRA}", router.address), "");
        assert!(code == 0 && tree.contains("Result-Code (268) [M] = 2001 (SUCCESS)") && tree.contains(shown), "{tree}");
    }
}

#[test]
fn send_builds_what_it_is_told_and_its_exit_code_tells_the_outcome() {
    let server = Server::start(HSS1);
    let send = |more: &str, input: &str| run_tool(&format!("send --connect {} {more}", server.address()), input);
    let flags = "ulr --imsi 234150000000007 --visited-plmn 310-410 --destination-host x.org --avp RAT-Type=UTRAN --avp Terminal-Information/IMEI=35";
    assert_eq!(send(flags, "").0, 0);
    let sent = server.take_requests().remove(0);
    assert_eq!(
        (sent.command, sent.avps[0].code, sent.text(USER_NAME), sent.text(DESTINATION_HOST)),
        (ULR, SESSION_ID, "234150000000007".into(), "x.org".into())
    );
    let expected = [
        roaming::PARTNER.visited(),
        Avp { flags: 0, ..number(1032, 1000) }.of_3gpp(),
        group(1401, &[avp(1402, "35").of_3gpp()]).of_3gpp(),
    ];
    assert!(expected.iter().all(|avp| sent.avps.contains(avp)), "{sent:?}");

    let printed = send(&format!("{flags} --print --json"), "").1;
    assert_eq!(send("--file -", &printed).0, 0);
    assert_eq!(server.take_requests().remove(0).avps[1..], sent.avps[1..]);
    server.respond_with(5012);
    assert_eq!(send("", "").0, 1);
    assert_eq!([send("--avp Rat=1", "").0, send("--file -", "{").0, send("--peer-host other.org", "").0], [2, 2, 3]);
    server.respond(|_, _| None);
    assert!(matches!(send("--timeout 300ms", ""), (3, _, why) if why.contains("no answer came in time")));
}

#[test]
fn serve_gives_the_chosen_result_reports_delay_and_capacity() {
    let server = Serve::start(HSS1, "hss --result experimental_5001 --load 123 --overload-loss 40 --delay 100ms");
    let (mut mme, start) = (Link::open(server.address, MME, &[S6A]), std::time::Instant::now());
    let answer = mme.ask(&mme.air().with(features(1, None)));
    assert!(start.elapsed().as_millis() >= 100 && answer.find(RESULT_CODE).is_none());
    assert_eq!(
        (answer.find(297).unwrap().member(298).unwrap().number(), answer.loads()),
        (5001, vec![(HOST, 123, HSS1.into())])
    );
    assert_eq!(answer.find(OC_OLR).unwrap().member(627).unwrap().number(), 40);
    assert_eq!((mme.ask_air().find(OC_OLR), mme.ask(&Message { application: GX, ..mme.air() }).result()), (None, 3007));

    let slow = Serve::start(HSS1, "--capacity 20");
    let (code, told) = json_of(&format!("bench --connect {} --count 100 --window 100", slow.address));
    assert!(
        code == 1 && (20..=40).contains(&told["results"]["2001"].as_u64().unwrap()) && told["results"]["3004"].is_u64(),
        "{told}"
    );
}

#[test]
fn bench_checks_every_answer_over_many_connections_and_cores() {
    let (server, cpu) = (Server::start(HSS1), core_affinity::get_core_ids().unwrap()[0].id);
    let bench = |more: &str| json_of(&format!("bench --connect {} {more}", server.address()));
    let (code, told) = bench(&format!("--count 1001 --connections 3 --cores {cpu},{cpu} --subscribers 10 --size 1000"));
    assert_eq!((code, &told["sent"], &told["results"]), (0, &json!(1001), &json!({"2001": 1001})));
    let requests = server.take_requests();
    let distinct =
        |code| std::collections::BTreeSet::from_iter(requests.iter().map(|request| request.text(code))).len();
    assert_eq!(([SESSION_ID, ORIGIN_HOST, USER_NAME].map(distinct), requests[0].encode().len()), ([1001, 3, 10], 1000));

    let mut serial = 0;
    server.respond(move |_, answer| {
        serial += 1;
        match serial {
            1 => None,
            2 => Some(answer.set(SESSION_ID, "other")),
            3 => Some(Message { end_to_end: !answer.end_to_end, ..answer }),
            _ => Some(answer),
        }
    });
    let (code, told) = bench("--count 10 --timeout 1s");
    assert_eq!(
        (code, [&told["answered"], &told["bad"], &told["lost"]].map(|count| count.as_u64().unwrap())),
        (1, [7, 2, 1])
    );
}

#[test]
fn bench_keeps_the_origin_host_and_the_session_that_it_is_given() {
    let server = Server::start(HSS1);
    let settings = "--avp Origin-Host=far.example.org --avp Session-Id=given";
    assert_eq!(json_of(&format!("bench --connect {} --count 2 {settings}", server.address())).0, 0);
    let last = server.take_requests().pop().unwrap();
    assert_eq!([last.text(ORIGIN_HOST), last.text(SESSION_ID)], ["far.example.org", "given;0000000001"]);
}

#[test]
fn bench_loses_nothing_to_a_router_that_stops() {
    let servers = [Server::start(HSS1)];
    let mut router = Router::before(1, &servers, json!({}));
    let arguments = format!("bench --connect {} --duration 60s --json", router.address);
    let bench = std::thread::spawn(move || run_tool(&arguments, ""));
    servers[0].await_requests(200);
    router.stop();
    let (_, output, complaints) = bench.join().unwrap();
    assert_eq!(serde_json::from_str::<Value>(&output).unwrap()["lost"], 0);
    assert!(complaints.contains("after a Disconnect-Peer-Request"), "{complaints}");
}

#[test]
fn at_a_fixed_rate_a_stall_counts_against_every_request_that_fell_due_in_it() {
    let (server, mut stall) = (Server::start(HSS1), Some(std::time::Duration::from_millis(800)));
    server.respond(move |_, answer| {
        stall.take().into_iter().for_each(std::thread::sleep);
        Some(answer)
    });
    let (code, told) = json_of(&format!("bench --connect {} --rate 100 --duration 1s", server.address()));
    assert!(code == 0 && told["sent"] == 100 && told["latency_us"]["p50"].as_f64().unwrap() >= 250_000.0, "{told}");
}
