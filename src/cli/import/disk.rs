//! The machine that the import runs on.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::regex::Regex;
use super::sources::Machine;
use crate::config::{Tls, read_bounded};
use crate::control::Config;

/// For one pattern.
const MAX_FOLDER_ENTRIES: usize = 100_000;
const MAX_MATCHING_STEPS: usize = 20_000_000;

pub struct Disk;

impl Machine for Disk {
    fn files(&self, pattern: &Path) -> Result<Vec<PathBuf>, String> {
        if pattern.is_file() {
            return Ok(vec![pattern.into()]);
        }
        let too_wide = || format!("{} leads through too many files", pattern.display());
        let mut found = vec![PathBuf::new()];
        let mut entries = 0;
        let mut steps = MAX_MATCHING_STEPS;
        for part in pattern {
            let Some(regex) = part.to_str().and_then(shell_pattern) else {
                for path in &mut found {
                    path.push(part);
                }
                continue;
            };
            let takes_hidden = part.as_encoded_bytes().starts_with(b".");
            for folder in std::mem::take(&mut found) {
                for name in names_in(&folder)? {
                    entries += 1;
                    if entries > MAX_FOLDER_ENTRIES {
                        return Err(too_wide());
                    }
                    let is_match = regex.is_found_in(&name, &mut steps).ok_or_else(too_wide)?;
                    if is_match && (takes_hidden || !name.starts_with('.')) {
                        found.push(folder.join(name));
                    }
                }
            }
        }
        // Reading a pipe or a device might never end.
        found.retain(|path| path.is_file());
        found.sort();
        Ok(found)
    }

    fn read(&self, path: &Path) -> Result<Vec<u8>, String> {
        File::open(path).and_then(read_bounded).map_err(|error| format!("cannot read {}: {error}", path.display()))
    }

    fn identity(&self, path: &Path) -> PathBuf {
        fs::canonicalize(path).unwrap_or_else(|_| path.into())
    }

    /// Links are kept, since certificates are often renewed by moving one.
    fn absolute(&self, path: &Path) -> PathBuf {
        std::path::absolute(path).unwrap_or_else(|_| path.into())
    }

    fn host_name(&self) -> String {
        rustix::system::uname().nodename().to_string_lossy().into()
    }

    fn tls_fault(&self, tls: &Tls) -> Option<String> {
        let mut paths = [&tls.certificate, &tls.key].into_iter().chain(&tls.ca);
        if let Some(missing) = paths.find(|path| !path.is_file() || path.to_str().is_none()) {
            return Some(format!("{} is not a file here", missing.display()));
        }
        let node = json!({"host": "import.invalid", "realm": "invalid"});
        let probe = json!({"node": node, "listen": [{"address": "127.0.0.1", "tls": tls}]});
        Some(Config::parse(probe.to_string()).err()?.faults().first()?.problem.clone())
    }
}

/// One more than the limit, at most.
fn names_in(folder: &Path) -> Result<Vec<String>, String> {
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    if !folder.is_dir() {
        return Ok(Vec::new());
    }
    let unreadable = |error| format!("cannot read {}: {error}", folder.display());
    let entries = fs::read_dir(folder).map_err(unreadable)?.take(MAX_FOLDER_ENTRIES + 1);
    entries.map(|entry| Ok(entry.map_err(unreadable)?.file_name().to_string_lossy().into())).collect()
}

/// `None` for a name with no `*`, `?` or `[...]`.
fn shell_pattern(part: &str) -> Option<Regex> {
    if !part.contains(['*', '?', '[']) {
        return None;
    }
    let mut regex = String::from("^");
    let mut is_in_set = false;
    for character in part.chars() {
        match character {
            '!' if is_in_set && regex.ends_with('[') => regex.push('^'),
            _ if is_in_set || character == '[' => {
                is_in_set = character != ']';
                regex.push(character);
            }
            '*' => regex.push_str(".*"),
            '?' => regex.push('.'),
            _ if "\\.^$+(){}|".contains(character) => regex.extend(['\\', character]),
            _ => regex.push(character),
        }
    }
    Regex::parse(&(regex + "$")).ok()
}
