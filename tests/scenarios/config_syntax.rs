//! Documents as people write them, and faults in the words of the file.

use ringroad::Config;

use crate::commands::with_input;
use crate::*;

const NODE: &str = "node: {host: dra.example.net, realm: example.net}\n";

/// Words of Rust, serde and the YAML parser.
const FOREIGN_WORDS: &str = "u8 u16 u32 u64 usize i64 f64 bool struct enum variant sequence seq map mapping tuple \
    string field scalar budget Options DuplicateKeyPolicy EOF floating integer PathBuf Vec Option Some None";

fn printed(document: &str) -> Value {
    let output = with_input(ringroad().args(["check", "-", "--print"]), document);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn refusal(document: &str) -> String {
    Config::parse(document).map(|_| document).unwrap_err().to_string()
}

#[track_caller]
fn warnings(document: &str) -> Vec<String> {
    Config::parse(document).unwrap().warnings().iter().map(ToString::to_string).collect()
}

#[track_caller]
fn assert_plain(message: &str) {
    let mut words = message.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    let foreign = words.find(|word| FOREIGN_WORDS.split_whitespace().any(|foreign| foreign == *word));
    assert_eq!(foreign, None, "{message}");
}

/// A key of the schema, and a document that has it.
pub struct Key {
    /// A key's name, or `None` for the item of a list.
    steps: Vec<Option<String>>,
    types: Vec<String>,
}

impl Key {
    pub fn all() -> Vec<Key> {
        let schema = ringroad().args(["generate", "schema"]).output().unwrap().stdout;
        let schema: Value = serde_json::from_slice(&schema).unwrap();
        let mut keys = Vec::new();
        collect(&schema, &schema, &[], &mut keys);
        keys.retain(|key| !key.steps.is_empty() && !key.name().starts_with("include"));
        assert!(keys.len() > 400, "{}", keys.len());
        keys
    }

    /// Such as `peers[0].tls.key`.
    pub fn name(&self) -> String {
        let step = |step: &Option<String>| step.as_ref().map_or("[0]".into(), |key| format!(".{key}"));
        String::from_iter(self.steps.iter().map(step))[1..].into()
    }

    /// It has nothing but `node` besides.
    pub fn document_with(&self, value: Value) -> String {
        let wrap = |inner, step: &Option<String>| step.as_ref().map_or(json!([inner]), |key| json!({key: inner}));
        let mut document = self.steps.iter().rev().fold(value, wrap);
        if document.get("node").is_none() {
            document["node"] = json!({"host": DRA, "realm": REALM});
        }
        // With a second section it counts as a configuration, whatever `node` holds.
        document.as_object_mut().unwrap().entry("log").or_insert(json!({}));
        document.to_string()
    }

    /// The faults at this key or inside it, if it has `value`.
    pub fn faults_with(&self, value: Value) -> Vec<String> {
        let Err(error) = Config::parse(self.document_with(value)) else { return Vec::new() };
        assert_plain(&error.to_string());
        let own = error.faults().iter().filter(|fault| fault.place.starts_with(&self.name()));
        own.map(|fault| fault.problem.clone()).collect()
    }

    pub fn takes(&self, kind: &str) -> bool {
        self.types.iter().any(|own| own == kind)
    }
}

fn collect(root: &Value, schema: &Value, steps: &[Option<String>], keys: &mut Vec<Key>) {
    if let Some(reference) = schema["$ref"].as_str() {
        return collect(root, root.pointer(&reference[1..]).unwrap(), steps, keys);
    }
    if keys.iter().all(|key| key.steps != steps) {
        keys.push(Key { steps: steps.into(), types: Vec::new() });
    }
    let types = schema["type"].as_array().cloned().unwrap_or_else(|| vec![schema["type"].clone()]);
    let key = keys.iter_mut().find(|key| key.steps == steps).unwrap();
    key.types.extend(types.iter().filter_map(|kind| Some(kind.as_str()?.to_owned())));
    for alternative in ["anyOf", "oneOf"].iter().filter_map(|key| schema[key].as_array()).flatten() {
        collect(root, alternative, steps, keys);
    }
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        collect(root, property, &[steps, &[Some(name.clone())]].concat(), keys);
    }
    if !schema["items"].is_null() && schema["minItems"].is_null() {
        collect(root, &schema["items"], &[steps, &[None]].concat(), keys);
    }
}

#[test]
fn every_key_tells_a_wrong_value_in_plain_words_and_takes_no_unknown_key() {
    let wrong =
        [json!(null), json!(true), json!(-1), json!(1.5), json!(u64::MAX), json!("?!"), json!([]), json!([[1]])];
    for key in Key::all() {
        for value in wrong.clone() {
            key.faults_with(value);
        }
        let faults = key.faults_with(json!({"zzzz": {"a": 1}}));
        assert!(!faults.is_empty(), "{} takes an unknown key", key.name());
    }
}

#[test]
fn every_number_and_every_truth_may_stand_in_quotes() {
    let mut tried = 0;
    for key in Key::all() {
        for (kind, value) in [("integer", json!(7)), ("number", json!(1.5)), ("boolean", json!(false))] {
            if key.takes(kind) {
                assert_eq!(key.faults_with(json!(value.to_string())), key.faults_with(value), "{}", key.name());
                tried += 1;
            }
        }
    }
    assert!(tried > 100, "{tried}");
    let routes = "routes: [{reject: ' 3002', priority: '10', retry_codes: '3004', bind: 'False'}]";
    let route = &printed(&format!("{NODE}{routes}"))["routes"][0];
    assert_eq!(
        [&route["reject"], &route["priority"], &route["retry_codes"]],
        [&json!(3002), &json!(10), &json!([3004])]
    );
    let dcr = "routing: {hostname: dcr.example.net, routes: [{priority: '20', target_pool: a, condition: \
               {type: application_command, app_id: '4', command_code: '272'}}]}\n\
               pools: [{pool_id: a, peers: [{host_name: a.example.net, ip_addresses: []}]}]";
    assert_eq!(printed(dcr)["routes"][0]["priority"], 20);
}

#[test]
fn trailing_commas_and_yaml_in_braces_load() {
    let expected = printed(&format!("{NODE}cores: {{workers: [0]}}"));
    for document in [
        r#"{"node": {"host": "dra.example.net", "realm": "example.net",}, "cores": {"workers": [0, /* , */],},}"#,
        "{\n  node: {host: dra.example.net, realm: example.net}, cores: {workers: [0]}}",
        &format!("---\n# nothing\n---\n{NODE}cores: {{workers: [0]}}\n---\n"),
    ] {
        assert_eq!(printed(document), expected);
    }
}

#[test]
fn anchors_may_be_used_any_number_of_times_and_merged() {
    let mut document = format!("{NODE}peers:\n- &first {{host: a.example.net, dscp: 1, timers: &t {{answer: 2s}}}}\n");
    for number in 0..200 {
        document += &format!("- {{host: h{number}.example.net, timers: *t}}\n");
    }
    document += "- {<<: [*first, {dscp: 2, connections: 3}], host: z.example.net}\n";
    let peers = &printed(&document)["peers"];
    assert_eq!(peers[200]["timers"]["answer"], "2s");
    assert_eq!([&peers[201]["host"], &peers[201]["dscp"]], [&json!("z.example.net"), &json!(1)]);
    assert_eq!(peers[201]["connections"], 3);
}

#[test]
fn faults_of_syntax_say_where_they_are_and_what_to_change() {
    let in_yaml = [
        ("routes: []\nroutes: []", "line 3: routes: duplicate key; keep one"),
        ("peers: [{host: a, <<: {dscp: 1, dscp: 2}}]", "line 2: peers[0].dscp: duplicate key"),
        ("---\nroutes: []", "line 2: not valid YAML: a second document begins"),
        ("accept: [{host: *.example.net}]", "put a pattern in quotes"),
        ("accept:\n  - host: *", "put a pattern in quotes"),
        ("log: {level: ${env:LEVEL}}", "put a value with a variable in quotes"),
        ("log:\n\tlevel: info", "use spaces"),
        ("log:\n  level: info\n format: json", "line 4: not valid YAML: this does not line up"),
        ("log: {level: 'info}", "a quote is not closed"),
        ("log: {level: info", "brackets do not pair up"),
        ("log: &a {level: *a}", "inside its own anchor"),
        ("log: {<<: 5}", "`<<` is not given keys"),
        ("log:\n  level: {{ level }}", "put the value in quotes"),
    ];
    let in_json = [
        ("\"log\": {}\n\"routes\": []}", "line 4: not valid JSON: a comma is missing"),
        ("\"log\": {\"level\": info}}", "put it in double quotes"),
        ("\"log\": {'level': 1}}", "write it in double quotes"),
        ("\"routes\": [\n}", "the bracket on line 3 is not closed"),
        ("\"admin\": {\"token_file\": \"C:\\keys\"}}", "write a backslash as two"),
        ("\"lgo\": {}}", "line 3: lgo: unknown key"),
    ];
    let json_start = "/* two\nlines */ {\"node\": {\"host\": \"a.b\", \"realm\": \"b\"},\n";
    for (start, cases) in [(NODE, &in_yaml[..]), (json_start, &in_json)] {
        for (rest, told) in cases {
            let message = refusal(&format!("{start}{rest}"));
            assert!(message.contains(told), "{rest}: {message}");
            assert_plain(&message);
        }
    }
}

#[test]
fn no_damage_to_a_document_brings_out_a_parsers_own_words() {
    let sound = format!("{NODE}peers:\n- &a {{host: 'a.net', from: [\"10.0.0.1\"]}}\n- <<: *a\n  host: !!str b.net\n");
    let letters = b"{}[]\"'\\:,-?&*!|>%@#\t\n ";
    let mut rng = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..600 {
        let mut text = sound.clone().into_bytes();
        text[rng.usize(NODE.len()..sound.len())] = letters[rng.usize(..letters.len())];
        if let Err(error) = Config::parse(text) {
            assert_plain(&error.to_string());
            refused += 1;
        }
    }
    assert!(refused > 300);
}

#[test]
fn a_key_that_would_have_no_effect_gets_a_warning() {
    let pool = "peers: [{host: a}]\npools: [{id: p, peers: [a]}]\n";
    for (keys, told) in [
        ("routes: [{match: {destination_realm: }, reject: 3002}]", "routes[0].match.destination_realm: the key has no"),
        ("peers:\n- host: a\n  from:", "line 4: peers[0].from: the key has no value"),
        ("routes: [{reject: 3002, deadline: 1s}]", "routes[0].deadline: it has no effect"),
        (&format!("{pool}routes: [{{pool: p, attempts: 1, retry_on_timeout: true}}]"), "since `attempts` is 1"),
        ("records: {file: '-', total_bytes: 99999}", "records.total_bytes: it has no effect"),
        ("bindings: {store: 'redis://127.0.0.1', capacity: 5}", "bindings.capacity: it has no effect"),
        ("routing: {hostname: other.example.net}", "routing.hostname: node.host is used in its place"),
        (
            "routing: {hostname: dra.example.net}\npeers: [{host: a, connect: 127.0.0.1}]\n\
             pools: [{pool_id: p, peers: [{host_name: a, ip_addresses: 127.0.0.2}]}]",
            "line 4: pools[0].peers[0].ip_addresses: peers[0].connect is used",
        ),
        ("bindings: {prefix: 'a-${POD}'}", "write `${env:POD}`"),
        ("bindings: {prefix: '$(POD)'}", "write `${env:POD}`"),
        ("bindings: {prefix: '${ENV:POD}'}", "write `${env:POD}`"),
    ] {
        let warnings = warnings(&format!("{NODE}{keys}"));
        assert!(warnings.iter().any(|warning| warning.contains(told)), "{keys}: {warnings:?}");
    }
    let complete = printed(&format!("{NODE}routes: [{{reject: 3002}}]\nrecords: {{file: '-'}}"));
    assert_eq!(warnings(&complete.to_string()), [""; 0]);
    assert!(refusal(&format!("{NODE}peers: [{{host: '${{POD}}.net'}}]")).contains("write `${env:POD}`"));
}

#[test]
fn authorities_that_no_client_is_checked_against_get_a_warning() {
    let authority = Authority::new();
    let tls = merged(authority.issue(DRA), json!({"mutual": false}));
    let warnings = warnings(&format!("{NODE}listen: [{{address: 127.0.0.1, tls: {tls}}}]"));
    assert!(warnings[0].contains("listen[0].tls.ca: it has no effect"), "{warnings:?}");
}

#[test]
fn yamls_own_tags_and_forms_of_numbers_keep_their_meaning() {
    let limits = "limits: !!map {pending: 0x10, redirects: 1_000, handshakes: !!int '7'}";
    let printed = printed(&format!("{NODE}{limits}\nbindings: {{prefix: !!str 5, ip_domains: {{010: ! 6}}}}"));
    let limits = &printed["limits"];
    assert_eq!([&limits["pending"], &limits["redirects"], &limits["handshakes"]], [16, 1000, 7]);
    assert_eq!([&printed["bindings"]["prefix"], &printed["bindings"]["ip_domains"]["010"][0]], ["5", "6"]);
}

#[test]
fn other_programs_tags_load_as_they_did_but_with_a_warning() {
    let document = format!("{NODE}log: !mine {{level: {{debug: null}}}}\nlimits: {{pending: !env 5000}}");
    let printed = printed(&document);
    assert_eq!([&printed["log"]["level"], &printed["limits"]["pending"]], [&json!("debug"), &json!(5000)]);
    let warnings = warnings(&document);
    assert!(
        warnings.len() == 2 && warnings[1].starts_with("line 3: ") && warnings[1].contains("${env:NAME}"),
        "{warnings:?}"
    );
}

#[test]
fn a_pools_only_member_may_stand_for_the_list() {
    let printed =
        printed(&format!("{NODE}peers: [{{host: a.example.net}}]\npools: [{{id: one, peers: a.example.net}}]"));
    assert_eq!(printed["pools"][0]["peers"][0]["host"], "a.example.net");
}

#[test]
fn a_free_diameter_file_is_pointed_to_the_importer() {
    let folder = tempfile::tempdir().unwrap();
    let text = "# Peers: none\nIdentity = \"dra.example.net\";\nLoadExtension = \"acl_wl.fdx\" : \"acl.conf\";\n";
    std::fs::write(folder.path().join("fd.conf"), text).unwrap();
    for command in ["check", "run"] {
        let output = ringroad().current_dir(&folder).args([command, "fd.conf"]).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("`ringroad import freediameter fd.conf`"));
    }
}
