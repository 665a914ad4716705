//! Routes with tables of subscribers, from their files to the route that is found.

use std::cmp::Reverse;

use fastrand::Rng;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::keys::PrefixKey;
use super::reachability::Probe;
use super::*;
use crate::config::{self, Fault, Findings, Prefix};

fn write(folder: &TempDir, name: &str, text: &str) -> String {
    let path = folder.path().join(name);
    std::fs::write(&path, text).unwrap();
    path.display().to_string()
}

/// The table, its faults and its warnings.
fn compile(routes: &[Value]) -> (Table, Vec<Fault>, Vec<Fault>) {
    let document = json!({"node": {"host": "dra.example.net", "realm": "example.net"}, "routes": routes});
    let mut findings = Findings::default();
    let document = config::read(document.to_string().as_bytes(), &mut findings).unwrap();
    let table = Table::compile(&document, &mut findings);
    let (faults, warnings) = findings.finish();
    (table, faults, warnings)
}

fn route(keys: Value, priority: u32) -> Value {
    json!({"match": keys, "priority": priority, "reject": 5003})
}

/// A row or a value of a route, as the model sees it. A single number or a URI has the same text at both ends.
#[derive(Clone)]
struct Listed {
    from: String,
    to: String,
}

/// How well a value holds an identity. The greater is the better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Length(usize),
    Exact,
}

impl Listed {
    fn single(text: String) -> Listed {
        Listed { from: text.clone(), to: text }
    }

    fn fit(&self, identity: &str) -> Option<Fit> {
        if self.from == identity && self.to == identity {
            return Some(Fit::Exact);
        }
        if let Some((start, end)) = self.from.split_once('*') {
            let matches = identity.strip_prefix(start).is_some_and(|rest| rest.ends_with(end));
            return matches.then_some(Fit::Length(self.from.len()));
        }
        let start = &identity[..identity.len().min(self.from.len())];
        let holds = !identity.starts_with("sip:") && *self.from <= *start && *start <= *self.to;
        let common = self.from.bytes().zip(self.to.bytes()).take_while(|(from, to)| from == to).count();
        holds.then_some(Fit::Length(self.from.len().min(common + 1)))
    }
}

fn random_digits(length: usize, rng: &mut Rng) -> String {
    (0..length).map(|_| rng.char('2'..='4')).collect()
}

fn random_number(rng: &mut Rng) -> String {
    random_digits(rng.usize(1..=4), rng)
}

fn random_number_row(rng: &mut Rng) -> Listed {
    let number = random_number(rng);
    let other = if rng.bool() { number.clone() } else { random_digits(number.len(), rng) };
    Listed { from: number.clone().min(other.clone()), to: number.max(other) }
}

fn random_uri(rng: &mut Rng) -> String {
    format!("sip:{}@{}", random_digits(rng.usize(1..=2), rng), random_digits(1, rng))
}

fn random_uri_row(rng: &mut Rng) -> Listed {
    let mut uri = random_uri(rng);
    if rng.bool() {
        let start = rng.usize("sip:".len()..uri.len());
        let end = rng.usize(start..=uri.len());
        uri.replace_range(start..end, "*");
    }
    Listed::single(uri)
}

struct ModelRoute {
    priority: u32,
    listed: Vec<Listed>,
}

/// Routes over two files with three groups each. With `inline_key`, some list their own values instead.
fn random_routes(
    folder: &TempDir,
    table_key: &str,
    inline_key: Option<&str>,
    random_row: fn(&mut Rng) -> Listed,
    rng: &mut Rng,
) -> (Vec<Value>, Vec<ModelRoute>) {
    let files = ["a.csv", "b.csv"].map(|name| {
        let rows = Vec::from_iter((0..rng.usize(3..20)).map(|row| (random_row(rng), row % 3)));
        let text: String = rows.iter().map(|(row, group)| format!("{},{},g{group}\n", row.from, row.to)).collect();
        (write(folder, name, &text), rows)
    });
    let mut routes = Vec::new();
    let mut model = Vec::new();
    let mut priorities_with_table = Vec::new();
    for _ in 0..rng.usize(1..8) {
        let priority = rng.u32(..2);
        let inline_key = inline_key.filter(|_| priorities_with_table.contains(&priority) && rng.bool());
        let (keys, listed) = if let Some(key) = inline_key {
            let listed = vec![random_row(rng), random_row(rng)];
            (json!({key: Value::from_iter(listed.iter().map(|row| json!({"from": row.from, "to": row.to})))}), listed)
        } else {
            priorities_with_table.push(priority);
            let (file, rows) = rng.choice(&files).unwrap();
            let wanted = rng.choice([Some(0), Some(1), Some(2), None]).unwrap();
            let listed = rows.iter().filter(|(_, group)| wanted.is_none_or(|wanted| wanted == *group));
            let table = json!({"file": file, "group": wanted.map(|group| format!("G{group}"))});
            (json!({table_key: table}), listed.map(|(row, _)| row.clone()).collect())
        };
        routes.push(route(keys, priority));
        model.push(ModelRoute { priority, listed });
    }
    (routes, model)
}

/// Also checks that no route that wins a request was called unreachable.
fn assert_agrees(routes: &[Value], model: &[ModelRoute], requests: impl Iterator<Item = (String, Probe<'static>)>) {
    let (table, faults, _) = compile(routes);
    assert!(faults.iter().all(|fault| fault.problem.starts_with("unreachable route")), "{faults:?}");
    for (identity, probe) in requests {
        let ranks = model.iter().enumerate().filter_map(|(position, route)| {
            let fit = route.listed.iter().filter_map(|listed| listed.fit(&identity)).max()?;
            Some((route.priority, Reverse(fit), position))
        });
        let expected = ranks.min().map(|(.., position)| position);
        assert_eq!(table.find(&probe).map(|route| route.position), expected, "{identity} in {routes:?}");
        let place = expected.map(|position| format!("routes[{position}]"));
        assert!(faults.iter().all(|fault| Some(&fault.place) != place.as_ref()), "{identity}: {faults:?}");
    }
}

fn with_msisdn(number: &str) -> Probe<'static> {
    Probe { texts: [(PrefixKey::Msisdn, Prefix::key(number.as_bytes()))].into(), ..Probe::default() }
}

#[test]
fn numbers_are_found_as_a_walk_through_the_rows_finds_them() {
    let folder = TempDir::new().unwrap();
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let (routes, model) = random_routes(&folder, "msisdn_table", Some("msisdn_prefix"), random_number_row, rng);
        let numbers = (0..200).map(|_| random_digits(rng.usize(1..=5), rng));
        assert_agrees(&routes, &model, numbers.map(|number| (number.clone(), with_msisdn(&number))));
    }
}

#[test]
fn uris_are_found_as_a_walk_through_the_rows_finds_them() {
    let folder = TempDir::new().unwrap();
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let (routes, model) = random_routes(&folder, "public_identity_table", None, random_uri_row, rng);
        let request = |uri: String| (uri.clone(), Probe { public_identity: Some(uri.into()), ..Probe::default() });
        assert_agrees(&routes, &model, (0..100).map(|_| request(random_uri(rng))));
    }
}

#[test]
fn a_route_is_unreachable_if_an_earlier_one_takes_all_its_rows() {
    let folder = TempDir::new().unwrap();
    let file = write(&folder, "a.csv", "00101,,north\n001020,001029,north\n23415,,south\n");
    let group = |group: Option<&str>| route(json!({"imsi_table": {"file": file, "group": group}}), 15);
    let is_unreachable = |first: Value| !compile(&[first, group(Some("north"))]).1.is_empty();
    assert!(is_unreachable(group(Some("north"))));
    assert!(is_unreachable(group(None)));
    assert!(is_unreachable(route(json!({"imsi_prefix": "001"}), 14)));
    assert!(!is_unreachable(route(json!({"imsi_prefix": "00101"}), 14)));
    assert!(!is_unreachable(group(Some("south"))));
}

#[test]
fn an_identity_in_two_files_draws_a_warning_only_if_their_routes_compete() {
    let folder = TempDir::new().unwrap();
    let first = write(&folder, "a.csv", "1555\n1556\n1557\n");
    let second = write(&folder, "b.csv", "1558\n1557\n1556\n");
    let warnings = |priority| {
        let routes = [(&first, 15), (&second, priority)];
        compile(&routes.map(|(file, priority)| route(json!({"msisdn_table": {"file": file}}), priority))).2
    };
    let expected =
        format!("line 3 of {first} and line 2 of {second} list the same identity, and 1 more are listed twice");
    assert_eq!(Vec::from_iter(warnings(15).into_iter().map(|warning| warning.problem)), [expected]);
    assert!(warnings(14).is_empty());
}

#[test]
fn a_named_group_is_found_below_thousands_that_no_route_names() {
    let folder = TempDir::new().unwrap();
    let rows: String = (0..3000).map(|row| format!("1555{row:04},,name{row}\n")).collect();
    let file = write(&folder, "a.csv", &rows);
    let routes = [json!({"file": file, "group": "name2500"}), json!({"file": file})];
    let (table, faults, _) = compile(&routes.map(|table| route(json!({"msisdn_table": table}), 15)));
    assert!(faults.is_empty(), "{faults:?}");
    let found = ["15552499", "15552500", "15552501"].map(|number| table.find(&with_msisdn(number)).unwrap().position);
    assert_eq!(found, [1, 0, 1]);
}

#[test]
fn patterns_with_too_many_different_lengths_are_refused() {
    let folder = TempDir::new().unwrap();
    let rows: String =
        (0..1025).map(|row| format!("sip:{}*@{}\n", "a".repeat(row / 40), "b".repeat(row % 40 + 1))).collect();
    let file = write(&folder, "a.csv", &rows);
    let (_, faults, _) = compile(&[route(json!({"public_identity_table": {"file": file}}), 15)]);
    assert!(faults[0].problem.contains("line 1025: the text before and after a `*`"), "{faults:?}");
}
