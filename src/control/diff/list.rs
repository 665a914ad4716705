//! The changes that were found. All are counted, and the first of each section are listed.

use std::collections::BTreeMap;

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

/// For each kind and action.
const MAX_LISTED: usize = 50;
const MAX_TEXT_CHARS: usize = 500;

/// In the order in which they are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Route,
    Pool,
    Table,
    Partner,
    Rule,
    Peer,
    Accept,
    Listener,
    Setting,
    File,
    Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Added,
    Removed,
    Changed,
    Moved,
    Dropped,
}

#[derive(Debug, Serialize)]
pub struct Change {
    pub kind: Kind,
    pub action: Action,
    pub name: String,
    pub detail: String,
}

#[derive(Debug, Default)]
pub struct Diff {
    sections: BTreeMap<(Kind, Action), Section>,
}

/// The changes of one kind and action.
#[derive(Debug, Default)]
struct Section {
    count: usize,
    listed: Vec<Change>,
    omitted: usize,
}

impl Diff {
    /// `describe` gives the name and the detail. It is called only for a change that is listed.
    pub(super) fn note(&mut self, kind: Kind, action: Action, describe: impl FnOnce() -> (String, String)) {
        self.note_several(kind, action, 1, describe);
    }

    /// One line that counts as `count`.
    pub(super) fn note_several(
        &mut self,
        kind: Kind,
        action: Action,
        count: usize,
        describe: impl FnOnce() -> (String, String),
    ) {
        let section = self.sections.entry((kind, action)).or_default();
        section.count += count;
        if section.listed.len() == MAX_LISTED {
            section.omitted += 1;
            return;
        }
        let (name, detail) = describe();
        section.listed.push(Change { kind, action, name: printable(&name), detail: printable(&detail) });
    }

    pub fn listed(&self) -> impl Iterator<Item = &Change> {
        self.sections.values().flat_map(|section| &section.listed)
    }

    /// How many lines are not listed.
    pub fn omitted(&self) -> usize {
        self.sections.values().map(|section| section.omitted).sum()
    }

    /// Whether anything differs that a rollback would bring back.
    pub fn can_be_undone(&self) -> bool {
        self.sections.keys().any(|(kind, _)| !matches!(kind, Kind::File | Kind::Link))
    }

    /// Such as "2 routes added, 1 link dropped".
    pub fn summary(&self) -> String {
        if self.sections.is_empty() {
            return "no change".into();
        }
        let part = |((kind, action), section): (&(Kind, Action), &Section)| {
            format!("{} {} {}", section.count, kind.noun(section.count), action.label())
        };
        Vec::from_iter(self.sections.iter().map(part)).join(", ")
    }
}

impl Serialize for Diff {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let mut counts = BTreeMap::<Kind, BTreeMap<Action, usize>>::new();
        for ((kind, action), section) in &self.sections {
            counts.entry(*kind).or_default().insert(*action, section.count);
        }
        let mut fields = output.serialize_struct("Diff", 4)?;
        fields.serialize_field("summary", &self.summary())?;
        fields.serialize_field("counts", &counts)?;
        fields.serialize_field("changes", &Vec::from_iter(self.listed()))?;
        fields.serialize_field("omitted", &self.omitted())?;
        fields.end()
    }
}

impl Kind {
    pub fn label(self) -> &'static str {
        match self {
            Kind::Route => "route",
            Kind::Pool => "pool",
            Kind::Table => "table",
            Kind::Partner => "partner",
            Kind::Rule => "rule",
            Kind::Peer => "peer",
            Kind::Accept => "accept",
            Kind::Listener => "listener",
            Kind::Setting => "setting",
            Kind::File => "file",
            Kind::Link => "link",
        }
    }

    fn noun(self, count: usize) -> String {
        match (self, count) {
            (Kind::Accept, 1) => "accept entry".into(),
            (Kind::Accept, _) => "accept entries".into(),
            (_, 1) => self.label().into(),
            _ => format!("{}s", self.label()),
        }
    }
}

impl Action {
    pub fn label(self) -> &'static str {
        match self {
            Action::Added => "added",
            Action::Removed => "removed",
            Action::Changed => "changed",
            Action::Moved => "moved",
            Action::Dropped => "dropped",
        }
    }
}

/// One line of bounded length.
fn printable(text: &str) -> String {
    let mut letters = text.chars().map(|letter| if letter.is_control() { '\u{fffd}' } else { letter });
    let mut line: String = letters.by_ref().take(MAX_TEXT_CHARS).collect();
    if letters.next().is_some() {
        line += "...";
    }
    line
}
