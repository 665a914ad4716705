//! Edits to a package's sample settings.

use std::path::{Path, PathBuf};

use super::program::packaged;

/// An edit that finds nothing to change fails, so that a new release's sample cannot keep an address unnoticed.
pub struct Sample {
    source: PathBuf,
    text: String,
}

impl Sample {
    pub fn read(path: &str) -> Sample {
        let source = packaged(path);
        let text = std::fs::read_to_string(&source).unwrap();
        Sample { source, text }
    }

    #[track_caller]
    pub fn replace(mut self, old: &str, new: &str) -> Sample {
        assert!(self.text.contains(old), "{} lacks `{old}`", self.source.display());
        self.text = self.text.replace(old, new);
        self
    }

    /// Puts `new` in place of each line that has `part`, comments aside.
    #[track_caller]
    pub fn replace_lines(self, part: &str, new: &str) -> Sample {
        self.edit_lines(part, |_| new.into())
    }

    #[track_caller]
    pub fn remove_lines(self, part: &str) -> Sample {
        self.replace_lines(part, "")
    }

    /// Puts `new` in place of the text from `start` up to, but not including, `end`.
    #[track_caller]
    pub fn replace_between(mut self, start: &str, end: &str, new: &str) -> Sample {
        let (Some(from), Some(to)) = (self.text.find(start), self.text.find(end)) else {
            panic!("{} lacks `{start}` or `{end}`", self.source.display());
        };
        self.text.replace_range(from..to, new);
        self
    }

    /// Adds a line after each that has `part`, comments aside.
    #[track_caller]
    pub fn insert_after(self, part: &str, new: &str) -> Sample {
        self.edit_lines(part, |line| format!("{line}\n{new}"))
    }

    pub fn append(mut self, line: &str) -> Sample {
        self.text += &format!("\n{line}\n");
        self
    }

    pub fn write(self, path: impl AsRef<Path>) {
        std::fs::write(path, self.text).unwrap();
    }

    #[track_caller]
    fn edit_lines(mut self, part: &str, edit: impl Fn(&str) -> String) -> Sample {
        let fits = |line: &str| line.contains(part) && !is_comment(line);
        assert!(self.text.lines().any(fits), "{} has no line with `{part}`", self.source.display());
        let lines: Vec<_> = self.text.lines().map(|line| if fits(line) { edit(line) } else { line.into() }).collect();
        self.text = lines.join("\n") + "\n";
        self
    }
}

/// Kamailio's directives begin with `#!`.
fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    line.starts_with('#') && !line.starts_with("#!")
}
