//! Collects what is wrong with a document, each fault with its place as the author wrote it.
//!
//! Inside this module's callers a place is a JSON pointer, such as `/routes/2/pool`.

use std::collections::HashSet;
use std::fmt;
use std::rc::Rc;

use serde::Serialize;

use super::places::{Edits, child, dotted, steps};
use super::tree::{Node, Position};
use super::variables;
use super::written::Written;
use crate::dictionary::nearest;

const MAX_FAULTS: usize = 100;
const MAX_WARNINGS: usize = 100;
const MAX_TEXT_CHARS: usize = 600;
const GUESS: &str = "did you mean";

/// One thing that is wrong, or unwise, in a configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// The included file that the place and the line are in.
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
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
        Fault { file: None, place: place.into(), line: None, problem: problem.to_string(), suggestion: None }
    }

    pub(crate) fn suggest(&mut self, suggestion: impl fmt::Display) {
        self.suggestion = Some(printable(suggestion));
    }

    /// Suggests the candidate that `word` is probably a misspelling of, or else `otherwise`.
    pub(crate) fn suggest_nearest<'a>(&mut self, word: &str, known: impl Iterator<Item = &'a str>, otherwise: &str) {
        match nearest(word, known) {
            Some(meant) => self.suggest(format_args!("{GUESS} `{meant}`?")),
            None => self.suggest(otherwise),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{file}: ")?;
        }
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

struct Finding {
    fault: Fault,
    position: Position,
    /// It is about a value from the environment, which a guess at what was meant would give away.
    is_concealed: bool,
    /// It takes the place of any suggestion.
    advice: Option<String>,
}

#[derive(Default)]
pub struct Findings {
    faults: Vec<Finding>,
    warnings: Vec<Finding>,
    /// Those beyond the limit too.
    warning_count: usize,
    /// The oldest first.
    edits: Vec<Edits>,
    /// Places, as written, that were cut out for a fault, and all that hold them.
    damaged: HashSet<String>,
    written: Option<Rc<Written>>,
    /// The names of the included files, from number 1.
    included: Vec<String>,
}

impl Findings {
    pub fn fault(&mut self, place: impl fmt::Display, problem: impl fmt::Display) -> &mut Fault {
        if !self.is_full() {
            self.faults.push(self.locate(place, problem, false));
        }
        latest(&mut self.faults)
    }

    pub fn warning(&mut self, place: impl fmt::Display, problem: impl fmt::Display) -> &mut Fault {
        self.warning_count += 1;
        if self.warnings.len() <= MAX_WARNINGS {
            self.warnings.push(self.locate(place, problem, false));
        }
        latest(&mut self.warnings)
    }

    /// Whether looking for more faults is pointless.
    pub fn is_full(&self) -> bool {
        self.faults.len() > MAX_FAULTS
    }

    /// Whether part of `place` was cut out. Judging what is left would only repeat that fault.
    pub fn is_damaged(&self, place: impl fmt::Display) -> bool {
        !self.damaged.is_empty() && self.damaged.contains(&self.as_written(place))
    }

    /// How a place reads in a sentence.
    pub fn describe(&self, place: String) -> String {
        let mut steps = steps(&self.as_written(place));
        let node = self.written.as_ref().and_then(|written| written.find(&mut steps));
        let place = printable(dotted(&steps));
        match node.map(|node| node.position().file).filter(|_| !self.included.is_empty()) {
            Some(file) => format!("{place} of {}", self.name_of(file)),
            None => place,
        }
    }

    /// The faults and the warnings. The faults are in the order of the document.
    pub fn finish(mut self) -> (Vec<Fault>, Vec<Fault>) {
        let is_full = self.is_full();
        self.faults.truncate(MAX_FAULTS);
        self.faults.sort_by_key(|finding| finding.position);
        let written = self.written.as_deref();
        let mut faults = Vec::from_iter(self.faults.into_iter().map(|finding| finding.complete(written)));
        if is_full {
            faults.push(Fault::new("", format_args!("stopped looking after {MAX_FAULTS} faults")));
        }
        let mut warnings = Vec::from_iter(self.warnings.into_iter().map(|finding| finding.complete(written)));
        if self.warning_count > MAX_WARNINGS {
            warnings.truncate(MAX_WARNINGS - 1);
            let unlisted = self.warning_count - warnings.len();
            warnings.push(Fault::new("", format_args!("{unlisted} more warnings are left out")));
        }
        (faults, warnings)
    }

    /// `message` is the problem, and perhaps `; ` and a suggestion.
    pub(super) fn fault_with_suggestion(&mut self, place: impl fmt::Display, message: &str) {
        if !self.is_full() {
            self.faults.push(self.locate(place, message, true));
        }
    }

    /// For a file that is still being read. `place` is within that file.
    pub(super) fn fault_at(
        &mut self,
        position: Position,
        place: impl fmt::Display,
        problem: impl fmt::Display,
    ) -> &mut Fault {
        if !self.is_full() {
            self.faults.push(self.finding(position, &steps(&place.to_string()), problem));
        }
        latest(&mut self.faults)
    }

    pub(super) fn warning_at(
        &mut self,
        position: Position,
        place: impl fmt::Display,
        problem: impl fmt::Display,
    ) -> &mut Fault {
        self.warning_count += 1;
        if self.warnings.len() <= MAX_WARNINGS {
            self.warnings.push(self.finding(position, &steps(&place.to_string()), problem));
        }
        latest(&mut self.warnings)
    }

    pub(super) fn set_written(&mut self, written: Rc<Written>) {
        self.written = Some(written);
    }

    /// An empty one that places findings as this does.
    pub(super) fn for_same_files(&self) -> Findings {
        Findings { written: self.written.clone(), included: self.included.clone(), ..Findings::default() }
    }

    /// Gives the file its number.
    pub(super) fn note_included(&mut self, name: &str) -> u16 {
        self.included.push(printable(name));
        self.included.len() as u16
    }

    /// How a file reads in a sentence.
    pub(super) fn name_of(&self, file: u16) -> &str {
        self.included_name(file).unwrap_or("the main file")
    }

    pub(super) fn note_damaged(&mut self, parent: &str, step: &str) {
        self.note_cut(child(parent, step));
    }

    pub(super) fn note_cut(&mut self, place: impl fmt::Display) {
        let place = self.as_written(place);
        self.damaged.extend(place.match_indices('/').map(|(end, _)| place[..end].to_owned()));
        self.damaged.insert(place);
    }

    /// From now on, places are given as they are after these edits.
    pub(super) fn note_edits(&mut self, edits: Edits) {
        if !edits.is_empty() {
            self.edits.push(edits);
        }
    }

    fn locate(&self, place: impl fmt::Display, message: impl fmt::Display, has_suggestion: bool) -> Finding {
        let mut steps = steps(&self.as_written(place));
        let node = self.written.as_ref().and_then(|written| written.find(&mut steps));
        let plain = message.to_string();
        let mut message = plain.clone();
        if let Some(written) = &self.written {
            if let Some(node) = node {
                message = written.conceal(message, node);
            }
            message = written.conceal_secrets(message);
        }
        let parts = if has_suggestion { message.split_once("; ") } else { None };
        let problem = parts.map_or(message.as_str(), |(problem, _)| problem);
        let mut finding = self.finding(node.map(Node::position).unwrap_or_default(), &steps, problem);
        finding.fault.suggestion = parts.map(|(_, suggestion)| printable(suggestion));
        finding.is_concealed = message != plain;
        let lookalike = node.and_then(Node::written_text).and_then(variables::lookalike);
        finding.advice = lookalike.filter(|it| message.contains(it.written)).map(|it| it.advice());
        finding
    }

    fn finding(&self, position: Position, steps: &[String], problem: impl fmt::Display) -> Finding {
        let fault = Fault {
            file: self.included_name(position.file).map(String::from),
            place: printable(dotted(steps)),
            line: Some(position.line.into()).filter(|line| *line > 0),
            problem: printable(problem),
            suggestion: None,
        };
        Finding { fault, position, is_concealed: false, advice: None }
    }

    fn included_name(&self, file: u16) -> Option<&str> {
        self.included.get(usize::from(file).checked_sub(1)?).map(String::as_str)
    }

    fn as_written(&self, place: impl fmt::Display) -> String {
        self.edits.iter().rev().fold(place.to_string(), |place, edits| edits.undo(&place))
    }
}

impl Finding {
    fn complete(self, written: Option<&Written>) -> Fault {
        let mut fault = self.fault;
        if let Some(advice) = self.advice {
            fault.suggest(advice);
        } else if self.is_concealed && fault.suggestion.as_ref().is_some_and(|text| text.starts_with(GUESS)) {
            fault.suggest("check the variable's value");
        }
        if let Some(written) = written {
            fault.problem = printable(written.conceal_quoted(&fault.problem));
            fault.suggestion = fault.suggestion.map(|suggestion| printable(written.conceal_quoted(&suggestion)));
        }
        fault
    }
}

/// Beyond the limit it is one that is never listed, so a caller may always add a suggestion.
fn latest(findings: &mut [Finding]) -> &mut Fault {
    &mut findings.last_mut().expect("one has been added").fault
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
