//! Says how two configurations differ, in an operator's terms.
//!
//! Whatever has no terms of its own is compared key by key, as `GET /v1/config` shows it. So a new key needs no code here.

mod entries;
mod files;
mod list;
mod pairing;
mod routes;
mod values;

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;

use self::list::{Action, Kind};
pub use self::list::{Change, Diff};
pub use self::routes::route_name;
use super::configuration::Config;
use super::peers::DroppedLinks;
use crate::config::{Document, Edge};

/// The sections that `routes` and `entries` compare.
const LISTS: [&str; 5] = ["routes", "pools", "peers", "accept", "listen"];

impl Diff {
    /// It takes time in step with the documents' size, so it is not for the control core's loop.
    pub fn between(old: &Config, new: &Config) -> Diff {
        let mut diff = Diff::default();
        routes::compare(old.document.routes.as_deref(), new.document.routes.as_deref(), &mut diff);
        entries::compare(&old.document, &new.document, &mut diff);
        diff.compare_settings(&old.document, &new.document);
        files::compare(old, new, &mut diff);
        diff
    }

    /// For a router that has no configuration yet. `empty` has nothing but the `node` of `first`.
    pub fn of_first(empty: &Config, first: &Config) -> Diff {
        let mut diff = Diff::between(empty, first);
        diff.note(Kind::Setting, Action::Added, || ("node".into(), describe_value(&first.node)));
        diff
    }

    pub fn note_dropped(&mut self, dropped: &[DroppedLinks]) {
        for DroppedLinks { peer, count, cause } in dropped {
            let links = if *count == 1 { "1 link".into() } else { format!("{count} links") };
            self.note_several(Kind::Link, Action::Dropped, *count, || {
                (peer.to_string(), format!("{links}, as {}", cause.text()))
            });
        }
    }

    fn compare_settings(&mut self, old: &Document, new: &Document) {
        let mut before = settings(old);
        let after = settings(new);
        // A document that says nothing of these leaves them as they are.
        for key in ["workers", "control"] {
            if after["cores"][key].is_null() {
                values::remove(&mut before["cores"], key);
            }
        }
        for (key, detail) in values::differences(&before, &after) {
            self.note(Kind::Setting, Action::Changed, || (key, detail));
        }
        let locations = |document: &Document| {
            let bindings = &document.bindings;
            (bindings.store.clone(), bindings.cluster.clone(), bindings.sentinels.clone())
        };
        if locations(old) != locations(new) && old.bindings.connection() == new.bindings.connection() {
            let detail = "a password in a URL differs, which takes effect at the next start";
            self.note(Kind::Setting, Action::Changed, || ("bindings".into(), detail.into()));
        }
    }
}

/// Any part of a document, in few words.
pub fn describe_value(part: &impl Serialize) -> String {
    values::describe(&values::of(part))
}

/// All of the document but the lists that have terms of their own.
fn settings(document: &Document) -> Value {
    let mut settings = sections_but(document, &LISTS);
    if let Some(edge) = &document.edge {
        settings["edge"] = edge_settings(edge);
    }
    settings
}

fn edge_settings(edge: &Edge) -> Value {
    let mut settings = sections_but(edge, &["partners"]);
    values::remove(&mut settings["screening"], "rules");
    settings
}

/// It goes by way of text, since a tree of 100,000 routes would take ten times the memory.
fn sections_but(whole: &impl Serialize, left_out: &[&str]) -> Value {
    let text = serde_json::to_string(whole).unwrap_or_default();
    let sections: BTreeMap<String, &RawValue> = serde_json::from_str(&text).unwrap_or_default();
    let kept = sections.into_iter().filter(|(key, _)| !left_out.contains(&key.as_str()));
    Value::Object(kept.map(|(key, section)| (key, values::of(&section))).collect())
}
