//! The reference of keys says what the types do: the same keys, choices and defaults.

use std::collections::BTreeSet;

use crate::*;

const PAGE: &str = include_str!("../../docs/reference/configuration.md");
const HEADINGS: &str = "| Key | Type | Default | Meaning |";

/// What the page or the binary says of one key.
#[derive(Default)]
struct Key {
    is_list: bool,
    is_required: bool,
    choices: BTreeSet<String>,
    default: Option<Value>,
}

/// By their full paths, such as `peers[].rate_limit.in`.
type Keys = BTreeMap<String, Key>;

struct Row<'a> {
    path: &'a str,
    kind: &'a str,
    default: &'a str,
}

impl<'a> Row<'a> {
    fn read(line: &'a str) -> Row<'a> {
        let cells: Vec<_> = line.trim_matches('|').split('|').map(str::trim).collect();
        let [path, kind, default, meaning] = cells[..] else { panic!("not four cells: {line}") };
        assert!(!kind.is_empty() && !meaning.is_empty(), "no type or no meaning: {line}");
        Row { path: path.trim_matches('`'), kind, default }
    }

    /// The path of the keys that this one shares, if its type is a link to them.
    fn shared_keys(&self) -> Option<&'a str> {
        let (_, link) = self.kind.split_once("[`")?;
        link.split('`').next()
    }

    fn key(&self) -> Key {
        let quoted = self.kind.split('`').skip(1).step_by(2);
        // A default in words, such as "the value of `node.host`", is not one that the binary can print.
        let literal = self.default.strip_prefix('`').and_then(|rest| rest.split('`').next());
        Key {
            is_list: self.kind.contains("list of"),
            is_required: self.default == "required",
            choices: quoted.filter(|word| Some(*word) != self.shared_keys()).map(String::from).collect(),
            default: literal.map(|text| serde_json::from_str(text).unwrap_or_else(|_| text.into())),
        }
    }
}

fn rows(page: &str) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    for table in page.split(HEADINGS).skip(1) {
        let lines = table.trim_start().lines().skip(1).take_while(|line| line.starts_with('|'));
        rows.extend(lines.map(Row::read));
    }
    rows
}

fn keys_of_page(page: &str) -> Keys {
    let rows = rows(page);
    let mut keys = Keys::new();
    for row in rows.iter().filter(|row| !row.path.starts_with('<')) {
        add_row(row, row.path, &rows, &mut keys);
    }
    keys
}

/// Adds `row` at `path`, and below that the keys that it shares.
fn add_row(row: &Row, path: &str, rows: &[Row], keys: &mut Keys) {
    let key = row.key();
    let parent = if key.is_list { format!("{path}[]") } else { path.to_owned() };
    assert!(keys.insert(path.into(), key).is_none(), "{path} is listed twice");
    let Some(shared) = row.shared_keys() else { return };
    for other in rows {
        if let Some(rest) = other.path.strip_prefix(&format!("{shared}.")) {
            add_row(other, &format!("{parent}.{rest}"), rows, keys);
        }
    }
}

fn printed_json(arguments: &str, input: &str) -> Value {
    let (code, output, complaints) = run_tool(arguments, input);
    assert_eq!(code, 0, "{complaints}");
    serde_json::from_str(&output).unwrap()
}

fn keys_of_binary() -> Keys {
    let schema = printed_json("generate schema", "");
    let mut keys = Keys::new();
    add_properties(&schema, &schema, "", &mut keys);
    // Some defaults, such as the timers', are filled in after the document is read, so the schema lacks them.
    let printed = printed_json("check --print --config -", "node: {host: dra.example.net, realm: example.net}");
    for (path, key) in keys.iter_mut().filter(|(_, key)| !key.is_required) {
        if let Some(value) = printed.pointer(&format!("/{}", path.replace('.', "/"))) {
            key.default = plain(value);
        }
    }
    keys
}

/// Every form that a value may take, with references followed.
fn forms<'a>(root: &'a Value, schema: &'a Value) -> Vec<&'a Value> {
    if let Some(reference) = schema["$ref"].as_str() {
        return forms(root, root.pointer(reference.trim_start_matches('#')).unwrap());
    }
    match schema["anyOf"].as_array().or(schema["oneOf"].as_array()) {
        Some(alternatives) => alternatives.iter().flat_map(|alternative| forms(root, alternative)).collect(),
        None => vec![schema],
    }
}

fn add_properties(root: &Value, object: &Value, parent: &str, keys: &mut Keys) {
    let Some(properties) = object["properties"].as_object() else { return };
    for (name, property) in properties {
        let path = format!("{parent}{name}");
        let own_forms = forms(root, property);
        let items = own_forms.iter().find_map(|form| form.get("items"));
        let item_forms = items.map(|items| forms(root, items)).unwrap_or_default();
        // The schema leaves out the default of a flag that is printed only when it is set.
        let unset_flag = (property["type"] == "boolean").then_some(json!(false));
        let key = Key {
            is_list: items.is_some(),
            is_required: object["required"].as_array().is_some_and(|names| names.contains(&json!(name))),
            choices: own_forms.iter().chain(&item_forms).flat_map(|form| choices(form)).collect(),
            default: plain(&property["default"]).or(unset_flag),
        };
        let (inner_forms, separator) = if key.is_list { (item_forms, "[].") } else { (own_forms, ".") };
        for form in inner_forms {
            add_properties(root, form, &format!("{path}{separator}"), keys);
        }
        keys.insert(path, key);
    }
}

fn choices(form: &Value) -> impl Iterator<Item = String> {
    let listed = form["enum"].as_array().into_iter().flatten();
    listed.chain(form.get("const")).filter_map(Value::as_str).map(String::from)
}

/// A default that fits a cell of the page. A section's default is those of its keys.
fn plain(value: &Value) -> Option<Value> {
    let is_plain = match value {
        Value::Null | Value::Object(_) => false,
        Value::Array(items) => items.first().is_some_and(|item| !item.is_object()),
        _ => true,
    };
    is_plain.then(|| value.clone())
}

fn differences(page: &Keys, binary: &Keys) -> Vec<String> {
    let invented = page.keys().filter(|path| !binary.contains_key(*path));
    let mut found: Vec<_> = invented.map(|path| format!("{path} does not exist")).collect();
    for (path, key) in binary {
        let Some(written) = page.get(path) else {
            found.push(format!("{path} is missing"));
            continue;
        };
        if written.is_list != key.is_list {
            found.push(format!("{path} is {}a list", if key.is_list { "" } else { "not " }));
        }
        if written.is_required != key.is_required {
            found.push(format!("{path} is {}", if key.is_required { "required" } else { "optional" }));
        }
        if !key.choices.is_empty() && written.choices != key.choices {
            found.push(format!("{path} has the choices {:?}", key.choices));
        }
        if let Some(default) = &key.default
            && written.default.as_ref() != Some(default)
        {
            found.push(format!("{path} has the default {default}"));
        }
    }
    found
}

#[test]
fn the_page_has_every_key_with_its_choices_and_default() {
    let found = differences(&keys_of_page(PAGE), &keys_of_binary());
    assert!(found.is_empty(), "docs/reference/configuration.md is wrong:\n{}", found.join("\n"));
}

#[test]
fn each_kind_of_mistake_in_the_page_is_found() {
    let binary = keys_of_binary();
    let mistakes = [
        ("| `limits.pending` |", "| `limits.waiting` |", "limits.pending is missing"),
        ("| `limits.pending` |", "| `limits.waiting` |", "limits.waiting does not exist"),
        ("| `<sctp>.streams` |", "| `<sctp>.lanes` |", "discovery.sctp.streams is missing"),
        ("| `<test>.range.to` |", "| `<test>.range.end` |", "edge.partners[].rules[].match.avp[].range.to is missing"),
        ("`text` or `json`", "`text`", r#"log.format has the choices {"json", "text"}"#),
        ("`text` or `json`", "`text`, `xml` or `json`", r#"log.format has the choices {"json", "text"}"#),
        ("`[3002, 3004]`", "`[3002]`", "routes[].retry_codes has the default [3002,3004]"),
        (
            "`timers.probe` | duration | `2s`",
            "`timers.probe` | duration | `3s`",
            r#"timers.probe has the default "2s""#,
        ),
        ("`<tls>.mutual` | boolean | `true`", "`<tls>.mutual` | boolean | on", "admin.tls.mutual has the default true"),
        ("bind` | boolean | `false`", "bind` | boolean | `true`", "routes[].bind has the default false"),
        ("`pools[].id` | text | required", "`pools[].id` | text | none", "pools[].id is required"),
        ("`cores.workers` | list of numbers", "`cores.workers` | number", "cores.workers is a list"),
    ];
    for (right, wrong, expected) in mistakes {
        let found = differences(&keys_of_page(&PAGE.replace(right, wrong)), &binary);
        assert!(found.iter().any(|difference| difference == expected), "{wrong}: {found:?}");
    }
}
