//! Whatever is imported passes the check, and routes as freeDiameter's scores would.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::convert::{Import, convert};
use super::notes::Error;
use super::regex::Regex;
use super::sources::Machine;
use crate::config::{Document, Route, Tls};
use crate::control::Config;
use crate::wire::{Builder, Header, Request};

struct Memory(BTreeMap<PathBuf, String>);

impl Machine for Memory {
    fn files(&self, pattern: &Path) -> Result<Vec<PathBuf>, String> {
        Ok(self.0.keys().filter(|path| *path == pattern).cloned().collect())
    }

    fn read(&self, path: &Path) -> Result<Vec<u8>, String> {
        Ok(self.0[path].clone().into())
    }

    fn identity(&self, path: &Path) -> PathBuf {
        path.into()
    }

    fn absolute(&self, path: &Path) -> PathBuf {
        path.into()
    }

    fn host_name(&self) -> String {
        "machine.n".into()
    }

    fn tls_fault(&self, _: &Tls) -> Option<String> {
        Some("there are no files".into())
    }
}

fn import(main: &str, others: &[(&str, String)]) -> Result<Import, Error> {
    let mut files: BTreeMap<_, _> = others.iter().map(|(name, text)| (PathBuf::from(name), text.clone())).collect();
    files.insert("main".into(), main.into());
    convert(&Memory(files), Path::new("main"), false)
}

const SETTING: &str = concat!(
    r#"(Identity|Realm) = "(a\.n|dra\.n|true|1\.5|N\.)";|(Port|SecPort|TcTimer|TwTimer|SCTP_streams) = (0|1|7|2000);"#,
    r#"|ListenOn = "(127\.0\.0\.[12]|::1|0\.0\.0\.0)";|No_IPv6;|No_SCTP;|No_TCP;|Prefer_TCP;|TLS_old_method;"#,
    r#"|TLS_Cred = "[^"\n\r]{0,5}", "k";|TLS_CA = "(\$\{env:X\}|c: d)";|Other = "\PC{0,3}";|include "\PC{0,3}""#,
    r#"|LoadExtension = "(rt_randomize|rt_load_balance|rt_redirect|[^"\n\r]{0,4})";"#,
    r#"|ConnectPeer = "([a-d]\.n|[e-g]\.[mn]|null|123|0x1F|1e3)"( \{ (No_TLS;|Prefer_TCP;|No_IP;|Realm = "m";|Port = 9;"#,
    r#"|TwTimer = 1;|TLS_old_method;|ConnectTo = "(127\.0\.0\.3|::1|h\.n)";){0,4} \})?;"#,
);
const RULE: &str = concat!(
    r#"(\*|(oh|or|dh|dr|un|si)=("([a-c]\.n|n|007|true|[^"\n\r]{1,4})"|\["\^?([abn01]|\\\.|\.|\.\*|\[0-9\]\+|\[\^\.\]\*"#,
    r#"|\(a\|b\)|\\\.n| |:|#){0,4}\$?"\])) : (rlm=)?("([a-e]\.n|n)"|\["[abn.]"\]) \+= (-?[0-9]|-?[1-9]0{1,2}|NO_DELIVERY);"#,
);
const ADMISSION: &str = r"(ALLOW_IPSEC |ALLOW_OLD_TLS ){0,2}(\*|\*\.n|\*\.a\.n|[a-h]\.n|1\.5)";
const LOADS: &str = r#"LoadExtension = "rt_default.fdx" : "rules"; LoadExtension = "acl_wl.fdx" : "acl";"#;

const PEERS: [&str; 4] = ["a.n", "b.n", "c.m", "d.a.n"];
/// Each can be carried over exactly.
const CRITERIA: [&str; 19] = [
    r"dr=^n$",
    r"dr=^m$",
    r"dr=\.n$",
    r"dr=^(m|a\.n)$",
    r"dr=^a",
    r"or=^m$",
    r"oh=^mme",
    r"oh=\.n$",
    r"oh=^mme1\.n$",
    r"oh=^m[^.]*\.n$",
    r"un=^1",
    r"un=^12",
    r"un=^[12]2",
    r"un=^123$",
    r"un=.*",
    r"si=^x",
    r"dh=^far\.n$",
    r"dh=^f",
    r"dh=^a\.n$",
];
const AVPS: [(&str, u32); 6] = [("dr", 283), ("or", 296), ("oh", 264), ("un", 1), ("si", 263), ("dh", 293)];

/// The values of `AVPS`, where an empty one is absent.
fn requests() -> impl Strategy<Value = Vec<&'static str>> {
    let values: [&[&str]; 6] = [
        &["n", "m", "a.n", "b.n", "am", "x"],
        &["n", "m"],
        &["mme1.n", "mme2.n", "mme1.m", "mme.a.n", "ms.n", "x.n", "x.m"],
        &["", "1", "12", "123", "1234", "22", "3"],
        &["x;1", "y;1"],
        &["", "", "far.n", "f.m", "x.n", "a.n", "b.n"],
    ];
    Vec::from(values.map(select))
}

fn tiers_by_score(rules: &[(&str, usize, i64)], request: &[&str]) -> Vec<Vec<String>> {
    let mut by_score: BTreeMap<i64, Vec<String>> = BTreeMap::new();
    for (index, peer) in PEERS.into_iter().enumerate() {
        let mut score = match peer {
            _ if peer == request[5] => 98,
            _ if peer[2..] == *request[0] => 13,
            _ => -2,
        };
        for (criterion, _, points) in rules.iter().filter(|(_, target, _)| *target == index) {
            let value = request[AVPS.iter().position(|(key, _)| criterion.starts_with(key)).unwrap()];
            if !value.is_empty() && Regex::parse(&criterion[3..]).unwrap().is_found_in(value, &mut 9999).unwrap() {
                score += points;
            }
        }
        by_score.entry(-score).or_default().push(peer.into());
    }
    by_score.range(..=0).map(|(_, peers)| peers.clone()).collect()
}

/// The position of the route that the router itself finds.
fn first_match(config: &Config, values: &[&str]) -> usize {
    let mut bytes = Vec::new();
    let mut builder = Builder::new(&mut bytes, Header::default());
    for ((_, code), value) in AVPS.iter().zip(values).filter(|(_, value)| !value.is_empty()) {
        builder.avp(*code, value);
    }
    drop(builder);
    config.table.find(&(&Request::read(&bytes).unwrap(), &b"sender"[..])).unwrap().position
}

fn tiers_of(route: &Route, document: &Document) -> Vec<Vec<String>> {
    let mut tiers: BTreeMap<u8, Vec<String>> = BTreeMap::new();
    let pool = document.pools.iter().find(|pool| Some(&pool.id) == route.pool.as_ref());
    for member in pool.iter().flat_map(|pool| &pool.peers) {
        tiers.entry(member.tier).or_default().push(member.host.to_string());
    }
    tiers.into_values().collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(3868), ..ProptestConfig::default() })]

    #[test]
    fn what_is_imported_passes_the_check(
        settings in vec(SETTING, 0..8),
        rules in vec(RULE, 0..8),
        admissions in vec(ADMISSION, 0..4),
    ) {
        let others = [("rules", rules.join("\n")), ("acl", admissions.join("\n"))];
        if let Ok(import) = import(&format!("{LOADS}\n{}", settings.join("\n")), &others) {
            let checked = Config::parse(&import.document);
            prop_assert!(checked.is_ok(), "{}\n{}", import.document, checked.unwrap_err());
        }
    }

    #[test]
    fn a_damaged_file_is_imported_or_refused_with_its_name(
        settings in vec(SETTING, 1..4),
        rule in RULE,
        at in any::<prop::sample::Index>(),
        damage in "[\"{};=\\[\\]#\n\\x00-\\x20é]{1,2}",
    ) {
        let damaged = |text: String| {
            let (head, tail) = text.split_at(text.floor_char_boundary(at.index(text.len())));
            format!("{head}{damage}{tail}")
        };
        let others = [("rules", damaged(rule))];
        for main in [format!("{LOADS}ConnectPeer = \"a.n\";"), damaged(settings.join("\n"))] {
            match import(&main, &others) {
                Ok(import) => prop_assert!(Config::parse(&import.document).is_ok(), "{}", import.document),
                Err(error) => {
                    let error = error.to_string();
                    prop_assert!(error.starts_with("main: ") || error.starts_with("rules: "), "{error}");
                }
            }
        }
    }

    #[test]
    fn the_first_route_that_matches_has_the_peers_in_the_order_of_their_scores(
        rules in vec((select(&CRITERIA[..]), 0..PEERS.len(), select(&[-200i64, -70, -15, -5, 1, 2, 15, 100][..])), 1..10),
        requests in vec(requests(), 40),
    ) {
        let written = rules.iter().map(|(criterion, target, points)| {
            format!("{}[\"{}\"] : \"{}\" += {points};\n", &criterion[..3], &criterion[3..], PEERS[*target])
        });
        let peers = PEERS.map(|peer| format!("ConnectPeer = \"{peer}\" {{ No_TLS; }};")).concat();
        let import = import(&format!("{LOADS}{peers}"), &[("rules", written.collect()), ("acl", String::new())]).unwrap();
        prop_assert!(!import.document.contains("go elsewhere"), "{}", import.document);
        let config = Config::parse(&import.document).unwrap();
        for request in requests {
            let route = &config.document.routes.as_ref().unwrap()[first_match(&config, &request)];
            let expected = tiers_by_score(&rules, &request);
            let tiers = tiers_of(route, &config.document);
            let named = request[5].to_string();
            if !PEERS.contains(&request[5]) {
                prop_assert_eq!(tiers, expected, "{:?}\n{}", request, import.document);
            } else if route.effective_priority() <= Route::DESTINATION_HOST_PRIORITY && !tiers.concat().contains(&named) {
                prop_assert_eq!(tiers.first(), expected.first(), "{:?}\n{}", request, import.document);
            } else {
                // The named peer gets it. If it did not in freeDiameter, that must have been said.
                let is_said = import.notes.iter().any(|note| note.text().contains("That peer now gets it"));
                prop_assert!(expected.concat().contains(&named), "{:?}\n{}", request, import.document);
                prop_assert!(expected[0] == [named] || is_said, "{:?}\n{}", request, import.document);
            }
        }
    }
}
