//! Lays an included file's keys into those that have been read so far.

use std::collections::HashMap;
use std::mem;

use super::faults::Findings;
use super::places::Trail;
use super::tree::{Content, Entry, Node};

/// Lists are appended, objects are merged key by key, and any other key may have only one value.
pub fn merge(earlier: &mut Node, mut later: Node, trail: &Trail, findings: &mut Findings) {
    if later.is_null() {
        return;
    }
    if earlier.is_null() {
        *earlier = later;
    } else if earlier.is_list() || later.is_list() {
        let position = earlier.position();
        let mut items = mem::take(earlier).into_items();
        items.extend(later.into_items());
        *earlier = Node::new(Content::List(items.into()), position.line);
        earlier.set_file(position.file);
    } else if let (Content::Object(entries), Content::Object(more)) = (earlier.content_mut(), later.content_mut()) {
        *entries = merge_entries(mem::take(entries).into(), mem::take(more).into(), trail, findings).into();
    } else if !is_same(earlier, &later) {
        let first = earlier.position();
        let problem = format!("line {} of {} gives this key another value", first.line, findings.name_of(first.file));
        findings.fault_at(later.position(), trail, problem).suggest("keep it in one of the files");
    }
}

fn merge_entries(mut entries: Vec<Entry>, more: Vec<Entry>, trail: &Trail, findings: &mut Findings) -> Vec<Entry> {
    let positions: HashMap<&str, usize> = more.iter().enumerate().map(|(index, entry)| (&*entry.key, index)).collect();
    let mut counterparts = vec![None; more.len()];
    for (index, entry) in entries.iter().enumerate() {
        if let Some(position) = positions.get(&*entry.key) {
            counterparts[*position] = Some(index);
        }
    }
    for (entry, counterpart) in more.into_iter().zip(counterparts) {
        match counterpart {
            Some(index) => merge(&mut entries[index].value, entry.value, &Trail::Key(trail, &entry.key), findings),
            None => entries.push(entry),
        }
    }
    entries
}

fn is_same(one: &Node, other: &Node) -> bool {
    let as_text = |node: &Node| match node.content() {
        Content::Bool(value) => Some(value.to_string()),
        Content::Number(number) => Some(number.to_string()),
        _ => node.text().map(String::from),
    };
    as_text(one).is_some_and(|text| Some(text) == as_text(other))
}
