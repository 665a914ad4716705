//! Writes a commented YAML document, in which text from the old files stays text.

use std::fmt::{Display, Write};

use serde_json::Value;

use super::notes::escaped;

const WIDTH: usize = 116;

#[derive(Default)]
pub struct Yaml(String);

/// An element of a list of objects.
#[derive(Default)]
pub struct Item {
    comments: Vec<String>,
    keys: Vec<Key>,
}

struct Key {
    name: &'static str,
    value: Value,
    is_in_force: bool,
}

impl Item {
    pub fn comment(&mut self, text: impl Display) {
        self.comments.push(text.to_string());
    }

    pub fn set(&mut self, name: &'static str, value: impl Into<Value>) {
        self.set_if(true, name, value);
    }

    /// A key that is not in force is written as a comment.
    pub fn set_if(&mut self, is_in_force: bool, name: &'static str, value: impl Into<Value>) {
        self.keys.push(Key { name, value: value.into(), is_in_force });
    }

    fn is_in_force(&self) -> bool {
        self.keys.iter().any(|key| key.is_in_force)
    }
}

impl Yaml {
    pub fn finish(self) -> String {
        self.0
    }

    pub fn blank_line(&mut self) {
        self.0.push('\n');
    }

    /// Each line begins with `lead`, which has the `#`.
    pub fn comment(&mut self, lead: &str, text: &str) {
        let mut line = String::from(lead);
        for word in escaped(text).replace("${", "$ {").split(' ') {
            if line.len() > lead.len() && line.len() + word.len() >= WIDTH {
                self.line(&line);
                line.truncate(lead.len());
            }
            line.push(' ');
            line.push_str(word);
        }
        self.line(line.trim_end());
    }

    pub fn object(&mut self, name: &str, item: &Item) {
        self.blank_line();
        self.line(&format!("{name}:"));
        self.item(item, "  ", "  ");
    }

    pub fn list(&mut self, name: &str, items: &[Item]) {
        self.blank_line();
        let is_empty = !items.iter().any(Item::is_in_force);
        self.line(&format!("{name}:{}", if is_empty { " []" } else { "" }));
        for item in items {
            self.item(item, "  - ", "    ");
        }
    }

    fn item(&mut self, item: &Item, first_lead: &str, lead: &str) {
        for comment in &item.comments {
            self.comment("  #", comment);
        }
        for (index, key) in item.keys.iter().enumerate() {
            let own_lead = if index == 0 { first_lead } else { lead };
            let text = format!("{own_lead}{}: {}", key.name, flow(&key.value));
            match &key.value {
                _ if !key.is_in_force => self.line(&format!("  # {}", &text[2..])),
                Value::Array(values) if text.len() > WIDTH => {
                    self.line(&format!("{own_lead}{}:", key.name));
                    for value in values {
                        self.line(&format!("{lead}  - {}", flow(value)));
                    }
                }
                _ => self.line(&text),
            }
        }
    }

    fn line(&mut self, text: &str) {
        self.0.push_str(text);
        self.0.push('\n');
    }
}

fn flow(value: &Value) -> String {
    match value {
        Value::String(text) => scalar(text),
        Value::Array(values) => format!("[{}]", Vec::from_iter(values.iter().map(flow)).join(", ")),
        Value::Object(entries) => {
            let entries: Vec<_> = entries.iter().map(|(key, value)| format!("{key}: {}", flow(value))).collect();
            format!("{{{}}}", entries.join(", "))
        }
        other => other.to_string(),
    }
}

fn scalar(text: &str) -> String {
    let is_simple = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    let reserved = ["true", "false", "null", "yes", "no", "on", "off", "y", "n", "nan", "inf", "infinity"];
    let is_word = text.starts_with(|first: char| first.is_ascii_alphabetic())
        && !reserved.iter().any(|word| word.eq_ignore_ascii_case(text));
    let is_duration = text.strip_suffix('s').is_some_and(|rest| rest.trim_end_matches('m').parse::<u32>().is_ok());
    if is_simple && (is_word || is_duration) {
        return text.into();
    }
    let mut quoted = String::from('"');
    for character in text.chars() {
        let _ = match character {
            '"' | '\\' => write!(quoted, "\\{character}"),
            ' '..='~' => write!(quoted, "{character}"),
            _ => write!(quoted, "\\U{:08X}", u32::from(character)),
        };
    }
    quoted + "\""
}
