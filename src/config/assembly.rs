//! Makes one tree of a document and the files that it includes.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::faults::Findings;
use super::merge::merge;
use super::places::Trail;
use super::preparation::{Preparation, Tally};
use super::text::{self, MAX_DOCUMENT_BYTES};
use super::tree::{Node, Position, VARIABLE_START, Variables};
use super::variables::Expander;
use super::written::Written;
use super::{paths, syntax, yaml};

const MAX_INCLUDED_FILES: usize = 1000;
const MAX_INCLUDE_DEPTH: usize = 8;

/// Where a document comes from, which decides what it may reach.
#[derive(Clone, Copy)]
pub enum Provenance<'a> {
    /// It may take variables, include other files, and name files beside it.
    File(&'a Path),
    /// Pushed, fetched or handed to the library. It may do none of that.
    Elsewhere,
    /// The text of an `Assembled`. Only its variables are still to be expanded.
    Kept,
}

pub struct Assembled {
    written: Rc<Written>,
    /// Of all its files.
    bytes: usize,
    /// It includes files, or names some beside it.
    depends_on_directory: bool,
    has_variables: bool,
}

impl Assembled {
    pub fn tree(&self) -> &Node {
        self.written.tree()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// A text that means the same wherever it is kept, and whatever becomes of the included files.
    /// `None` if the document's own text does.
    pub fn to_json(&self, variables: Variables) -> Option<String> {
        let needs_expanding = self.has_variables && matches!(variables, Variables::Expanded);
        (self.depends_on_directory || needs_expanding).then(|| self.tree().to_json(variables))
    }
}

/// `is_in_working_directory` is asked about the working directory of whoever will read the files that are named.
pub fn assemble(
    bytes: &[u8],
    provenance: Provenance,
    is_in_working_directory: &dyn Fn(&str) -> bool,
    findings: &mut Findings,
) -> Option<Assembled> {
    let expander = match provenance {
        Provenance::File(_) | Provenance::Kept => Expander::of_environment(MAX_DOCUMENT_BYTES),
        Provenance::Elsewhere => Expander::refusing(),
    };
    let mut assembly = Assembly {
        tree: Node::default(),
        bytes: bytes.len(),
        yaml_nodes: 0,
        has_includes: false,
        seen: Vec::new(),
        open: Vec::new(),
        expander,
        tally: Tally::default(),
        is_in_working_directory,
        findings,
    };
    let (text, file) = match provenance {
        Provenance::File(path) => (text::decode(bytes), Some(FileName { path: path.into(), shown: path.into() })),
        Provenance::Elsewhere => (text::decode(bytes), None),
        // As JSON, with its aliases expanded, it may have outgrown the limit.
        Provenance::Kept => (text::decode_any_length(bytes), None),
    };
    assembly.add(text, 0, file.as_ref());
    let Assembly { tree, bytes, has_includes, tally, findings, .. } = assembly;
    if tally.is_incomplete {
        return None;
    }
    let written = Rc::new(Written::new(tree, tally.has_variables));
    findings.set_written(written.clone());
    let depends_on_directory = has_includes || tally.has_sought_paths;
    Some(Assembled { written, bytes, depends_on_directory, has_variables: tally.has_variables })
}

struct FileName {
    path: PathBuf,
    /// With its variables as they are written.
    shown: PathBuf,
}

struct Assembly<'a> {
    tree: Node,
    bytes: usize,
    yaml_nodes: usize,
    has_includes: bool,
    /// The real paths of the files that have been included.
    seen: Vec<PathBuf>,
    /// Those of the files whose includes are still being read.
    open: Vec<PathBuf>,
    expander: Expander,
    tally: Tally,
    is_in_working_directory: &'a dyn Fn(&str) -> bool,
    findings: &'a mut Findings,
}

impl Assembly<'_> {
    /// A file's own keys come first, and then each included file's in turn.
    fn add(&mut self, text: Result<String, String>, number: u16, name: Option<&FileName>) {
        let Some(mut tree) = self.parse(text, number, name) else {
            self.tally.is_incomplete = true;
            return;
        };
        let include = tree.remove("include");
        if number > 0 {
            // It is for editors, and each file gives its own way to the schema.
            tree.remove("$schema");
        }
        merge(&mut self.tree, tree, &Trail::Top, self.findings);
        let Some(include) = include else { return };
        let place = Trail::Key(&Trail::Top, "include");
        let Some(name) = name else {
            let problem = "it works only in a file, not in a pushed or fetched document";
            return self.refuse(
                include.position(),
                &place,
                problem,
                "put the other files' keys in the document itself",
            );
        };
        self.has_includes = true;
        let real_path = name.path.canonicalize().unwrap_or_else(|_| name.path.clone());
        self.open.push(real_path);
        for (index, item) in include.into_items().iter().enumerate() {
            if !self.findings.is_full() {
                self.include(item, &Trail::Item(&place, index), name);
            }
        }
        self.open.pop();
    }

    fn parse(&mut self, text: Result<String, String>, number: u16, name: Option<&FileName>) -> Option<Node> {
        let text = match text {
            Ok(text) => text,
            Err(problem) => {
                self.findings.fault_at(Position { file: number, line: 0 }, "", problem);
                return None;
            }
        };
        let file = syntax::File { text: &text, number, path: name.map(|name| &*name.shown) };
        let mut tree = file.parse(yaml::MAX_NODES.saturating_sub(self.yaml_nodes), self.findings)?;
        let nodes_before = self.tally.nodes;
        let directory = name.and_then(|name| paths::directory_of(&name.path));
        let mut preparation = Preparation {
            file: number,
            directory: directory.as_deref(),
            is_in_working_directory: self.is_in_working_directory,
            expander: &mut self.expander,
            tally: &mut self.tally,
            findings: self.findings,
        };
        preparation.prepare(&mut tree, &Trail::Top);
        if !file.is_json() {
            self.yaml_nodes += self.tally.nodes - nodes_before;
        }
        Some(tree)
    }

    fn include(&mut self, item: &Node, place: &Trail, parent: &FileName) {
        let (Some(given), Some(written)) = (item.text(), item.written_text()) else {
            return self.refuse(item.position(), place, "expected the name of a file", "write it as text");
        };
        if self.tally.is_incomplete && given.contains(VARIABLE_START) {
            // Its variable has been reported.
            return;
        }
        if let Some(directory) = paths::directory_of(&parent.path) {
            paths::warn_if_hidden(&directory, item, place, self.findings);
        }
        let name = parent.seek(given, written);
        match self.read(&name) {
            Ok(bytes) => {
                let number = self.findings.note_included(&name.shown.to_string_lossy());
                self.add(text::decode(&bytes), number, Some(&name));
            }
            Err((problem, suggestion)) => self.refuse(item.position(), place, &problem, suggestion),
        }
    }

    /// An error is the problem, and a suggestion.
    fn read(&mut self, name: &FileName) -> Result<Vec<u8>, (String, &'static str)> {
        let shown = name.shown.display();
        let unread = |error| {
            (format!("cannot read {shown}: {error}"), "name each file, in the working directory or beside this one")
        };
        let real_path = name.path.canonicalize().map_err(unread)?;
        if self.open.contains(&real_path) {
            return Err((format!("{shown} would include itself"), "remove one `include` of the cycle"));
        }
        if self.seen.contains(&real_path) {
            return Err((format!("{shown} is already included"), "list each file once"));
        }
        if self.open.len() > MAX_INCLUDE_DEPTH {
            let problem = format!("files include each other deeper than the limit of {MAX_INCLUDE_DEPTH} levels");
            return Err((problem, "list them in the main file"));
        }
        if self.seen.len() >= MAX_INCLUDED_FILES {
            return Err((format!("more than the limit of {MAX_INCLUDED_FILES} files are included"), "join some"));
        }
        // Opening a pipe could hold up every later change.
        if !real_path.is_file() {
            return Err((format!("{shown} is not a plain file"), "name each file"));
        }
        let bytes = std::fs::File::open(&real_path).and_then(text::read_bounded).map_err(unread)?;
        self.seen.push(real_path);
        self.bytes += bytes.len();
        if self.bytes > MAX_DOCUMENT_BYTES || self.tally.text_bytes > 2 * MAX_DOCUMENT_BYTES {
            let problem =
                format!("with {shown}, the files are larger than the limit of {} MiB", MAX_DOCUMENT_BYTES >> 20);
            return Err((problem, "move subscribers to a table"));
        }
        Ok(bytes)
    }

    fn refuse(&mut self, position: Position, place: &Trail, problem: &str, suggestion: &str) {
        self.findings.fault_at(position, place, problem).suggest(suggestion);
        self.tally.is_incomplete = true;
    }
}

impl FileName {
    /// The file that this one includes as `given`.
    fn seek(&self, given: &str, written: &str) -> FileName {
        let directory = self.path.parent().unwrap_or(Path::new(""));
        if paths::is_in(directory, given) && !paths::is_in_working_directory(given) {
            FileName { path: directory.join(given), shown: self.shown.with_file_name(written) }
        } else {
            FileName { path: given.into(), shown: written.into() }
        }
    }
}
