//! Makes a file into a document that can be pushed, and traces what a router says of that back to the file.

use std::path::Path;

use super::assembly::{Assembled, Provenance, assemble};
use super::faults::{Fault, Findings};
use super::places::undotted;
use super::tree::Variables;

pub struct Outgoing {
    assembled: Assembled,
    /// It holds no finding, but knows the files.
    blank: Findings,
}

impl Outgoing {
    /// `is_with_router` says whether the router finds a relative path in its own working directory.
    pub fn of_file(bytes: &[u8], path: &Path, is_with_router: &dyn Fn(&str) -> bool) -> Result<Outgoing, Vec<Fault>> {
        let mut findings = Findings::default();
        let assembled = assemble(bytes, Provenance::File(path), is_with_router, &mut findings);
        let blank = findings.for_same_files();
        let (faults, _) = findings.finish();
        match assembled {
            Some(assembled) if faults.is_empty() => Ok(Outgoing { assembled, blank }),
            _ => Err(faults),
        }
    }

    /// One line of JSON that needs no environment and no other file. `None` if the file's own text will do.
    pub fn to_json(&self) -> Option<String> {
        self.assembled.to_json(Variables::Expanded)
    }

    /// What a router says of `place` in `to_json`, with the file, the line and the variables as they are written.
    pub fn trace(&self, place: &str, message: &str) -> Option<Fault> {
        let mut findings = self.blank.for_same_files();
        findings.fault_with_suggestion(undotted(place), message);
        findings.finish().0.pop()
    }
}
