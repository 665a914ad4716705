//! Places in the old files, and what the operator is told about them.

use std::fmt::{self, Display};
use std::rc::Rc;

const MAX_SHOWN_CHARS: usize = 300;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    file: Rc<str>,
    /// `None` for the file as a whole, as for a default that it leaves in force.
    line: Option<usize>,
}

impl Place {
    pub fn file(name: &str) -> Place {
        Place { file: printable(name).into(), line: None }
    }

    pub fn at(&self, line: usize) -> Place {
        Place { file: self.file.clone(), line: Some(line) }
    }

    pub fn error(&self, problem: impl Display) -> Error {
        Error(format!("{self}: {}", printable(&problem.to_string())))
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}: line {line}", self.file),
            None => f.write_str(&self.file),
        }
    }
}

/// Why nothing can be imported.
#[derive(Debug)]
pub struct Error(String);

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A setting that is not carried over, or not exactly.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Note {
    place: Place,
    setting: String,
    text: String,
}

impl Note {
    pub fn subject(&self) -> String {
        format!("{}: {}", self.place, self.setting)
    }

    pub fn text(&self) -> &str {
        &self.text
    }
}

impl Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.subject(), self.text)
    }
}

#[derive(Default)]
pub struct Notes(Vec<Note>);

impl Notes {
    pub fn add(&mut self, place: &Place, setting: &str, text: impl Display) {
        let text = escaped(&text.to_string());
        self.0.push(Note { place: place.clone(), setting: printable(setting), text });
    }

    /// By file and line.
    pub fn finish(mut self) -> Vec<Note> {
        self.0.sort();
        self.0.dedup();
        self.0
    }
}

/// Text from an old file, as one short line.
pub fn printable(text: &str) -> String {
    match text.char_indices().nth(MAX_SHOWN_CHARS) {
        Some((end, _)) => escaped(&text[..end]) + "...",
        None => escaped(text),
    }
}

/// Without what would end a comment or steer a terminal.
pub fn escaped(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        if character == ' ' || character.is_ascii_graphic() || character.is_alphanumeric() {
            line.push(character);
        } else {
            line.extend(character.escape_default());
        }
    }
    line
}
