//! Names and types, for people. Relaying needs none of them.

mod json;
mod kind;
mod names;
mod tree;
mod wireshark;

use std::collections::HashMap;
use std::sync::LazyLock;

use serde_json::Value;

pub use kind::Kind;
pub use names::{applications, commands, is_3gpp_application, nearest};
pub use tree::tree;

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
        let encoded = self.kind.encode(&named.map_or_else(|| value.clone(), |(number, _)| (*number).into()));
        encoded.ok_or_else(|| format!("{value} is no value for {}; give {}", self.name, self.kind.expectation()))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Dictionary {
    by_id: HashMap<(u32, u32), Definition>,
    /// In lower case.
    by_name: HashMap<String, (u32, u32)>,
    /// Each name with its number. The first name of a number is the one that is printed.
    applications: Vec<(String, u32)>,
    commands: Vec<(String, u32)>,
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
        let (code, vendor) = code
            .parse()
            .ok()
            .zip(vendor.parse().ok())
            .or_else(|| self.by_name.get(&text.to_ascii_lowercase()).copied())?;
        Some(self.get(code, vendor).cloned().unwrap_or_else(|| Definition::unknown(code, vendor)))
    }

    /// The AVPs in `Group/Member`, and the definition of the last.
    pub fn path(&self, text: &str) -> Result<(Vec<AvpId>, Definition), String> {
        let find = |step: &str| {
            self.find(step.trim()).ok_or_else(|| {
                match nearest(step, self.by_id.values().map(|known| known.name.as_str())) {
                    Some(meant) => format!("unknown AVP `{step}`; did you mean `{meant}`?"),
                    None => format!("unknown AVP `{step}`; give its number, as CODE or CODE:VENDOR"),
                }
            })
        };
        let mut steps = text.split('/').map(find).collect::<Result<Vec<_>, _>>()?;
        let ids = steps.iter().map(|step| step.id).collect();
        let last = steps
            .pop()
            .filter(|_| steps.len() < MAX_PATH)
            .ok_or(format!("the path is too deep; give {MAX_PATH} steps at most"))?;
        match steps.iter().find(|step| !matches!(step.kind, Kind::Group | Kind::Octets)) {
            Some(plain) => Err(format!("{} is not a group; end the path there", plain.name)),
            None => Ok((ids, last)),
        }
    }

    /// What is already known stays.
    fn add(&mut self, definition: Definition) {
        let id = (definition.id.code(), definition.id.vendor());
        self.by_name.entry(definition.name.to_ascii_lowercase()).or_insert(id);
        self.by_id.entry(id).or_insert(definition);
    }
}

fn read_table(table: &str) -> Option<Dictionary> {
    let owned = |(name, number): (&str, u32)| (name.to_owned(), number);
    let (applications, commands) = (applications().map(owned).collect(), commands().map(owned).collect());
    let (mut dictionary, mut vendor) = (Dictionary { applications, commands, ..Dictionary::default() }, 0);
    for line in table.replace("\n ", " ").lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let mut words = line.split_whitespace().peekable();
        let (code, name) = (words.next()?, words.next()?);
        if code == "vendor" {
            vendor = name.parse().ok()?;
            continue;
        }
        let (id, kind) = (AvpId::vendor_specific(code.parse().ok()?, vendor), Kind::named(words.next()?)?);
        let (id, mut values) = (if words.next_if_eq(&"m").is_some() { id } else { id.optional() }, Vec::new());
        for word in words {
            let next = values.last().map_or(0, |(number, _)| number + 1);
            values.push(
                word.split_once('=')
                    .map_or(Some((next, word.into())), |(number, name)| Some((number.parse().ok()?, name.into())))?,
            );
        }
        dictionary.add(Definition { name: name.into(), id, kind, values });
    }
    Some(dictionary)
}
