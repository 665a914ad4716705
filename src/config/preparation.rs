//! Goes once through a file's tree: finds repeated keys, expands variables, and seeks the files that it names.

use std::collections::HashSet;
use std::mem;
use std::path::Path;

use super::faults::Findings;
use super::paths;
use super::places::Trail;
use super::tree::{Content, Entry, Expansion, Node, Position, VARIABLE_START, escaped};
use super::variables::{self, Expanded, Expander, Purpose};

const MAX_KEY_BYTES: usize = 1024;

/// What has been met in the files so far.
#[derive(Default)]
pub struct Tally {
    pub nodes: usize,
    pub text_bytes: usize,
    pub has_variables: bool,
    /// A file was found beside the one that names it.
    pub has_sought_paths: bool,
    /// A key or a text could not be read, so checks on the rest would mislead.
    pub is_incomplete: bool,
}

pub struct Preparation<'a> {
    pub file: u16,
    /// That of the file, if paths are to be sought there.
    pub directory: Option<&'a Path>,
    pub is_in_working_directory: &'a dyn Fn(&str) -> bool,
    pub expander: &'a mut Expander,
    pub tally: &'a mut Tally,
    pub findings: &'a mut Findings,
}

impl Preparation<'_> {
    pub fn prepare(&mut self, node: &mut Node, trail: &Trail) {
        node.set_file(self.file);
        self.tally.nodes += 1;
        let position = node.position();
        match node.content_mut() {
            Content::List(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    self.prepare(item, &Trail::Item(trail, index));
                }
            }
            Content::Object(entries) => self.prepare_object(entries, trail),
            Content::Text(text) => {
                self.tally.text_bytes += text.len();
                if text.contains('$')
                    && let Some(content) = self.expand(text, position, trail)
                {
                    *node.content_mut() = content;
                }
                if paths::is_file_to_read(trail) {
                    self.seek(node, trail);
                }
            }
            _ => {}
        }
    }

    fn prepare_object(&mut self, entries: &mut Box<[Entry]>, trail: &Trail) {
        for Entry { key, value } in entries.iter_mut() {
            self.tally.nodes += 1;
            self.tally.text_bytes += key.len();
            value.set_file(self.file);
            if key.len() > MAX_KEY_BYTES {
                let problem = format_args!("a key is longer than the limit of {MAX_KEY_BYTES} bytes");
                self.findings.fault_at(value.position(), trail, problem).suggest("look for a quote that is not closed");
                self.tally.is_incomplete = true;
                return;
            }
            self.prepare(value, &Trail::Key(trail, key));
            if paths::has_free_keys(trail) && key.contains('$') {
                match self.expand(key, value.position(), &Trail::Key(trail, key)) {
                    Some(Content::Text(text)) => *key = text,
                    Some(Content::Expanded(expansion)) => *key = expansion.text.into(),
                    _ => {}
                }
            }
        }
        if entries.len() > 1 {
            self.remove_repeated_keys(entries, trail);
        }
    }

    fn remove_repeated_keys(&mut self, entries: &mut Box<[Entry]>, trail: &Trail) {
        let mut seen = hashbrown::HashSet::new();
        let mut reported = HashSet::new();
        let mut is_first = Vec::new();
        for Entry { key, value } in entries.iter() {
            let is_new = seen.insert(&**key);
            if !is_new && !self.findings.is_full() && reported.insert(&**key) {
                let fault = self.findings.fault_at(value.position(), Trail::Key(trail, key), "duplicate key");
                fault.suggest("keep one of them, or merge the two");
            }
            is_first.push(is_new);
        }
        drop(seen);
        if is_first.contains(&false) {
            let all = mem::take(entries).into_iter().zip(is_first);
            *entries = all.filter(|(_, is_first)| *is_first).map(|(entry, _)| entry).collect();
        }
    }

    /// `None` if the text stays as it is.
    fn expand(&mut self, written: &str, position: Position, trail: &Trail) -> Option<Content> {
        if let Some(lookalike) = variables::lookalike(written) {
            let problem = format_args!("`{}` is taken as it is written", lookalike.written);
            self.findings.warning_at(position, trail, problem).suggest(lookalike.advice());
        }
        if !written.contains(VARIABLE_START) {
            return None;
        }
        let purpose = purpose(trail);
        let Expanded { text, has_variables, empty_variable } = match self.expander.expand(written, purpose) {
            Ok(expanded) => expanded,
            Err(refusal) => {
                self.findings.fault_at(position, trail, refusal.problem).suggest(refusal.suggestion);
                self.tally.is_incomplete = true;
                return None;
            }
        };
        if let Some(name) = empty_variable {
            let problem = format_args!("`${{env:{name}}}` is empty");
            let finding = if text.is_empty() {
                self.tally.is_incomplete = true;
                self.findings.fault_at(position, trail, problem)
            } else {
                self.findings.warning_at(position, trail, problem)
            };
            finding.suggest(format_args!("give {name} a value, or write ${{env:{name}:-}} if it may have none"));
        }
        if !has_variables {
            return Some(Content::Text(text.into()));
        }
        self.tally.has_variables = true;
        Some(Content::Expanded(Box::new(Expansion {
            written: written.into(),
            text,
            may_be_secret: purpose != Purpose::Shown,
        })))
    }

    /// A file that is in neither place keeps its name, and is reported where it is read.
    fn seek(&mut self, node: &mut Node, trail: &Trail) {
        let Some(directory) = self.directory else { return };
        let Some(name) = node.text() else { return };
        if !paths::is_in(directory, name) {
            return;
        }
        if (self.is_in_working_directory)(name) {
            return paths::warn_if_hidden(directory, node, trail, self.findings);
        }
        let Some(directory) = directory.to_str().map(|text| text.trim_end_matches('/')) else { return };
        match node.content_mut() {
            Content::Text(name) => *name = format!("{directory}/{name}").into(),
            Content::Expanded(expansion) => {
                expansion.text = format!("{directory}/{}", expansion.text);
                expansion.written = format!("{}/{}", escaped(directory), expansion.written);
            }
            _ => {}
        }
        self.tally.has_sought_paths = true;
    }
}

fn purpose(trail: &Trail) -> Purpose {
    let key = if let Trail::Item(list, _) = trail { list } else { trail };
    if ["store", "cluster", "sentinels"].iter().any(|name| key.is(&["bindings", name])) {
        Purpose::RedisUrl
    } else if paths::is_file_to_read(trail) || key.is(&["include"]) {
        Purpose::FileToRead
    } else {
        Purpose::Shown
    }
}
