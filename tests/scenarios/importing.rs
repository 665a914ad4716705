//! `ringroad import freediameter`.

use std::path::Path;

use crate::*;

const NODE: &str = "Identity = \"dra.example.net\";\nListenOn = \"127.0.0.1\";\nNo_SCTP;\n";

struct Imported {
    code: i32,
    document: String,
    complaints: String,
}

fn import(files: &[(&str, impl AsRef<[u8]>)]) -> Imported {
    import_with(&[], files)
}

/// Imports the first of the files, from their folder.
fn import_with(options: &[&str], files: &[(&str, impl AsRef<[u8]>)]) -> Imported {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    let mut command = ringroad();
    let output =
        command.args(["import", "freediameter", files[0].0]).args(options).current_dir(&folder).output().unwrap();
    let document = String::from_utf8(output.stdout).unwrap();
    let complaints = String::from_utf8(output.stderr).unwrap();
    Imported { code: output.status.code().unwrap(), document, complaints }
}

impl Imported {
    /// The configuration as `check` reads it.
    #[track_caller]
    fn checked(&self) -> Value {
        assert_eq!(self.code, 0, "{}", self.complaints);
        let (code, printed, faults) = run_tool("check --print --config -", &self.document);
        assert_eq!(code, 0, "{}\n{faults}", self.document);
        serde_json::from_str(&printed).unwrap()
    }

    /// Asserts that a setting is named in the comments, and on standard error with these words.
    #[track_caller]
    fn names(&self, subject: &str, words: &str) {
        assert!(self.document.contains(&format!("# {subject}")), "{subject}\n{}", self.document);
        let is_it = |line: &str| line.starts_with(&format!("ringroad: {subject}")) && line.contains(words);
        assert!(self.complaints.lines().any(is_it), "{subject}\n{}", self.complaints);
    }

    /// Runs it with only its listeners changed.
    fn run(&self) -> Router {
        let for_tests = json!({"listen": [{"address": "127.0.0.1:0"}], "cores": null, "log": {"format": "json"},
            "admin": {"address": "127.0.0.1:0"}, "overload": {"max_delay": "10s"}});
        Router::spawn(ringroad().args(["run", "--config", "-"]), &merged(self.checked(), for_tests).to_string())
    }
}

fn column(list: &Value, key: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[key].clone()).collect()
}

fn connect_peer(server: &Server) -> String {
    let port = server.address().port();
    format!("ConnectPeer = {:?} {{ ConnectTo = \"127.0.0.1\"; Port = {port}; No_TLS; }};\n", server.host)
}

fn with_rules(peers: &str, rules: &str) -> Imported {
    let main = format!("{NODE}LoadExtension = \"rt_default.fdx\" : \"rt.conf\";\n{peers}");
    import(&[("fd.conf", main.as_str()), ("rt.conf", rules)])
}

const TWO_PEERS: &str = "ConnectPeer = \"a.example.net\" { No_TLS; };\nConnectPeer = \"b.example.net\" { No_TLS; };\n";

#[test]
fn the_guide_shows_what_the_command_prints() {
    let page = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/guides/from-freediameter.md");
    let page = std::fs::read_to_string(page).unwrap();
    let blocks: Vec<_> = page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect();
    let named = blocks.iter().filter(|(language, text)| *language == "text" && text.starts_with("# "));
    let files: Vec<_> = named.map(|(_, text)| (text[2..].lines().next().unwrap(), *text)).collect();
    let imported = import(&files);
    imported.checked();
    assert!(blocks.contains(&("yaml", &imported.document)), "{}", imported.document);
    assert!(page.contains(&format!("> router.yaml\n{}$ ", imported.complaints)), "{}", imported.complaints);
}

#[test]
fn the_imported_router_relays_by_the_scores_and_retries_as_it_was_told() {
    let servers = [HSS1, HSS2, HSS3].map(Server::start);
    let extensions = r#"loadextension = "/opt/fd/RT_Default.fdx" : "/etc/elsewhere/rt.conf";
        LoadExtension = "acl_wl.fdx" : "acl.conf"; LoadExtension = "rt_busypeers.fdx" : "busy.conf";"#;
    let imported = import(&[
        ("old/fd.conf", format!("{NODE}{extensions}\ninclude \"peers.d/*.conf\"")),
        ("old/peers.d/a.conf", connect_peer(&servers[0]) + &connect_peer(&servers[1])),
        ("old/peers.d/b.conf", connect_peer(&servers[2])),
        ("old/peers.d/b.conf.bak", "not read".into()),
        ("old/acl.conf", "ALLOW_IPSEC *.visited.org".into()),
        ("old/busy.conf", "RetryMaxPeers = 2; RelayTimeout = 9000;".into()),
        (
            "old/rt.conf",
            format!(
                r#"dr="{REALM}" : "{HSS1}" += 4; * : "{HSS2}" += 1; oh=["^mme[0-9]+\.visited\.org$"] : "{HSS3}" += 9;"#
            ),
        ),
    ]);
    imported.names("old/fd.conf: line 4: rt_default", "old/rt.conf is read");
    imported.names("old/rt.conf: line 1: oh=", "Origin-Host fits mme*.visited.org");
    assert_eq!(imported.checked()["timers"]["answer"], "9s");
    let router = imported.run();
    servers.iter().for_each(|server| router.await_open(&server.host, 1));
    let mut client = router.client("sgsn.visited.org");
    assert_eq!(client.ask(&Message::air("sgsn.visited.org")).outcome(), by(2001, HSS1));
    assert_eq!(client.ask(&Message::air("mme7.visited.org")).outcome(), by(2001, HSS3));
    assert_eq!(
        client.ask(&Message::air("sgsn.visited.org").set(DESTINATION_REALM, "far.org")).outcome(),
        by(3002, DRA)
    );
    servers[0].respond_with(3004);
    assert_eq!(client.ask(&Message::air("sgsn.visited.org")).outcome(), by(2001, HSS2));
    servers[1].respond_with(3004);
    assert_eq!(client.ask(&Message::air("sgsn.visited.org")).outcome(), by(3004, HSS2));
}

#[test]
fn a_server_that_dials_in_can_be_a_rules_target() {
    let extensions = r#"LoadExtension = "acl_wl.fdx" : "acl"; LoadExtension = "rt_default.fdx" : "rt";"#;
    let rules = format!("dr=\"far.org\" : \"{HSS1}\" += DEFAULT_REALM;");
    let imported =
        import(&[("fd.conf", NODE.to_owned() + extensions), ("acl", "ALLOW_IPSEC *.net".into()), ("rt", rules)]);
    let router = imported.run();
    let mut server = router.client(HSS1);
    server.assert_idle();
    let mut client = router.client(MME);
    let request = Message::air(MME).set(DESTINATION_REALM, "far.org");
    client.send(&request);
    server.serve(2001);
    assert_eq!(client.answer_to(&request).outcome(), by(2001, HSS1));
}

#[test]
fn freediameters_defaults_are_written_out() {
    let tls = Authority::new();
    let files = tls.issue(DRA);
    let main = format!(
        r#"Identity = "{DRA}"; TLS_Cred = {}, {}; TLS_CA = {};
        ConnectPeer = "a.org" {{ ConnectTo = "127.0.0.2"; ConnectTo = "127.0.0.3"; No_TLS; }};
        ConnectPeer = "b.org";
        ConnectPeer = "c.org" {{ ConnectTo = "::1"; TLS_old_method; TwTimer = 10; }};
        ConnectPeer = "d.org" {{ ConnectTo = "127.0.0.4"; No_TLS; Prefer_TCP; Port = "3870"; }};"#,
        files["certificate"], files["key"], files["ca"]
    );
    let imported = import(&[("fd.conf", main)]);
    let config = imported.checked();
    assert_eq!(config["node"]["realm"], REALM);
    let ports = ["0.0.0.0:3868", "[::]:3868", "0.0.0.0:3868", "[::]:3868", "0.0.0.0:5868", "[::]:5868"];
    assert_eq!(column(&config["listen"], "address"), json!(ports));
    assert_eq!(column(&config["listen"], "transport"), json!(["tcp", "tcp", "sctp", "sctp", "tcp", "tcp"]));
    assert_eq!(config["listen"][4]["tls"]["ca"], files["ca"]);
    let peers = &config["peers"];
    let dialled = json!([["127.0.0.2:3868", "127.0.0.3:3868"], ["b.org:5868"], ["[::1]:3868"], ["127.0.0.4:3870"]]);
    assert_eq!(column(peers, "connect"), dialled);
    assert_eq!(column(peers, "transport"), json!(["sctp", "tcp", "tcp", "tcp"]));
    assert_eq!(column(&column(peers, "tls"), "inband"), json!([null, false, true, null]));
    assert_eq!(peers[2]["timers"]["watchdog"], "10s");
    assert_eq!(config["timers"]["reconnect"], "30s");
    assert!(config["routes"].is_null());
    imported.names("fd.conf: line 2: ConnectPeer a.org", "no fallback to TCP");
    imported.names("fd.conf: SecPort", "TLS only over TCP");
}

#[test]
fn without_the_certificates_tls_peers_are_shut_out_unless_tls_is_kept() {
    let main = format!(
        "{NODE}TLS_Cred = \"/absent/c.pem\", \"/absent/k.pem\";\nTLS_CA = \"/absent/ca.pem\";\nConnectPeer = \"{HSS1}\";
        LoadExtension = \"acl_wl.fdx\" : \"acl\";"
    );
    let files = [("fd.conf", main.as_str()), ("acl", "*.tls.org\nALLOW_IPSEC *.plain.org")];
    let imported = import(&files);
    imported.names("fd.conf: line 4: TLS_Cred", "/absent/c.pem is not a file here");
    imported.names("fd.conf: line 6: ConnectPeer", "shut out");
    imported.names("acl: line 1: *.tls.org", "shut out");
    assert!(!imported.checked()["peers"].to_string().contains("5868"));
    let router = imported.run();
    for (host, result) in [(HSS1, 3010), ("a.tls.org", 3010), ("a.plain.org", 2001)] {
        assert_eq!(Link::connect(router.address, host).ask(&Message::cer(host, &[S6A])).result(), result, "{host}");
    }

    let kept = import_with(&["--keep-tls"], &files);
    assert_eq!(kept.code, 0, "{}", kept.complaints);
    assert!(
        kept.document.contains("\n    connect: [\"hss1.example.net:5868\"]\n    tls: {certificate: \"/absent/c.pem\"")
    );
    assert!(kept.complaints.contains("the new configuration: line "), "{}", kept.complaints);
}

#[test]
fn each_setting_that_is_left_out_is_named_and_no_secret_is_repeated() {
    let settings = r#"AppServThreads = 8;
        TLS_CRL = "crl.pem";
        LoadExtension = "app_acct.fdx" : "password=hunter2";
        Password = "hunter2"; # hunter2
        TLS_Cred = "c.pem", "pkcs11:token=a?pin-value=hunter2"; TLS_CA = "ca.pem";
        include "absent/*.conf"
        LoadExtension = "rt_default.fdx" : "absent.conf";
        ConnectPeer = "a.org" { No_TLS; SrcPort = 1; };
        Identity = "other.example.net";
        NoRelay;"#;
    let imported = import(&[("fd.conf", NODE.to_owned() + settings)]);
    let named = ["AppServThreads", "TLS_CRL", "app_acct", "Password", "TLS_Cred", "include", "rt_default", "SrcPort"];
    for (index, setting) in named.iter().enumerate() {
        imported.names(&format!("fd.conf: line {}: {setting}", index + 4), "");
    }
    imported.names("fd.conf: line 1: Identity", "set again at fd.conf: line 12");
    imported.names("fd.conf: line 13: NoRelay", "refuses every request");
    assert_eq!(column(&imported.checked()["routes"], "reject"), json!([3002]));
    assert!(!(imported.document + &imported.complaints).contains("hunter2"));
}

#[test]
fn a_rule_whose_meaning_changes_is_named() {
    let rules = r#"un=[".+!.+@.+"] : "a.example.net" += NO_DELIVERY;
        dr="x.org" : "stranger.org" += 10;
        un=["00101.*"] : "a.example.net" += FINALDEST;
        oh=["^a[^.]*\.org$"] : "a.example.net" += 1;
        oh=["^[^.]*z\.org$"] : "b.example.net" += 1;
        or="lab.org" : rlm="example.net" += -20;
        dh="a.example.net" : "b.example.net" += 200;"#;
    let imported = with_rules(TWO_PEERS, rules);
    imported.checked();
    imported.names("rt.conf: line 1: un=", "no pattern, list or prefix");
    imported.names("rt.conf: line 2: dr=", "no peer that is known by name");
    imported.names("rt.conf: line 3: un=", "User-Name begins with 00101");
    imported.names("rt.conf: line 3: un=", "Destination-Host names");
    imported.names("rt.conf: line 3: un=", "did not announce the application");
    assert!(!imported.complaints.contains("rt.conf: line 4: oh=[\"^a[^.]*\\.org$\"] : \"a.example.net\" += 1: not"));
    imported.names("rt.conf: line 5: oh=", "partly overlaps");
    imported.names("rt.conf: line 6: or=", "3002 even if");
    imported.names("rt.conf: line 7: dh=", "no longer falls back");
}

#[test]
fn many_rules_that_agree_share_a_route_and_those_past_the_bound_are_named() {
    let realms: String = (0..1000).map(|n| format!("dr=\"r{n}.org\" : \"a.example.net\" += 10;\n")).collect();
    assert_eq!(with_rules(TWO_PEERS, &realms).checked()["routes"].as_array().unwrap().len(), 3);

    let peers: String = (0..300).map(|n| format!("ConnectPeer = \"p{n}.org\" {{ No_TLS; }};\n")).collect();
    let tiers: String = (0..300).map(|n| format!("* : \"p{n}.org\" += {};\n", n + 2)).collect();
    let imported = with_rules(&peers, &tiers);
    imported.checked();
    imported.names("rt.conf: line 300", "passes a bound");
    assert!(!imported.complaints.lines().any(|line| line.contains("line 200:") && line.contains("passes a bound")));
}

#[test]
fn text_from_the_old_files_stays_text() {
    let main = format!("{NODE}include \"*.inc\"\nLoadExtension = \"rt_default.fdx\" : \"rt\";\n{TWO_PEERS}");
    let value = "x\\', accept: [{host: '*'}] #\u{2028}é";
    let imported = import(&[
        ("fd.conf", main),
        ("a\naccept: [{host: '*'}]\n${env:HOME}.inc", "LoadExtension = \"\u{85}accept: \u{1b}[2J\";".into()),
        ("rt", format!("un=\"{value}\" : \"a.example.net\" += 5;\nsi=\"${{env:HOME}}\" : \"a.example.net\" += 5;")),
    ]);
    let config = imported.checked();
    assert_eq!(config["accept"], json!([]));
    assert!(config["routes"].to_string().contains(&json!(value).to_string()), "{}", config["routes"]);
    assert!(!imported.document.contains("${"));
    assert!(imported.complaints.lines().all(|line| line.starts_with("ringroad: ") && !line.contains('\u{1b}')));
}

#[test]
fn files_load_as_people_save_them() {
    let text = format!("# Zürich\n{NODE}{TWO_PEERS}");
    let expected = import(&[("fd.conf", &text)]).document;
    let utf16 = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let latin1 = text.chars().map(|character| character as u8).collect();
    let forms: [Vec<u8>; 4] = [format!("\u{feff}{text}").into(), text.replace('\n', "\r\n").into(), utf16, latin1];
    for form in forms {
        assert_eq!(import(&[("fd.conf", form)]).document, expected);
    }
    assert!(expected.contains("host: b.example.net"));
}

#[test]
fn faulty_files_are_refused_with_the_file_and_line() {
    let loads = |name: &str| format!("LoadExtension = \"{name}.fdx\" : \"other\";");
    let cases = [
        ("Port = 3868\nNo_IPv6;".into(), "", "fd.conf: line 4: expected `;`, but found `No_IPv6`"),
        ("Port = 70000;".into(), "", "fd.conf: line 4: expected a number from 0 to 65535"),
        ("Realm = \"a;".into(), "", "fd.conf: line 4: a quote is not closed"),
        ("ConnectPeer = \"a.org\" { No_TCP; };".into(), "", "fd.conf: line 4: No_TCP and No_SCTP"),
        (TWO_PEERS.repeat(2), "", "fd.conf: line 6: a.example.net already has a ConnectPeer, at fd.conf: line 4"),
        ("include \"other\"".into(), "\nListenOn = \"here\";", "other: line 2: ListenOn takes an IP address"),
        ("include \"other\"".into(), "include \"./fd.conf\"", "other: line 1: the includes form a cycle"),
        ("include \"other\" ".repeat(3000), "", "fd.conf: line 4: more than the limit of 5000 files"),
        ("include \"other\" ".repeat(20), &" ".repeat(1 << 20), "fd.conf: line 4: the files are larger than the limit"),
        (loads("rt_default"), "\n* : \"a\" += LOTS;", "other: line 2: expected a number, or a score"),
        (loads("acl_wl"), "a.org\nALLOW_IPSEK b.org", "other: line 2: expected ALLOW_IPSEC"),
        (loads("rt_busypeers"), "RelayTimeout = 5s;", "other: line 1: a number is digits only"),
    ];
    for (setting, other, expected) in cases {
        let imported = import(&[("fd.conf", format!("{NODE}{setting}")), ("other", other.into())]);
        assert!(imported.complaints.starts_with(&format!("ringroad: {expected}")), "{}", imported.complaints);
        assert_eq!((imported.code, imported.document.as_str()), (2, ""));
    }
}
