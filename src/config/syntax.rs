//! Parses one file, JSON or YAML, into a tree.
//!
//! A file that holds a secret may be given by mistake. So nothing is quoted until a section of a configuration is seen.

use std::path::Path;
use std::sync::LazyLock;

use serde_json::Value;

use super::document::Document;
use super::faults::Findings;
use super::tree::{Node, Position, SyntaxError, VARIABLE_START};
use super::{json, yaml};

/// Settings of which every freeDiameter.conf has at least one.
const FREE_DIAMETER_KEYS: [&str; 7] =
    ["Identity", "Realm", "ListenOn", "TLS_Cred", "TLS_CA", "LoadExtension", "ConnectPeer"];

/// One file of a document.
pub struct File<'a> {
    pub text: &'a str,
    pub number: u16,
    /// A pushed or fetched document has none.
    pub path: Option<&'a Path>,
}

impl File<'_> {
    /// An object of keys, or null for an included file that is empty.
    pub fn parse(&self, max_yaml_nodes: usize, findings: &mut Findings) -> Option<Node> {
        let is_included = self.number > 0;
        let whole = Position { file: self.number, line: 0 };
        let parsed = if self.is_json() { json::parse(self.text) } else { self.parse_yaml(max_yaml_nodes, findings) };
        match parsed {
            Ok(tree) if has_a_section(&tree) => return Some(tree),
            Ok(tree) if is_included && says_nothing(&tree) => return Some(tree),
            _ if self.is_for_free_diameter() => {
                let fault = findings.fault_at(whole, "", "this is a configuration of freeDiameter");
                let path = self.path.unwrap_or(Path::new("FILE")).display();
                fault.suggest(format_args!("convert it with `ringroad import freediameter {path}`"));
            }
            Ok(_) if is_included => {
                let fault = findings.fault_at(whole, "", "the file has no section of a configuration");
                fault.suggest("start with a key such as `peers` or `routes`");
            }
            Ok(tree) if tree.is_object() => {
                let fault = findings.fault("", "the document has no section of a configuration");
                fault.suggest("start with the key `node`, and give it `host` and `realm`");
            }
            Ok(tree) if tree.is_null() => {
                findings.fault("", "the document is empty").suggest("give at least node.host and node.realm")
            }
            Ok(_) => findings.fault("", "the document is not an object of keys").suggest("start with the key `node`"),
            Err(error) => self.report(&error, findings),
        }
        None
    }

    fn parse_yaml(&self, max_nodes: usize, findings: &mut Findings) -> Result<Node, SyntaxError> {
        yaml::parse(self.text, max_nodes, &mut |line| {
            let position = Position { file: self.number, line };
            let warning = findings.warning_at(position, "", "a tag such as `!env` or `!include` has no effect");
            warning.suggest("use ${env:NAME} for a variable and the key `include` for a file, or remove the tag");
        })
    }

    /// Told by the content, as standard input and URLs have no file extension. A key without double quotes is YAML.
    pub fn is_json(&self) -> bool {
        let mut lines = self.text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        let first = lines.next().unwrap_or_default();
        let Some(rest) = first.strip_prefix('{') else { return first.starts_with('/') };
        let first_key = if rest.is_empty() { lines.next().unwrap_or_default() } else { rest.trim_start() };
        !first_key.starts_with(|letter: char| letter.is_ascii_alphabetic() || letter == '\'')
    }

    fn report(&self, error: &SyntaxError, findings: &mut Findings) {
        let SyntaxError { line, column, problem, suggestion } = error;
        if !self.is_json() && !begins_a_section(self.text) {
            let whole = Position { file: self.number, line: 0 };
            let problem = format_args!("not valid YAML at line {line}, column {column}");
            return findings.fault_at(whole, "", problem).suggest("a configuration starts with the key `node`");
        }
        let format = if self.is_json() { "JSON" } else { "YAML" };
        let position = Position { file: self.number, line: *line as u32 };
        let fault = findings.fault_at(position, "", format_args!("not valid {format}: {problem} (column {column})"));
        let faulty_line = self.text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
        // A parser may stumble only on the line after such a character.
        let mut nearby = self.text.lines().skip(line.saturating_sub(2)).take(2);
        if nearby.any(|line| line.contains(['\u{201c}', '\u{201d}', '\u{a0}'])) {
            fault.suggest("replace curly quotes and non-breaking spaces with plain ones");
        } else if faulty_line.starts_with("```") {
            fault.suggest("remove the lines of backticks, which belong to Markdown");
        } else if has_unquoted_variable_in_brackets(faulty_line, self.is_json()) {
            fault.suggest("put a value with a variable in quotes, as in \"${env:NAME}\"");
        } else {
            fault.suggest(suggestion);
        }
    }

    fn is_for_free_diameter(&self) -> bool {
        let mut keys = self.text.lines().filter_map(|line| line.split_once('=')).map(|(key, _)| key.trim());
        keys.any(|key| FREE_DIAMETER_KEYS.iter().any(|known| known.eq_ignore_ascii_case(key)))
    }
}

/// Between brackets, YAML takes a variable's own braces for an object's.
fn has_unquoted_variable_in_brackets(line: &str, is_json: bool) -> bool {
    let mut is_quoted = false;
    let mut is_in_brackets = is_json;
    for (offset, letter) in line.char_indices() {
        match letter {
            '"' | '\'' => is_quoted = !is_quoted,
            '{' | '[' if !is_quoted => is_in_brackets = true,
            '$' if !is_quoted && is_in_brackets && line[offset..].starts_with(VARIABLE_START) => return true,
            _ => {}
        }
    }
    false
}

fn says_nothing(tree: &Node) -> bool {
    let is_void = |key: &str, value: &Node| key == "version" || (value.is_null() && is_section(key));
    tree.is_null() || (tree.is_object() && tree.entries().iter().all(|entry| is_void(&entry.key, &entry.value)))
}

/// A password such as `admin: swordfish` has a section's key, but no more below it.
fn has_a_section(tree: &Node) -> bool {
    let mut sections = tree.entries().iter().filter(|entry| entry.value.is_object() || entry.value.is_list());
    sections.any(|entry| is_section(&entry.key)) || tree.get("include").is_some()
}

/// As `has_a_section`, for text that cannot be parsed.
fn begins_a_section(text: &str) -> bool {
    let mut entries = text.lines().filter_map(|line| line.split_once(':'));
    entries.any(|(key, rest)| {
        let has_more_below = rest.trim().is_empty() || rest.trim_start().starts_with(['{', '[', '#', '&', '!']);
        has_more_below && is_section(key.trim_matches([' ', '\t', '{', '"']))
    })
}

fn is_section(key: &str) -> bool {
    static SCHEMA: LazyLock<Value> = LazyLock::new(Document::schema);
    // Nearly every document begins with one of these two, so the schema is seldom made.
    key == "node" || key == "routing" || SCHEMA["properties"].get(key).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_comes_along_with_text_from_a_web_page_is_named() {
        for (text, told) in
            [("```yaml\nnode: {}\n```", "Markdown"), ("node:\n  host:\u{a0}a\n  realm: b", "non-breaking")]
        {
            let mut findings = Findings::default();
            assert!(File { text, number: 0, path: None }.parse(100, &mut findings).is_none());
            let (faults, _) = findings.finish();
            assert!(faults[0].to_string().contains(told), "{}", faults[0]);
        }
    }
}
