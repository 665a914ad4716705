//! The names of applications, commands and results, where they are read and where they are shown.

use crate::*;

scenarios!(
    an_abbreviation_is_read_as_its_applications,
    a_servers_result_is_shown_with_its_kind_its_name_and_its_words,
    our_own_experimental_result_is_shown_as_one,
);

const SH: u32 = 16_777_217;
const SY: u32 = 16_777_302;
const T6A: u32 = 16_777_346;

fn experimental(vendor: u32, code: u32) -> Avp {
    group(297, &[number(VENDOR_ID, vendor), number(298, code)])
}

fn an_abbreviation_is_read_as_its_applications(workers: usize) {
    let routes = json!([
        {"match": {"application": "Cx", "command": ["MAR", "UDR"]}, "reject": 4000},
        {"match": {"application": "Dh", "command": "pur"}, "reject": 4001},
        {"match": {"command": "PUR"}, "reject": 4002},
        {"match": {"application": "T7", "command": "RIR"}, "reject": 4003},
        {"match": {"command": 308}, "reject": 4004},
        {"match": {"command": "SNR"}, "reject": 4005},
        {"reject": 4006},
    ]);
    let router = Router::start(workers, json!({"routes": routes}));
    let mut client = router.client(MME);
    let mut assert_routes = || {
        for (application, command, code) in [
            (16_777_216, 303, 4000),
            (SH, 307, 4001),
            (S6A, 321, 4002),
            (S6A, 307, 4006),
            (T6A, 8_388_719, 4003),
            (T6A, 8_388_622, 4006),
            (SH, 308, 4004),
            (SY, 8_388_636, 4005),
        ] {
            assert_eq!(client.ask(&Message { application, command, ..Message::air(MME) }).result(), code, "{command}");
        }
    };
    assert_routes();
    assert_eq!(router.put(&router.json("/v1/config")).0, 200);
    assert_routes();
    assert_eq!(router.metric(r#"requests_total{peer="mme.example.net",direction="in",application="T6a"}"#), 4.0);
}

#[test]
fn the_tools_read_and_show_an_abbreviation_as_its_applications() {
    let print = |application, command| {
        run_tool("send --print --file -", json!({"application": application, "command": command}).to_string())
    };
    assert!(print("Sh", "PUR").1.starts_with("PUR (307), Sh"));
    assert!(print("S6a", "PUR").1.starts_with("PUR (321), S6a"));
    assert!(print("Sh", "Purge-UE").1.starts_with("Purge-UE (321), Sh"));
    let (status, _, problem) = print("Gx", "SNR");
    assert!(status == 2 && problem.contains("Subscribe-Notifications or Spending-Status-Notification"), "{problem}");
}

#[test]
fn decode_gives_3gpps_names_to_no_other_vendors_result() {
    let decode = |vendor| run_tool("decode", Message::air(MME).with(experimental(vendor, 5004)).encode()).1;
    assert!(decode(10415).contains("= 5004 (ERROR_ROAMING_NOT_ALLOWED)"));
    assert!(decode(193).contains("= 5004\n"));
}

fn a_servers_result_is_shown_with_its_kind_its_name_and_its_words(workers: usize) {
    let server = Server::start(HSS1);
    let router = Router::before(workers, std::slice::from_ref(&server), json!({}));
    let mut mme = router.client(MME);
    let either = router.trace(&["--result", "5004", "--count", "2"]);
    let plain = router.trace(&["--json", "--result", "plain_5004", "--count", "1"]);
    let of_3gpp = router.trace(&["--json", "--result", "experimental_5004", "--count", "1"]);
    let refuse_with = |code| {
        let avps = [experimental(10415, code), avp(ERROR_MESSAGE, "no\x1b[2J agreement")];
        server.respond(move |_, answer| Some(answer.without(RESULT_CODE).with_all(avps.clone())));
    };
    server.respond_with(5004);
    mme.ask_air();
    for code in [5999, 5002, 5004] {
        refuse_with(code);
        mme.ask_air();
    }

    let text = String::from_utf8(either.wait_with_output().unwrap().stdout).unwrap();
    assert!(text.contains(r#"result=5004 result_name="INVALID_AVP_VALUE" answered_by"#), "{text}");
    let named =
        r#"result=5004 experimental=true result_name="ERROR_ROAMING_NOT_ALLOWED" error_message="no [2J agreement""#;
    assert!(text.contains(named), "{text}");
    assert_eq!(exchanges(plain)[0]["experimental"], false);
    assert_eq!(exchanges(of_3gpp)[0]["experimental"], true);
    for result in ["5004", "experimental_5004", "experimental_5002", "experimental_5xxx"] {
        assert_eq!(router.metric(&format!(r#"answers_total{{direction="in",result="{result}"}}"#)), 1.0, "{result}");
    }

    let target = format!("--connect {} --destination-realm {REALM}", router.address);
    let sent = run_tool(&format!("send {target}"), "").1;
    assert!(sent.contains("5004 (ERROR_ROAMING_NOT_ALLOWED)") && sent.contains(r"no\u{1b}[2J agreement"), "{sent}");
    let report = run_tool(&format!("bench {target} --origin-host bench.example.net --duration 200ms"), "").1;
    assert!(report.contains(r#"x experimental_5004 ERROR_ROAMING_NOT_ALLOWED "no [2J agreement""#), "{report}");
}

fn our_own_experimental_result_is_shown_as_one(workers: usize) {
    let pcrfs = [Server::serving(HSS1, &[GX, RX])];
    let pool = Router::pool_of(pcrfs.iter().map(Server::peer))["pools"][0]["id"].clone();
    let routes = json!([{"match": {"application": "Rx"}, "pool": pool, "bind": true}, {"reject": 5004}]);
    let router = Router::before(workers, &pcrfs, json!({"routes": routes}));
    let mut client = Link::open(router.address, MME, &[RX]);
    client.ask(&Message { application: RX, command: 265, ..Message::air(MME) });
    let name = "IP-CAN_SESSION_NOT_AVAILABLE";
    router.await_log(json!({"code": 5065, "code_name": name, "experimental": true}));
    let status = router.json("/v1/status");
    let error = status["recent_errors"].as_array().unwrap().last().unwrap();
    assert_eq!((&error["code_name"], &error["experimental"]), (&json!(name), &json!(true)));
    let told = String::from_utf8(router.ctl(&["explain"]).stdout).unwrap();
    assert!(told.contains("answered with 5004 INVALID_AVP_VALUE"), "{told}");
}
