//! Files that take text from the environment, include others, and name files beside them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use rustix::process::Signal;

use crate::commands::with_input;
use crate::config_syntax::Key;
use crate::*;

const NODE: &str = "node: {host: dra.example.net, realm: example.net}\n";
const SECRET: &str = "hunter73925";

/// A working directory, with the configuration's files in `conf` below it.
struct Site {
    folder: tempfile::TempDir,
    variables: Vec<(&'static str, String)>,
}

impl Site {
    fn new(variables: &[(&'static str, &str)]) -> Site {
        let variables = variables.iter().map(|(name, value)| (*name, value.to_string())).collect();
        Site { folder: tempfile::tempdir().unwrap(), variables }
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().canonicalize().unwrap().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, text).unwrap();
        path
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = ringroad();
        command.current_dir(&self.folder).envs(self.variables.clone()).args(arguments.split(' '));
        command
    }

    fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    #[track_caller]
    fn printed(&self, main: &str) -> Value {
        self.write("conf/main.yaml", main);
        let output = self.run("check conf/main.yaml --print");
        assert!(output.status.success(), "{}", told(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    #[track_caller]
    fn faults(&self, main: &str) -> String {
        self.write("conf/main.yaml", main);
        let output = self.run("check conf/main.yaml");
        assert_eq!(output.status.code(), Some(2), "{main}");
        told(&output).replace("ringroad: conf/main.yaml: ", "")
    }

    fn start(&self, keys: Value) -> Router {
        self.write("conf/main.json", Router::configuration(1, keys).to_string());
        Router::spawn(&mut self.command("run conf/main.json --last-good copy"), "")
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

fn told(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into()
}

#[test]
fn variables_give_text_numbers_and_truths_and_never_structure() {
    let odd = "a\"b'\nlog: {level: debug} # ${env:POD}";
    let site = Site::new(&[("POD", "dra-1"), ("COUNT", "4"), ("FLAG", "false"), ("ODD", odd), ("EMPTY", "")]);
    let printed = site.printed(
        "node:\n  host: ${env:POD}.example.net\n  realm: ${env:UNSET:-example.net}\n  id: $${env:POD}${env:EMPTY:-}\n\
         peers: [{host: a, connections: '${env:COUNT}', force_proxiable: '${env:FLAG}'}]\n\
         bindings: {prefix: '${env:ODD}', ip_domains: {'${env:POD}': pgw}}",
    );
    assert_eq!([&printed["node"]["host"], &printed["node"]["realm"]], ["dra-1.example.net", "example.net"]);
    assert_eq!(printed["node"]["id"], "$${env:POD}");
    assert_eq!(printed["peers"][0]["connections"], 4);
    assert_eq!(printed["peers"][0]["force_proxiable"], false);
    assert_eq!([&printed["bindings"]["prefix"], &printed["log"]["level"]], [&odd.replace('$', "$$"), "info"]);
    assert_eq!(printed["bindings"]["ip_domains"], json!({"dra-1": ["pgw"]}));

    let faults = site.faults("node:\n  host: ${env:UNSET}\n  realm: ${env:EMPTY}\n  id: ${env:a b}\n");
    for fault in
        ["line 2: node.host: `${env:UNSET}` is not set", "line 3: node.realm: `${env:EMPTY}` is empty", "line 4"]
    {
        assert!(faults.contains(fault), "{faults}");
    }
}

#[test]
fn no_fault_at_any_key_quotes_a_variables_value() {
    let site = Site::new(&[("V", &format!("{SECRET}; `x/\"{SECRET}\n{SECRET}")), ("N", "073925"), ("W", "debugg")]);
    let mut keys = Key::all();
    // One reader serves all numbers, all truths and all objects, so a few of those are enough.
    let is_alike =
        |key: &Key| ["integer", "boolean", "object"].iter().any(|kind| key.takes(kind)) && !key.takes("string");
    keys.retain(|key| !is_alike(key) || key.name().starts_with("routes["));
    // Each is a file of its own, so that one run tries many.
    let in_lists = |key: &&Key| ["peers[", "routes[", "listen[", "pools["].iter().any(|it| key.name().starts_with(it));
    let (listed, single): (Vec<_>, Vec<_>) = keys.iter().partition(in_lists);
    let single =
        single.into_iter().filter(|key| !["accept[", "rules[", "discovery"].iter().any(|it| key.name().contains(it)));
    for group in listed.chunks(30).map(<[_]>::to_vec).chain(single.map(|key| vec![key])) {
        let names = Vec::from_iter((0..group.len()).map(|number| format!("{number}.json")));
        for (key, name) in group.iter().zip(&names) {
            site.write(name, key.document_with(json!("${env:V}")));
        }
        site.write("main.json", json!({"include": names}).to_string());
        let told = told(&site.run("check main.json"));
        assert!(!told.contains(SECRET), "{told}");
    }
    let faults = site.faults(&format!(
        "{NODE}log: {{level: '${{env:W}}'}}\npeers: [{{host: a, max_pending: 1}}]\npools: [{{id: debug, peers: [a]}}]\n\
         routes: [{{pool: '${{env:W}}'}}, {{match: {{peer: a}}, reject: '${{env:N}}'}}]"
    ));
    for fault in ["unknown value `${env:W}`; check", "unknown pool `${env:W}`; check", "${env:N} is out of range"] {
        assert!(faults.contains(fault) && !faults.contains("debug") && !faults.contains("73925"), "{faults}");
    }
}

#[test]
fn a_secret_in_place_of_a_files_name_is_in_no_fault_at_another_key() {
    let key = format!("-----BEGIN PRIVATE KEY-----\n{SECRET}\n-----END PRIVATE KEY-----\n");
    let site = Site::new(&[("PASSWORD", SECRET), ("TLS_KEY", &key), ("REDIS_PASSWORD", &format!("{SECRET}:x"))]);
    site.write("any.pem", "");
    for (bindings, variable) in [
        ("{store: 'redis://127.0.0.1:1', password_file: '${env:PASSWORD}'}", "PASSWORD"),
        ("{store: 'rediss://127.0.0.1:1', tls: {certificate: any.pem, key: '${env:TLS_KEY}'}}", "TLS_KEY"),
        ("{store: 'redis://${env:REDIS_PASSWORD}@127.0.0.1:1'}", "REDIS_PASSWORD"),
    ] {
        let faults = site.faults(&format!("{NODE}bindings: {bindings}"));
        assert!(faults.contains(&format!("${{env:{variable}}}")) && !faults.contains(SECRET), "{faults}");
    }
}

#[test]
fn a_password_as_it_is_shown_gets_a_warning() {
    let site = Site::new(&[("PW", SECRET)]);
    let printed = site.printed(&format!("{NODE}bindings: {{store: 'redis://:${{env:PW}}@127.0.0.1:1'}}"));
    site.write("printed.json", printed.to_string());
    assert!(told(&site.run("check printed.json")).contains("bindings.store: `hidden` is how a password is shown"));
}

#[test]
fn a_file_that_hides_the_one_beside_the_configuration_gets_a_warning() {
    let site = Site::new(&[]);
    site.write("conf/main.yaml", format!("{NODE}include: more.yaml\nadmin: {{token_file: token}}"));
    let files = [("more.yaml", "routes: []"), ("token", "word")];
    for (name, text) in files {
        site.write(&format!("conf/{name}"), text);
    }
    assert!(!told(&site.run("check conf/main.yaml")).contains("warning"));
    for (name, text) in files {
        site.write(name, text);
        let told = told(&site.run("check conf/main.yaml"));
        assert!(told.contains(&format!("`{name}` is read from the working directory")), "{told}");
    }
}

#[test]
fn a_secret_is_refused_where_it_would_be_shown() {
    let url = format!("redis://:{SECRET}@127.0.0.1:1");
    let site = Site::new(&[("API_TOKEN", SECRET), ("STORE", &url)]);
    for keys in [
        "bindings: {prefix: '${env:API_TOKEN}'}",
        "bindings: {prefix: '${env:STORE}'}",
        "bindings: {store: 'redis://${env:API_TOKEN}'}",
        "records: {file: '${env:API_TOKEN}'}",
        "admin: {token_file: '${env:API_TOKEN}'}",
        "include: ['${env:API_TOKEN}']",
    ] {
        let faults = site.faults(&format!("{NODE}{keys}"));
        assert!(faults.contains("${env:") && !faults.contains(SECRET), "{faults}");
    }
}

#[test]
fn a_password_reaches_redis_and_nothing_else() {
    let redis = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = redis.local_addr().unwrap();
    let password = format!("{SECRET}/#@%41");
    let whole_url = format!("redis://:{SECRET}@{address}");
    for (store, sent) in [(format!("redis://:${{env:PW}}@{address}"), &*password), ("${env:STORE}".into(), SECRET)] {
        let site = Site::new(&[("PW", &password), ("STORE", &whole_url)]);
        site.write("conf/routes.yaml", "routes: [{reject: 5001}]");
        let router = site.start(json!({"bindings": {"store": store}, "include": "routes.yaml"}));
        let (mut connection, _) = redis.accept().unwrap();
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        let lines = BufReader::new(&mut connection).lines();
        assert!(lines.map_while(Result::ok).any(|line| line == sent));

        site.write("conf/routes.yaml", "routes: [{reject: 5002}]");
        let ctl = |action: &str| site.run(&format!("ctl --admin {} {action}", router.admin));
        let outputs =
            [site.run("check conf/main.json --print"), ctl("diff -c conf/main.json"), ctl("reload"), ctl("rollback")];
        assert!(outputs.iter().all(|output| output.status.success()), "{outputs:?}");
        let mut shown = Vec::from_iter(outputs.iter().map(told));
        shown.extend(["/v1/config", "/v1/status", "/v1/configurations", "/metrics"].map(|path| router.get(path).1));
        shown.extend([site.read("copy"), json!(router.logged(&json!({}))).to_string()]);
        for text in shown {
            assert!(!text.contains(SECRET), "{text}");
        }
        drop(router);
        // Its further connections must not be taken for the next router's.
        redis.set_nonblocking(true).unwrap();
        while redis.accept().is_ok() {}
        redis.set_nonblocking(false).unwrap();
    }
}

#[test]
fn a_pushed_document_reaches_no_variable_and_no_included_file() {
    let site = Site::new(&[("POD", SECRET)]);
    let included = site.write("conf/more.yaml", "routes: [{reject: 5001}]");
    let router = site.start(json!({}));
    for keys in [json!({"bindings": {"ip_domains": {"a": "${env:POD}"}}}), json!({"include": [included]})] {
        let document = Router::configuration(1, keys);
        let (status, reply) = router.put(&document);
        assert_eq!(status, 400);
        let from_input = told(&with_input(&mut site.command("check -"), document.to_string()));
        let from_library = ringroad::Config::parse(document.to_string()).unwrap_err().to_string();
        for refusal in [reply.to_string(), from_input, from_library] {
            assert!(refusal.contains("works only in a file") && !refusal.contains(SECRET), "{refusal}");
        }
    }
    // Escaped text stays text when it is read again, whether for a rollback or from the copy.
    let escaped = json!({"bindings": {"ip_domains": {"$${env:POD}": "pgw"}}});
    assert_eq!(router.put(&Router::configuration(1, escaped)).0, 200);
    assert_eq!(router.put(&Router::configuration(1, json!({}))).0, 200);
    assert!(router.ctl(&["rollback"]).status.success());
    for shown in [router.get("/v1/config").1, told(&site.run("check copy --print"))] {
        assert!(shown.contains("\"$${env:POD}\""), "{shown}");
    }
}

#[test]
fn the_last_good_copy_is_read_as_the_fetched_document_that_it_stands_for() {
    let site = Site::new(&[("POD", "dra")]);
    site.write("copy", "node: {host: '${env:POD}.example.net', realm: example.net}\nversion: 0");
    let failing = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", failing.local_addr().unwrap());
    std::thread::spawn(move || drop(failing.accept()));
    let output = site.run(&format!("run {url} --retries 0 --last-good copy"));
    assert!(told(&output).contains("copy: line 1: node.host: `${env:POD}` works only in a file"), "{}", told(&output));
}

#[test]
fn included_files_are_appended_in_order_and_merged_key_by_key() {
    let site = Site::new(&[("PART", "b")]);
    let route = |peer: &str| format!("routes: [{{match: {{peer: {peer}}}, reject: 5001}}]\n");
    site.write("conf/parts/a.yaml", format!("include: inner.json\n{}timers: {{answer: 2s}}\nversion: 1", route("a")));
    site.write("conf/parts/inner.json", r#"{"routes": [{"match": {"peer": "inner"}, "reject": 5001},]}"#);
    let in_utf16 = format!("\u{feff}{}edge: {{home: {{plmns: 001-02}}}}", route("b")).replace('\n', "\r\n");
    site.write("conf/b.yaml", Vec::from_iter(in_utf16.encode_utf16().flat_map(u16::to_le_bytes)));
    site.write("conf/empty.yaml", "# Nothing yet.\n");
    let printed = site.printed(&format!(
        "include: [parts/a.yaml, '${{env:PART}}.yaml', empty.yaml]\n{NODE}{}timers: {{probe: 1s}}\nversion: 1\n\
         edge: {{home: {{plmns: [001-01]}}}}",
        route("main")
    ));
    let peers = Vec::from_iter(printed["routes"].as_array().unwrap().iter().map(|route| &route["match"]["peer"][0]));
    assert_eq!(peers, ["main", "a", "inner", "b"]);
    assert_eq!([&printed["timers"]["answer"], &printed["timers"]["probe"]], ["2s", "1s"]);
    assert_eq!(printed["edge"]["home"]["plmns"], json!(["001-01", "001-02"]));
    assert_eq!(printed.get("include"), None);

    site.write("conf/pools.yaml", "pools: [{pool_id: a, peers: [{host_name: a, ip_addresses: 127.0.0.1}]}]");
    let dcr = "include: [pools.yaml]\nrouting: {hostname: '${env:PART}.example.net'}";
    assert_eq!(site.printed(dcr)["node"]["host"], "b.example.net");
    assert_eq!(site.printed(dcr)["peers"][0]["connect"][0], "127.0.0.1");
}

#[test]
fn a_fault_in_an_included_file_has_that_files_name_line_and_positions() {
    let site = Site::new(&[]);
    site.write("conf/more.yaml", "# More.\npeers:\n- 5\n- host: a\n- {host: c, dscpp: 99}\nlog: {level: warn}");
    let main = format!("{NODE}include: [more.yaml]\npeers: [{{host: a}}, {{host: b}}]\nlog: {{level: info}}");
    assert_eq!(
        Vec::from_iter(site.faults(&main).lines()),
        [
            "conf/more.yaml: line 3: peers[0]: expected an object of keys, found the number 5",
            "conf/more.yaml: line 4: peers[1].host: duplicate peer; peers[0] of the main file is the same, so remove or rename one",
            "conf/more.yaml: line 5: peers[2].dscpp: unknown key; did you mean `dscp`?",
            "conf/more.yaml: line 5: peers[2].dscpp: 99 is out of range; give 0 to 63",
            "conf/more.yaml: line 6: log.level: line 4 of the main file gives this key another value; keep it in one of the files",
        ]
    );
    let verdict: Value = serde_json::from_slice(&site.run("check conf/main.yaml --json").stdout).unwrap();
    assert_eq!(verdict["faults"][0]["file"], "conf/more.yaml");
}

#[test]
fn includes_are_bounded() {
    let site = Site::new(&[]);
    site.write("conf/back.yaml", "include: [main.yaml]");
    site.write("conf/broken.yaml", "peers:\n- host: *.net");
    site.write("conf/password", format!("{SECRET}: 1\n{SECRET}: 2"));
    site.write("conf/large.yaml", vec![b' '; 32 << 20]);
    for number in 0..=1000 {
        site.write(&format!("conf/empty{number}"), "");
    }
    for level in 0..9 {
        site.write(&format!("conf/deep{level}"), format!("include: deep{}", level + 1));
    }
    for (list, fault) in [
        ("back.yaml", "conf/back.yaml: line 1: include[0]: conf/main.yaml would include itself"),
        ("empty0, ./empty0", "line 2: include[1]: conf/./empty0 is already included"),
        ("missing.yaml", "line 2: include[0]: cannot read missing.yaml"),
        ("broken.yaml", "conf/broken.yaml: line 2: not valid YAML"),
        ("password", "conf/password: the file has no section"),
        ("conf", "conf is not a plain file"),
        ("{a: b}", "expected the name of a file"),
        ("deep0", "limit of 8 levels"),
        ("large.yaml", "limit of 32 MiB"),
        (&String::from_iter((0..=1000).map(|number| format!("empty{number},"))), "limit of 1000 files"),
    ] {
        let faults = site.faults(&format!("{NODE}include: [{list}]"));
        assert!(faults.contains(fault) && !faults.contains(SECRET), "{faults}");
    }
}

#[test]
fn a_reload_reads_every_file_again_and_a_rollback_none() {
    let site = Site::new(&[("CODE", "5001")]);
    site.write("conf/routes.yaml", "routes:\n- reject: ${env:CODE}");
    let router = site.start(json!({"include": ["routes.yaml"]}));
    let mut client = router.client(MME);
    assert_eq!(client.ask_air().result(), 5001);
    site.write("conf/routes.yaml", "routes: [{reject: 5002}]");
    assert!(told(&site.run("ctl explain --config conf/main.json --application S6a")).contains("5002"));
    router.signal(Signal::HUP);
    router.await_log(json!({"message": "applied a configuration"}));
    assert_eq!(client.ask_air().result(), 5002);

    site.write("conf/routes.yaml", "routes:\n- rejct: 5003");
    assert!(told(&router.ctl(&["reload"])).contains("conf/routes.yaml: line 2: routes[0].rejct: unknown key"));
    assert!(router.ctl(&["rollback"]).status.success());
    assert_eq!(client.ask_air().result(), 5001);
    assert!(site.read("copy").contains("${env:CODE}"));
}

#[test]
fn a_diff_takes_a_file_as_the_router_would_from_any_directory() {
    let site = Site::new(&[("CODE", "5002"), ("BAD", "73925")]);
    site.write("conf/beside.csv", "imsi\n001010000000001\n");
    site.write("own.csv", "imsi\n001010000000002\n");
    site.write("conf/own.csv", "imsi\n001010000000003\n");
    let routes = |code: &str| {
        let route = |file| format!("- {{match: {{imsi_table: {{file: {file}}}}}, reject: '{code}'}}\n");
        site.write("conf/routes.yaml", format!("routes:\n{}{}", route("beside.csv"), route("own.csv")))
    };
    let conf = routes("5001").with_file_name("");
    let router = site.start(json!({"include": ["routes.yaml"], "routes": [{"reject": 3002}]}));
    let diff = || {
        let mut command = site.command(&format!("ctl --admin {} --json diff --config main.json", router.admin));
        command.current_dir(&conf).output().unwrap()
    };
    let reply = || serde_json::from_slice::<Value>(&diff().stdout).unwrap();
    assert_eq!(reply()["changes"], json!([]));
    routes("${env:CODE}");
    assert_eq!(reply()["changes"][1]["detail"], "reject 5001 -> 5002");
    routes("${env:BAD}");
    let refusal = told(&diff());
    assert!(refusal.contains("routes.yaml: line 3: routes[1].reject: ${env:BAD} is out of range"), "{refusal}");
    site.write("conf/routes.yaml", "\npeers: [{host: a, timers: {watchdog: 1s}}]");
    assert_eq!([&reply()["warnings"][0]["file"], &reply()["warnings"][0]["line"]], [&json!("routes.yaml"), &json!(2)]);
}

#[test]
fn a_file_is_sought_in_the_working_directory_and_then_beside_the_one_that_names_it() {
    let site = Site::new(&[]);
    site.write("conf/parts/admin.yaml", "admin: {token_file: token}");
    site.write("conf/token", "of-main");
    let beside = site.write("conf/parts/token", "of-part");
    let main = format!("{NODE}include: parts/admin.yaml");
    assert_eq!(site.printed(&main)["admin"]["token_file"], json!(beside));
    site.write("token", "of-working-directory");
    assert_eq!(site.printed(&main)["admin"]["token_file"], "token");
}

/// A new key that names a file fails here until `config/paths.rs` knows it.
#[test]
fn every_key_that_names_a_file_is_sought_but_for_those_that_are_created() {
    let site = Site::new(&[]);
    site.write("conf/named", "");
    let names_a_file =
        |key: &Key| key.faults_with(json!(true)).iter().any(|fault| fault.contains("the name of a file"));
    let keys = Vec::from_iter(Key::all().into_iter().filter(names_a_file));
    assert!(keys.len() > 25, "{}", keys.len());
    // These documents lack other keys, so `--print` refuses them. `ctl diff` sends them as they are.
    let admin = TcpListener::bind("127.0.0.1:0").unwrap();
    for key in keys {
        site.write("conf/main.json", key.document_with(json!("named")));
        let arguments = format!("ctl --admin {} diff --config conf/main.json", admin.local_addr().unwrap());
        let _diff = Process::spawn(site.command(&arguments).stderr(Stdio::null()));
        let is_created = ["records.file", "bindings.file"].contains(&&*key.name());
        assert_eq!(next_put(&admin).contains("/conf/named\""), !is_created, "{}", key.name());
    }
}

/// The body of the next PUT. Requests before it are answered with an empty object.
fn next_put(admin: &TcpListener) -> String {
    loop {
        let mut request = BufReader::new(admin.accept().unwrap().0);
        let head = Vec::from_iter(request.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
        let length = head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
        let mut body = String::new();
        request.by_ref().take(length.unwrap_or(0)).read_to_string(&mut body).unwrap();
        request.get_mut().write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\n{}").unwrap();
        if head[0].starts_with("PUT") {
            return body;
        }
    }
}
