//! Collects what is wrong with a document, each fault with its place as the author wrote it.
//!
//! Inside this module's callers a place is a JSON pointer, such as `/routes/2/pool`.

use std::fmt::{self, Write};

use serde::Serialize;

use super::lines::LineIndex;
use crate::dictionary::nearest;

const MAX_FAULTS: usize = 100;
const MAX_TEXT_CHARS: usize = 600;

/// One thing that is wrong, or unwise, in a configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// The key, such as `routes[2].pool`. Empty for the document as a whole.
    pub place: String,
    /// The line in the document, from 1.
    pub line: Option<u64>,
    /// What is wrong.
    pub problem: String,
    /// What to try.
    pub suggestion: Option<String>,
}

impl Fault {
    /// For what no line of the document is to blame for.
    pub(crate) fn new(place: &str, problem: impl fmt::Display) -> Fault {
        Fault { place: place.into(), line: None, problem: problem.to_string(), suggestion: None }
    }

    pub(crate) fn suggest(&mut self, suggestion: impl fmt::Display) {
        self.suggestion = Some(printable(suggestion));
    }

    /// Suggests the candidate that `word` is probably a misspelling of, or else `otherwise`.
    pub(crate) fn suggest_nearest<'a>(&mut self, word: &str, known: impl Iterator<Item = &'a str>, otherwise: &str) {
        match nearest(word, known) {
            Some(meant) => self.suggest(format_args!("did you mean `{meant}`?")),
            None => self.suggest(otherwise),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        if !self.place.is_empty() {
            write!(f, "{}: ", self.place)?;
        }
        f.write_str(&self.problem)?;
        if let Some(suggestion) = &self.suggestion {
            write!(f, "; {suggestion}")?;
        }
        Ok(())
    }
}

/// A change made to the tree after it was read, which a place must be traced back through.
enum Edit {
    Removed { list: String, index: usize },
    Moved { from: String, to: String },
}

#[derive(Default)]
pub struct Findings {
    faults: Vec<Fault>,
    warnings: Vec<Fault>,
    edits: Vec<Edit>,
    /// Places, as written, that were cut out for a fault.
    damaged: Vec<String>,
    source: String,
}

impl Findings {
    pub fn fault(&mut self, place: impl fmt::Display, problem: impl fmt::Display) -> &mut Fault {
        self.faults.truncate(MAX_FAULTS);
        let fault = self.finding(place.to_string(), problem);
        self.faults.push_mut(fault)
    }

    pub fn warning(&mut self, place: impl fmt::Display, problem: impl fmt::Display) -> &mut Fault {
        self.warnings.truncate(MAX_FAULTS - 1);
        let warning = self.finding(place.to_string(), problem);
        self.warnings.push_mut(warning)
    }

    /// Whether looking for more faults is pointless.
    pub fn is_full(&self) -> bool {
        self.faults.len() > MAX_FAULTS
    }

    /// Whether part of `place` was cut out. Judging what is left would only repeat that fault.
    pub fn is_damaged(&self, place: impl fmt::Display) -> bool {
        if self.damaged.is_empty() {
            return false;
        }
        let place = self.as_written(place.to_string());
        self.damaged.iter().any(|cut| below(cut, &place).is_some())
    }

    /// How a place reads in a sentence.
    pub fn describe(&self, place: String) -> String {
        dotted(&steps(&self.as_written(place)))
    }

    /// The faults and the warnings, each in the order of the document.
    pub fn finish(mut self) -> (Vec<Fault>, Vec<Fault>) {
        let full = self.is_full();
        self.faults.truncate(MAX_FAULTS);
        if !self.faults.is_empty() || !self.warnings.is_empty() {
            let lines = LineIndex::of(&self.source);
            for finding in self.faults.iter_mut().chain(&mut self.warnings) {
                let steps = steps(&finding.place);
                finding.line = lines.line(&steps);
                finding.place = dotted(&steps);
            }
        }
        self.faults.sort_by_key(|fault| fault.line);
        if full {
            self.fault("", format_args!("stopped looking after {MAX_FAULTS} faults"));
        }
        (self.faults, self.warnings)
    }

    pub(super) fn set_source(&mut self, text: String) {
        self.source = text;
    }

    pub(super) fn note_damaged(&mut self, parent: &str, step: &str) {
        self.damaged.push(self.as_written(child(parent, step)));
    }

    pub(super) fn note_removed(&mut self, list: &str, index: usize) {
        self.edits.push(Edit::Removed { list: list.into(), index });
    }

    pub(super) fn note_moved(&mut self, from: impl Into<String>, to: impl Into<String>) {
        self.edits.push(Edit::Moved { from: from.into(), to: to.into() });
    }

    fn finding(&self, place: String, problem: impl fmt::Display) -> Fault {
        Fault { place: self.as_written(place), line: None, problem: printable(problem), suggestion: None }
    }

    fn as_written(&self, mut place: String) -> String {
        for edit in self.edits.iter().rev() {
            if let Some(earlier) = edit.undo(&place) {
                place = earlier;
            }
        }
        place
    }
}

impl Edit {
    fn undo(&self, place: &str) -> Option<String> {
        match self {
            Edit::Moved { from, to } => Some(format!("{from}{}", below(place, to)?)),
            Edit::Removed { list, index } => {
                let rest = below(place, list)?.strip_prefix('/')?;
                let (position, rest) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                let position = position.parse::<usize>().ok().filter(|position| position >= index)?;
                Some(format!("{list}/{}{rest}", position + 1))
            }
        }
    }
}

/// The rest of `place`, if it is `parent` or lies inside it.
fn below<'a>(place: &'a str, parent: &str) -> Option<&'a str> {
    place.strip_prefix(parent).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

pub(super) fn child(place: &str, step: impl fmt::Display) -> String {
    format!("{place}/{}", step.to_string().replace('~', "~0").replace('/', "~1"))
}

fn steps(place: &str) -> Vec<String> {
    place.split('/').skip(1).map(|step| step.replace("~1", "/").replace("~0", "~")).collect()
}

fn dotted(steps: &[String]) -> String {
    let mut path = String::new();
    for step in steps {
        let _ = match step.parse::<usize>() {
            Ok(index) => write!(path, "[{index}]"),
            Err(_) if path.is_empty() => write!(path, "{step}"),
            Err(_) => write!(path, ".{step}"),
        };
    }
    printable(path)
}

/// Findings quote the document, whose control characters must not reach a terminal or a log.
fn printable(text: impl fmt::Display) -> String {
    let mut shown = String::new();
    for letter in text.to_string().chars().take(MAX_TEXT_CHARS) {
        let is_invisible = letter.is_control() || (letter.is_whitespace() && letter != ' ');
        if is_invisible {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}
