//! The configurations and links in the manual.

mod stand_ins;

use crate::manual::{Block, Page};
use crate::*;

const NOT_A_CONFIGURATION: &str = "<!-- not a configuration -->";
const GUIDES_WITH_A_WHOLE_CONFIGURATION: [&str; 7] = [
    "docs/tutorial.md",
    "docs/guides/core-dra.md",
    "docs/guides/edge.md",
    "docs/guides/from-freediameter.md",
    "docs/guides/network-functions.md",
    "docs/guides/pair.md",
    "docs/guides/tls.md",
];

fn configurations(page: &Page) -> Vec<Block> {
    let mut blocks = page.blocks();
    blocks.retain(|block| matches!(block.language.as_str(), "yaml" | "json"));
    blocks.retain(|block| !block.introduction.ends_with(NOT_A_CONFIGURATION));
    blocks
}

/// The block's first fault, if it has any. A warning is one, unless the page shows it.
fn fault(page: &Page, block: &Block) -> Option<String> {
    let folder = tempfile::tempdir().unwrap();
    let mut command = ringroad();
    command.current_dir(&folder).args(["check", "--json", "--config", stand_ins::CONFIGURATION]);
    if let Err(fault) = stand_ins::prepare(page, block, folder.path(), &mut command) {
        return Some(format!("{fault}. If it is no configuration, put {NOT_A_CONFIGURATION} before it"));
    }
    let output = command.output().unwrap();
    let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
    if !output.status.success() {
        return Some(verdict["faults"][0].to_string());
    }
    let is_shown = |warning: &&Value| page.text.contains(warning["problem"].as_str().unwrap());
    verdict["warnings"].as_array().unwrap().iter().find(|warning| !is_shown(warning)).map(Value::to_string)
}

fn faults(page: &Page) -> Vec<String> {
    let blocks = configurations(page);
    blocks.iter().filter_map(|block| Some(format!("{}: {}", block.place, fault(page, block)?))).collect()
}

fn broken_links(page: &Page, pages: &[Page]) -> Vec<String> {
    let mut broken = Vec::new();
    for link in page.links().iter().filter(|link| !link.contains("://")) {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let path = if file.is_empty() { page.path() } else { page.path().parent().unwrap().join(file) };
        let Ok(path) = path.canonicalize() else {
            broken.push(format!("{}: {link}: no such file", page.name));
            continue;
        };
        let target = pages.iter().find(|other| other.path().canonicalize().unwrap() == path);
        if !anchor.is_empty() && !target.is_some_and(|target| target.anchors().iter().any(|name| name == anchor)) {
            broken.push(format!("{}: {link}: no such heading", page.name));
        }
    }
    broken
}

#[test]
fn every_configuration_in_the_manual_passes_check() {
    let faults: Vec<_> = Page::all().iter().flat_map(faults).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn each_task_guide_has_a_whole_configuration() {
    let is_whole = |block: &Block| stand_ins::parse(block).is_ok_and(|document| stand_ins::is_whole(&document));
    let mut lacking = GUIDES_WITH_A_WHOLE_CONFIGURATION.to_vec();
    lacking.retain(|name| !configurations(&Page::read(name)).iter().any(is_whole));
    assert!(lacking.is_empty(), "{lacking:?}");
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let pages = Page::all();
    let broken: Vec<_> = pages.iter().flat_map(|page| broken_links(page, &pages)).collect();
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

#[test]
fn a_wrong_configuration_or_link_is_noticed() {
    let page = |text: &str| Page { name: "docs/tutorial.md".into(), text: text.into() };
    for (wrong, cause) in [
        ("timers: {watchdgo: 9s}", "watchdgo"),
        ("timers: {watchdog: 1s}", "timers.watchdog"),
        ("- {host: hss.example.net}", "no configuration"),
        ("node: {host: dra.example.net, realm: example.net}\nroutes: [{pool: hss}]", "unknown pool"),
    ] {
        let found = faults(&page(&format!("```yaml\n{wrong}\n```\n")));
        assert!(found.len() == 1 && found[0].contains(cause), "{wrong}: {found:?}");
    }
    let links = page("[a](guides/edge.md#try-it), [b](guides/edge.md#try), [c](edge.md) and [d](#nowhere)");
    assert_eq!(broken_links(&links, &Page::all()).len(), 3);
}

#[test]
fn an_example_is_given_the_files_and_variables_that_it_names() {
    let example = r#"
node: {host: "${env:POD}.example.net", realm: "${env:REALM:-example.net}"}
include: [more.yaml]
listen:
  - address: ${env:POD_IP}:5868
    tls: {certificate: /etc/ringroad/dra.pem, key: "${env:TLS_KEY}", ca: ca.pem}
routes:
  - {match: {imsi_table: {file: barred.csv, group: north}}, reject: 5003}
"#;
    let page = Page { name: "README.md".into(), text: format!("```yaml{example}```\n") };
    assert_eq!(configurations(&page).len(), 1);
    assert_eq!(faults(&page), [] as [&str; 0]);
}

#[test]
fn the_examples_say_how_to_start_each_server_that_they_dial() {
    for name in ["core-dra.json", "dcr.yaml", "overload.yaml", "sctp.yaml", "pair/dra1.yaml"] {
        let path = format!("{}/config/{name}", env!("CARGO_MANIFEST_DIR"));
        let text = std::fs::read_to_string(&path).unwrap();
        let printed = ringroad().args(["check", "--print", "--config", &path]).output().unwrap().stdout;
        let document: Value = serde_json::from_slice(&printed).unwrap();
        let servers = document["peers"].as_array().unwrap().iter().filter(|peer| peer["host"] != "dra2.example.net");
        for server in servers {
            let host = server["host"].as_str().unwrap();
            let address = server["connect"][0].as_str().unwrap().trim_end_matches(":3868");
            assert!(text.contains(&format!("--origin-host {host} --listen {address} ")), "{name}: {host}");
        }
    }
}
