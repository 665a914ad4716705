//! The definitions of AVPs, and the dictionary that is built in.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use serde_json::Value;

use super::kind::Kind;
use super::names::{applications, commands, nearest};
use crate::wire::AvpId;

const MAX_PATH: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    pub name: String,
    pub id: AvpId,
    pub kind: Kind,
    pub values: Vec<(i64, String)>,
}

impl Definition {
    /// For an AVP that no dictionary has. It is sent without the M bit.
    fn unknown(code: u32, vendor: u32) -> Definition {
        let name = if vendor == 0 { code.to_string() } else { format!("{code}:{vendor}") };
        Definition { name, id: AvpId::vendor_specific(code, vendor).optional(), kind: Kind::Octets, values: Vec::new() }
    }

    /// The data for a value as a person writes it.
    pub fn encode(&self, value: &Value) -> Result<Vec<u8>, String> {
        let named =
            self.values.iter().find(|(_, name)| value.as_str().is_some_and(|given| given.eq_ignore_ascii_case(name)));
        let encoded = match named {
            Some((number, _)) => self.kind.encode(&Value::from(*number)),
            None => self.kind.encode(value),
        };
        encoded.ok_or_else(|| format!("{value} is no value for {}; give {}", self.name, self.kind.expectation()))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Dictionary {
    by_id: HashMap<(u32, u32), Definition>,
    /// In lower case.
    by_name: HashMap<String, (u32, u32)>,
    /// Those that are taken for unknown where they are given by number.
    known_by_name_only: HashSet<(u32, u32)>,
    /// Each name with its number. The first name of a number is the one that is printed.
    pub(super) applications: Vec<(String, u32)>,
    pub(super) commands: Vec<(String, u32)>,
}

impl Dictionary {
    pub fn built_in() -> &'static Dictionary {
        static BUILT_IN: LazyLock<Dictionary> =
            LazyLock::new(|| read_table(include_str!("avps.txt")).expect("the table is tested"));
        &BUILT_IN
    }

    pub fn get(&self, code: u32, vendor: u32) -> Option<&Definition> {
        self.by_id.get(&(code, vendor))
    }

    /// By name, by `CODE`, or by `CODE:VENDOR`.
    pub fn find(&self, text: &str) -> Option<Definition> {
        let (code, vendor) = text.split_once(':').unwrap_or((text, "0"));
        let (code, vendor) = match (code.parse(), vendor.parse()) {
            (Ok(code), Ok(vendor)) if self.known_by_name_only.contains(&(code, vendor)) => {
                return Some(Definition::unknown(code, vendor));
            }
            (Ok(code), Ok(vendor)) => (code, vendor),
            _ => *self.by_name.get(&text.to_ascii_lowercase())?,
        };
        Some(self.get_or_unknown(code, vendor))
    }

    pub(super) fn get_or_unknown(&self, code: u32, vendor: u32) -> Definition {
        self.get(code, vendor).cloned().unwrap_or_else(|| Definition::unknown(code, vendor))
    }

    /// The AVPs in `Group/Member`, and the definition of the last.
    pub fn path(&self, text: &str) -> Result<(Vec<AvpId>, Definition), String> {
        let mut steps = text.split('/').map(|step| self.find_step(step)).collect::<Result<Vec<_>, _>>()?;
        let ids: Vec<AvpId> = steps.iter().map(|step| step.id).collect();
        let last = match steps.pop() {
            Some(last) if ids.len() <= MAX_PATH => last,
            _ => return Err(format!("the path is too deep; give {MAX_PATH} steps at most")),
        };
        if let Some(plain) = steps.iter().find(|step| !matches!(step.kind, Kind::Group | Kind::Octets)) {
            return Err(format!("{} is not a group; end the path there", plain.name));
        }
        Ok((ids, last))
    }

    fn find_step(&self, step: &str) -> Result<Definition, String> {
        if let Some(definition) = self.find(step.trim()) {
            return Ok(definition);
        }
        match nearest(step, self.by_id.values().map(|known| known.name.as_str())) {
            Some(meant) => Err(format!("unknown AVP `{step}`; did you mean `{meant}`?")),
            None => Err(format!("unknown AVP `{step}`; give its number, as CODE or CODE:VENDOR")),
        }
    }

    /// What is already known stays.
    pub(super) fn add(&mut self, definition: Definition) {
        let id = (definition.id.code(), definition.id.vendor());
        self.by_name.entry(definition.name.to_ascii_lowercase()).or_insert(id);
        self.by_id.entry(id).or_insert(definition);
        self.known_by_name_only.remove(&id);
    }
}

fn read_table(table: &str) -> Option<Dictionary> {
    let owned = |(name, number): (&str, u32)| (name.to_owned(), number);
    let mut dictionary = Dictionary {
        applications: applications().map(owned).collect(),
        commands: commands().map(owned).collect(),
        ..Dictionary::default()
    };
    let mut vendor = 0;
    let mut is_by_name_only = false;
    let unwrapped = table.replace("\n ", " ");
    for line in unwrapped.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some(heading) = line.strip_prefix("vendor ") {
            is_by_name_only = heading.ends_with(" by-name");
            vendor = heading.split_whitespace().next()?.parse().ok()?;
            continue;
        }
        let definition = read_definition(line, vendor)?;
        let code = definition.id.code();
        dictionary.add(definition);
        if is_by_name_only {
            dictionary.known_by_name_only.insert((code, vendor));
        }
    }
    Some(dictionary)
}

/// A code, a name, a kind, `m` for the M bit, and any named values.
fn read_definition(line: &str, vendor: u32) -> Option<Definition> {
    let mut words = line.split_whitespace().peekable();
    let code = words.next()?.parse().ok()?;
    let name = words.next()?;
    let kind = Kind::named(words.next()?)?;
    let is_mandatory = words.next_if_eq(&"m").is_some();
    let mut values = Vec::new();
    for word in words {
        let value = match word.split_once('=') {
            Some((number, name)) => (number.parse().ok()?, name.into()),
            None => (values.last().map_or(0, |(number, _)| number + 1), word.into()),
        };
        values.push(value);
    }
    let id = AvpId::vendor_specific(code, vendor);
    let id = if is_mandatory { id } else { id.optional() };
    Some(Definition { name: name.into(), id, kind, values })
}
