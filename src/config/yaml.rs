//! Builds a tree from a YAML parser's events. What an alias stands for is measured before it is copied.

mod messages;
mod scalars;

use std::collections::{HashMap, HashSet};

use serde_saphyr::granit_parser::{self, ErrorKind, Event, Marker, Parser, StrInput, Tag};

use super::text::MAX_DOCUMENT_BYTES;
use super::tree::{Content, Entry, MAX_NESTING, Node, SyntaxError};

/// Keys and values, in all the files of a document. What aliases expand to counts as well.
pub const MAX_NODES: usize = 4_000_000;
const MAX_TEXT_BYTES: usize = 2 * MAX_DOCUMENT_BYTES;

/// Other programs' tags, such as `!env`, are passed over. The line of each is given to `note_foreign_tag`.
pub fn parse(text: &str, max_nodes: usize, note_foreign_tag: &mut dyn FnMut(u32)) -> Result<Node, SyntaxError> {
    let mut builder = Builder {
        events: Parser::new_from_str_with_options(text, granit_parser::options! { emit_comments: false }),
        at: Marker::default(),
        anchors: HashMap::new(),
        built: Size::default(),
        anchored: Size::default(),
        deepest: 0,
        max_nodes,
        note_foreign_tag,
    };
    // Tools that join files leave documents with nothing in them.
    let mut document = Node::default();
    loop {
        match builder.next()? {
            Event::StreamEnd { .. } => return Ok(document),
            Event::DocumentStart { .. } => {
                let start = builder.at;
                let first = builder.next()?;
                let node = builder.node(first, 0)?;
                if document.is_null() {
                    document = node;
                } else if !node.is_null() {
                    builder.at = start;
                    return Err(builder.error(messages::explain(&ErrorKind::MultipleDocumentsUnsupported)));
                }
            }
            _ => {}
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Size {
    nodes: usize,
    text_bytes: usize,
}

impl Size {
    fn add(&mut self, more: Size) {
        self.nodes += more.nodes;
        self.text_bytes += more.text_bytes;
    }
}

struct Anchor {
    content: Content,
    size: Size,
    /// The levels below it.
    height: usize,
}

struct Builder<'a> {
    events: Parser<'a, StrInput<'a>>,
    /// Where the latest event began.
    at: Marker,
    anchors: HashMap<usize, Anchor>,
    built: Size,
    /// The copies in `anchors`.
    anchored: Size,
    /// The deepest level within the value that is being built.
    deepest: usize,
    max_nodes: usize,
    note_foreign_tag: &'a mut dyn FnMut(u32),
}

impl<'a> Builder<'a> {
    fn next(&mut self) -> Result<Event<'a>, SyntaxError> {
        loop {
            match self.events.next_event() {
                Some(Ok((Event::Anchor { .. }, _))) => {}
                Some(Ok((event, span))) => {
                    self.at = span.start;
                    return Ok(event);
                }
                Some(Err(error)) => {
                    self.at = *error.marker();
                    return Err(self.error(messages::explain(error.kind())));
                }
                None => return Err(self.error(messages::explain(&ErrorKind::ExpectedNodeContent))),
            }
        }
    }

    /// The value that begins with `event`.
    fn node(&mut self, event: Event<'a>, depth: usize) -> Result<Node, SyntaxError> {
        let line = self.at.line() as u32;
        let before = self.built;
        let deepest_outside = std::mem::take(&mut self.deepest);
        let anchor = event.anchor_id();
        let content = match event {
            Event::Alias { anchor_id, .. } => self.alias(anchor_id, depth)?,
            event => {
                let text_bytes = event.scalar().map_or(0, |(text, _)| text.len());
                self.count(Size { nodes: 1, text_bytes }, depth)?;
                self.content(&event, depth)?
            }
        };
        if let Some(id) = anchor {
            let size =
                Size { nodes: self.built.nodes - before.nodes, text_bytes: self.built.text_bytes - before.text_bytes };
            self.anchored.add(size);
            self.count(Size::default(), depth)?;
            self.anchors.insert(id, Anchor { content: content.clone(), size, height: self.deepest - depth });
        }
        self.deepest = self.deepest.max(deepest_outside);
        Ok(Node::new(content, line))
    }

    fn content(&mut self, event: &Event<'a>, depth: usize) -> Result<Content, SyntaxError> {
        let tag = event.tag().and_then(|tag| self.known_tag(tag));
        match (event, tag) {
            (Event::SequenceStart { .. }, _) => self.list(depth + 1),
            (Event::MappingStart { .. }, _) => self.object(depth + 1),
            (Event::Scalar { value, style, .. }, None) if style.is_plain() => Ok(scalars::of_plain(value)),
            (Event::Scalar { value, .. }, None | Some("str")) => Ok(Content::Text(value.as_ref().into())),
            (Event::Scalar { value, .. }, Some(tag)) => scalars::of_tagged(tag, value)
                .ok_or_else(|| self.error(("the value does not fit its tag", "remove the tag"))),
            _ => Err(self.error(messages::explain(&ErrorKind::UnknownAnchor))),
        }
    }

    /// The name of one of YAML's own tags.
    fn known_tag<'t>(&mut self, tag: &'t Tag) -> Option<&'t str> {
        match tag.parts() {
            ("", "!") | ("!", "") => Some("str"),
            ("tag:yaml.org,2002:", name) => Some(name),
            ("", whole) if let Some(name) = whole.strip_prefix("tag:yaml.org,2002:") => Some(name),
            _ => {
                (self.note_foreign_tag)(self.at.line() as u32);
                None
            }
        }
    }

    fn alias(&mut self, id: usize, depth: usize) -> Result<Content, SyntaxError> {
        let Some(Anchor { size, height, .. }) = self.anchors.get(&id) else {
            return Err(self.error(("an alias stands inside its own anchor", "remove it")));
        };
        self.count(*size, depth + height)?;
        Ok(self.anchors[&id].content.clone())
    }

    fn list(&mut self, depth: usize) -> Result<Content, SyntaxError> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                Event::SequenceEnd { .. } => return Ok(Content::List(items.into())),
                event => items.push(self.node(event, depth)?),
            }
        }
    }

    fn object(&mut self, depth: usize) -> Result<Content, SyntaxError> {
        let mut entries = Vec::new();
        let mut merged = Vec::new();
        loop {
            let event = self.next()?;
            if matches!(event, Event::MappingEnd { .. }) {
                return Ok(Content::Object(with_merged(entries, merged).into()));
            }
            let line = self.at.line() as u32;
            let is_merge = event.scalar().is_some_and(|(text, style)| text == "<<" && style.is_plain());
            let key = self.key(event, depth)?;
            let first = self.next()?;
            let value = self.node(first, depth)?;
            if !is_merge {
                entries.push(Entry { key, value: Node::new(value.into_content(), line) });
                continue;
            }
            let sources = value.into_items();
            if !sources.iter().all(|source| source.is_object() || source.is_null()) {
                let suggestion = "give it an alias of an object of keys, or a list of such aliases";
                return Err(self.error(("`<<` is not given keys to merge", suggestion)));
            }
            merged.extend(sources);
        }
    }

    /// A key is text, whatever it looks like.
    fn key(&mut self, event: Event<'a>, depth: usize) -> Result<Box<str>, SyntaxError> {
        let written: Option<Box<str>> = event.scalar().map(|(text, _)| text.into());
        let node = self.node(event, depth)?;
        match written.or_else(|| node.text().map(Box::from)) {
            Some(key) => Ok(key),
            None => Err(self.error(("a list or an object stands where a key should", "put the value in quotes"))),
        }
    }

    fn count(&mut self, size: Size, depth: usize) -> Result<(), SyntaxError> {
        self.built.add(size);
        self.deepest = self.deepest.max(depth);
        let problem = if depth > MAX_NESTING {
            return Err(self.error(SyntaxError::too_deep()));
        } else if self.built.nodes > self.max_nodes || self.anchored.nodes > MAX_NODES {
            format!("it passes the limit of {} million keys and values, with aliases expanded", MAX_NODES / 1_000_000)
        } else if self.built.text_bytes.max(self.anchored.text_bytes) > MAX_TEXT_BYTES {
            format!("it passes the limit of {} MiB of text, with aliases expanded", MAX_TEXT_BYTES >> 20)
        } else {
            return Ok(());
        };
        Err(self.error((problem, "move subscribers to a table, write JSON, or use fewer aliases if it has any")))
    }

    fn error(&self, (problem, suggestion): (impl Into<String>, &'static str)) -> SyntaxError {
        SyntaxError { line: self.at.line(), column: self.at.col() + 1, problem: problem.into(), suggestion }
    }
}

/// An object's own keys win over those that `<<` brings, and of those the earlier source's.
/// A key that one source repeats stays repeated, to be reported.
fn with_merged(mut entries: Vec<Entry>, sources: Vec<Node>) -> Vec<Entry> {
    if sources.is_empty() {
        return entries;
    }
    let mut given: HashSet<&str> = entries.iter().map(|entry| &*entry.key).collect();
    let mut brought = Vec::new();
    for source in &sources {
        brought.extend(source.entries().iter().filter(|entry| !given.contains(&*entry.key)).cloned());
        given.extend(source.entries().iter().map(|entry| &*entry.key));
    }
    entries.extend(brought);
    entries
}
