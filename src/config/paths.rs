//! Finds the files that a document names: in the working directory, or else beside the file that names them.

use std::path::{self, Component, Path, PathBuf};

use super::faults::Findings;
use super::places::Trail;
use super::tree::Node;

/// Whether the key at `trail` names a file that is read. Those that the router creates are never sought.
pub fn is_file_to_read(trail: &Trail) -> bool {
    let Trail::Key(parent, key) = trail else { return false };
    let is_created = trail.is(&["records", "file"]) || trail.is(&["bindings", "file"]);
    let is_named_so = matches!(*key, "file" | "certificate" | "key" | "ca") || key.ends_with("_file");
    is_named_so && !is_created && !has_free_keys(parent)
}

/// Whether the keys of the object at `trail` are the author's own words.
pub fn has_free_keys(trail: &Trail) -> bool {
    trail.is(&["bindings", "ip_domains"])
}

/// Where `file` is. It is absolute, so that what is found there has one name from every working directory.
///
/// Links are left as they are where that is possible, since a deployment may point one elsewhere before a reload.
pub fn directory_of(file: &Path) -> Option<PathBuf> {
    let directory = path::absolute(file).ok()?.parent()?.to_owned();
    let goes_up = directory.components().any(|part| part == Component::ParentDir);
    if goes_up { directory.canonicalize().ok() } else { Some(directory) }
}

/// Whether `name` is a relative path of something in `directory`.
pub fn is_in(directory: &Path, name: &str) -> bool {
    !name.is_empty() && Path::new(name).is_relative() && directory.join(name).exists()
}

/// One that is there but cannot be looked at counts, so that it is reported rather than passed over.
pub fn is_in_working_directory(name: &str) -> bool {
    Path::new(name).try_exists().unwrap_or(Path::new(".").exists())
}

/// Warns if the path in `node` names one file in the working directory and another in `directory`.
/// A check and the service, started in different places, would then read different files.
pub fn warn_if_hidden(directory: &Path, node: &Node, trail: &Trail, findings: &mut Findings) {
    let Some(name) = node.text() else { return };
    let Ok(taken) = Path::new(name).canonicalize() else { return };
    if directory.join(name).canonicalize().is_ok_and(|beside| beside != taken) {
        let written = node.written_text().unwrap_or_default();
        let problem = format_args!("`{written}` is read from the working directory, not from beside this file");
        findings.warning_at(node.position(), trail, problem).suggest("remove one of the two, or give a full path");
    }
}
