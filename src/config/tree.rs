//! A document as keys, lists and values, each with the file and the line that it stands on.
//!
//! A value takes 32 bytes, since a document within the limit may have 16 million.

use std::cell::Cell;

use serde::{Serialize, Serializer};
use serde_json::{Number, Value};

pub const MAX_NESTING: usize = 32;
/// How a variable begins. One more `$` before it makes it plain text.
pub const VARIABLE_START: &str = "${env:";

#[derive(Clone, Default)]
pub struct Node {
    content: Content,
    /// That of its key, if it has one.
    line: u32,
    file: u16,
    verdict: Cell<Verdict>,
    is_shortened: Cell<bool>,
}

#[derive(Clone, Default)]
pub enum Content {
    #[default]
    Null,
    Bool(bool),
    Number(Number),
    Text(Box<str>),
    Expanded(Box<Expansion>),
    List(Box<[Node]>),
    Object(Box<[Entry]>),
}

/// A text that has variables.
#[derive(Clone)]
pub struct Expansion {
    pub written: String,
    pub text: String,
    /// It stands in a key that takes a secret's variable, so no finding may have it, whatever that is about.
    pub may_be_secret: bool,
}

#[derive(Clone)]
pub struct Entry {
    pub key: Box<str>,
    pub value: Node,
}

/// What became of a value when it was read as its key's type.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Verdict {
    #[default]
    Unread,
    Sound,
    /// It has been reported, and is left out from now on.
    Faulty,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// 0 is the document itself. Included files count on in the order in which they are read.
    pub file: u16,
    /// From 1, or 0 for a file as a whole.
    pub line: u32,
}

/// How texts with variables are written out.
#[derive(Clone, Copy)]
pub enum Variables {
    AsWritten,
    Expanded,
}

impl Node {
    pub fn new(content: Content, line: u32) -> Node {
        Node { content, line, ..Node::default() }
    }

    pub fn content(&self) -> &Content {
        &self.content
    }

    pub fn content_mut(&mut self) -> &mut Content {
        &mut self.content
    }

    pub fn position(&self) -> Position {
        Position { file: self.file, line: self.line }
    }

    pub fn set_file(&mut self, file: u16) {
        self.file = file;
    }

    pub fn verdict(&self) -> Verdict {
        self.verdict.get()
    }

    pub fn set_verdict(&self, verdict: Verdict) {
        self.verdict.set(verdict);
    }

    /// Whether it is a list that has been reported as too long, of which only the start is read.
    pub fn is_shortened(&self) -> bool {
        self.is_shortened.get()
    }

    pub fn shorten(&self) {
        self.is_shortened.set(true);
    }

    pub fn is_null(&self) -> bool {
        matches!(self.content, Content::Null)
    }

    pub fn is_list(&self) -> bool {
        matches!(self.content, Content::List(_))
    }

    pub fn is_object(&self) -> bool {
        matches!(self.content, Content::Object(_))
    }

    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Text(text) => Some(text),
            Content::Expanded(expansion) => Some(&expansion.text),
            _ => None,
        }
    }

    /// A text with its variables in place of their values.
    pub fn written_text(&self) -> Option<&str> {
        match &self.content {
            Content::Expanded(expansion) => Some(&expansion.written),
            _ => self.text(),
        }
    }

    pub fn items(&self) -> &[Node] {
        if let Content::List(items) = &self.content { items } else { &[] }
    }

    pub fn entries(&self) -> &[Entry] {
        if let Content::Object(entries) = &self.content { entries } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries().iter().find(|entry| *entry.key == *key).map(|entry| &entry.value)
    }

    pub fn into_content(self) -> Content {
        self.content
    }

    /// A list's items. Any other value stands for a list of one.
    pub fn into_items(self) -> Vec<Node> {
        match self.content {
            Content::Null => Vec::new(),
            Content::List(items) => items.into(),
            _ => vec![self],
        }
    }

    pub fn remove(&mut self, key: &str) -> Option<Node> {
        let Content::Object(entries) = &mut self.content else { return None };
        let position = entries.iter().position(|entry| *entry.key == *key)?;
        let mut rest = Vec::from(std::mem::take(entries));
        let removed = rest.remove(position);
        *entries = rest.into();
        Some(removed.value)
    }

    /// Gives an object this key, in place of any that it has.
    pub fn set(&mut self, key: &str, value: impl Into<Node>) {
        self.remove(key);
        let Content::Object(entries) = &mut self.content else { return };
        let mut all = Vec::from(std::mem::take(entries));
        all.push(Entry { key: key.into(), value: value.into() });
        *entries = all.into();
    }

    /// One line of JSON. What only looks like a variable is escaped.
    pub fn to_json(&self, variables: Variables) -> String {
        serde_json::to_string(&AsJson { node: self, variables }).unwrap_or_default()
    }
}

impl From<Vec<Node>> for Node {
    fn from(items: Vec<Node>) -> Node {
        Node::new(Content::List(items.into()), 0)
    }
}

/// Keys whose value is null are left out.
impl From<Value> for Node {
    fn from(value: Value) -> Node {
        let content = match value {
            Value::Null => Content::Null,
            Value::Bool(value) => Content::Bool(value),
            Value::Number(number) => Content::Number(number),
            Value::String(text) => Content::Text(text.into()),
            Value::Array(items) => Content::List(items.into_iter().map(Node::from).collect()),
            Value::Object(keys) => {
                let given = keys.into_iter().filter(|(_, value)| !value.is_null());
                Content::Object(given.map(|(key, value)| Entry { key: key.into(), value: value.into() }).collect())
            }
        };
        Node::new(content, 0)
    }
}

/// How `text` is written so that nothing in it is taken for a variable.
pub fn escaped(text: &str) -> String {
    text.replace(VARIABLE_START, "$${env:")
}

struct AsJson<'a> {
    node: &'a Node,
    variables: Variables,
}

impl Serialize for AsJson<'_> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let below = |node| AsJson { node, variables: self.variables };
        match &self.node.content {
            Content::Null => output.serialize_unit(),
            Content::Bool(value) => output.serialize_bool(*value),
            Content::Number(number) => number.serialize(output),
            Content::Text(text) => output.serialize_str(&escaped(text)),
            Content::Expanded(expansion) => match self.variables {
                Variables::AsWritten => output.serialize_str(&expansion.written),
                Variables::Expanded => output.serialize_str(&escaped(&expansion.text)),
            },
            Content::List(items) => output.collect_seq(items.iter().map(below)),
            Content::Object(entries) => {
                output.collect_map(entries.iter().map(|entry| (escaped(&entry.key), below(&entry.value))))
            }
        }
    }
}

/// Why a text is not JSON or YAML.
pub struct SyntaxError {
    pub line: usize,
    pub column: usize,
    /// It quotes nothing of the text.
    pub problem: String,
    pub suggestion: &'static str,
}

impl SyntaxError {
    pub fn too_deep() -> (String, &'static str) {
        (format!("nested deeper than the limit of {MAX_NESTING} levels"), "look for brackets that are not closed")
    }
}
