//! The guide and the example of an edge say what the router does.

use crate::*;

const GUIDE: &str = "docs/guides/edge.md";
const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/edge");

/// The guide's first block in this language.
fn block(language: &str) -> String {
    let blocks = manual::Page::read(GUIDE).blocks();
    blocks.into_iter().find(|block| block.language == language).unwrap().text
}

/// Runs `check` in a folder with these files and a key, and returns what it prints.
fn check(files: &[(&str, String)], arguments: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files.iter().chain(&[("hiding.keys", "7".repeat(64))]) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let output = ringroad().current_dir(&folder).args(arguments.split(' ')).output().unwrap();
    let problems = String::from_utf8(output.stderr).unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && !(problems.clone() + &printed).contains("warning"), "{problems}{printed}");
    printed
}

#[test]
fn the_guides_list_of_partners_fits_its_configuration() {
    let files = [("router.yaml", block("yaml") + "  partners_file: partners.csv\n"), ("partners.csv", block("csv"))];
    let document: Value = serde_json::from_str(&check(&files, "check --print --config router.yaml")).unwrap();
    assert_eq!(document["edge"]["hide"]["pseudonyms_per_host"], 4);
}

#[test]
fn the_examples_rules_log_location_requests_and_vector_harvesting() {
    let files = ["router.yaml", "subscribers.csv"]
        .map(|name| (name, std::fs::read_to_string(format!("{EXAMPLE}/{name}")).unwrap()));
    let example: Value = serde_json::from_str(&check(&files, "check --print --config router.yaml")).unwrap();
    let rules = json!({"screening": {"rules": example["edge"]["screening"]["rules"]}});
    let router = Router::start(1, roaming::behind_hub(rules));
    let [mut hub, mut hss] = [roaming::HUB, "hss.example.net"].map(|host| router.client(host));
    let (home, partner) = (roaming::HOME, roaming::PARTNER);
    let idr = |avp: Avp| partner.tells(IDR, &home, "hss.example.net").with(avp.of_3gpp());
    let air = |code, vectors| partner.asks(AIR, &home).with(group(code, &[number(1410, vectors).of_3gpp()]).of_3gpp());
    let monitoring = group(1400, &[group(3122, &[]).of_3gpp()]);
    for request in
        [idr(number(1490, 8)), idr(number(1490, 2)), idr(monitoring), air(1408, 5), air(1408, 6), air(1409, 99)]
    {
        assert_eq!(roaming::pass(&mut hub, &mut hss, &request, |answer| answer).1.result(), 2001);
    }
    for rule in ["location-request", "location-monitoring", "vector-harvesting", "vector-harvesting-3g"] {
        assert_eq!(router.metric(&format!("screening_hits_total{{check=\"{rule}\",reaction=\"log\"}}")), 1.0, "{rule}");
    }
}
