//! Gathers the text of the old files, within bounds, from a `Machine` that does the I/O.

use std::path::{Path, PathBuf};

use super::notes::{Error, Notes, Place};
use super::tokens::{self, MAX_TOKENS, Token, Tokens};
use crate::config::{Tls, decode_text};

const MAX_FILES: usize = 5000;
const MAX_BYTES: usize = 16 << 20;
/// freeDiameter's own limit.
const MAX_INCLUDE_DEPTH: usize = 5;
/// Where its packages look for an extension's file.
const DEFAULT_FOLDER: &str = "/etc/freeDiameter";

/// What the import needs to know of the machine that it runs on.
pub trait Machine {
    /// The files that a shell pattern matches, in order.
    fn files(&self, pattern: &Path) -> Result<Vec<PathBuf>, String>;
    fn read(&self, path: &Path) -> Result<Vec<u8>, String>;
    /// The same for all paths to one file.
    fn identity(&self, path: &Path) -> PathBuf;
    fn absolute(&self, path: &Path) -> PathBuf;
    fn host_name(&self) -> String;
    /// Why the router could not start with these certificates.
    fn tls_fault(&self, tls: &Tls) -> Option<String>;
}

pub struct Sources<'a> {
    machine: &'a dyn Machine,
    main: &'a Path,
    /// The identities of the files that are being read, outermost first.
    open: Vec<PathBuf>,
    files: usize,
    bytes: usize,
}

impl<'a> Sources<'a> {
    pub fn new(machine: &'a dyn Machine, main: &'a Path) -> Sources<'a> {
        Sources { machine, main, open: Vec::new(), files: 0, bytes: 0 }
    }

    /// The main file's tokens, with those of its includes in their places.
    pub fn main_tokens(&mut self, notes: &mut Notes) -> Result<Tokens, Error> {
        let file = place_of(self.main);
        let mut all = Vec::new();
        self.append(self.main, &file, &mut all, notes)?;
        Ok(Tokens::new(all, &file))
    }

    fn append(
        &mut self,
        path: &Path,
        named_at: &Place,
        all: &mut Vec<(Token, Place)>,
        notes: &mut Notes,
    ) -> Result<(), Error> {
        let identity = self.machine.identity(path);
        if self.open.contains(&identity) {
            return Err(named_at.error(format_args!("the includes form a cycle through {}", path.display())));
        }
        if self.open.len() > MAX_INCLUDE_DEPTH {
            return Err(named_at.error(format_args!("includes are nested more than {MAX_INCLUDE_DEPTH} deep")));
        }
        let file = place_of(path);
        let mut own = Tokens::new(tokens::scan(&self.read(path, named_at)?, &file)?, &file);
        self.open.push(identity);
        while let Some(token) = own.take() {
            let place = own.place();
            if !matches!(&token, Token::Word(word) if word.eq_ignore_ascii_case("include")) {
                if all.len() == MAX_TOKENS {
                    return Err(tokens::too_many_tokens(&place));
                }
                all.push((token, place));
                continue;
            }
            let pattern = own.text()?;
            own.skip(';');
            let included = self.find(&pattern, &place, "include", notes)?;
            if included.is_empty() {
                notes.add(&place, "include", format_args!("no file here matches {pattern}, so none is imported"));
            }
            for path in included {
                self.append(&path, &place, all, notes)?;
            }
        }
        self.open.pop();
        Ok(())
    }

    /// The text of an extension's file, and its place. `None` if it is not there.
    pub fn extension_file(
        &mut self,
        written: &str,
        named_at: &Place,
        extension: &str,
        notes: &mut Notes,
    ) -> Result<Option<(String, Place)>, Error> {
        let Some(path) = self.find(written, named_at, extension, notes)?.into_iter().next() else { return Ok(None) };
        Ok(Some((self.read(&path, named_at)?, place_of(&path))))
    }

    /// A certificate's or key's path, in a form that holds from any working directory if the file is here.
    pub fn tls_path(&self, written: &str) -> PathBuf {
        let is_here = |path: &PathBuf| self.machine.files(path).is_ok_and(|files| files.contains(path));
        let found = [written.into(), self.beside_main(written)].into_iter().find(is_here);
        found.map_or(written.into(), |path| self.machine.absolute(&path))
    }

    /// freeDiameter's working directory is not known, and the files may be copies from another machine.
    fn find(&mut self, written: &str, at: &Place, setting: &str, notes: &mut Notes) -> Result<Vec<PathBuf>, Error> {
        self.files += 1;
        if self.files > MAX_FILES {
            return Err(too_many_files(at));
        }
        let path = Path::new(written);
        for pattern in [path.into(), self.beside_main(path), Path::new(DEFAULT_FOLDER).join(path)] {
            let found = self.machine.files(&pattern).map_err(|problem| at.error(problem))?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        let parts: Vec<_> = if path.is_absolute() { path.iter().collect() } else { Vec::new() };
        for start in 1..parts.len() {
            if parts[start].to_string_lossy().contains(['*', '?', '[']) {
                break;
            }
            let pattern = self.beside_main(PathBuf::from_iter(&parts[start..]));
            let mut found = self.machine.files(&pattern).map_err(|problem| at.error(problem))?;
            found.retain(|path| !self.open.contains(&self.machine.identity(path)));
            if !found.is_empty() {
                notes.add(at, setting, format_args!("{written} is not here, so {} is read", pattern.display()));
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    fn beside_main(&self, path: impl AsRef<Path>) -> PathBuf {
        self.main.parent().unwrap_or(Path::new("")).join(path)
    }

    fn read(&mut self, path: &Path, named_at: &Place) -> Result<String, Error> {
        let bytes = self.machine.read(path).map_err(|problem| named_at.error(problem))?;
        self.files += 1;
        self.bytes += bytes.len();
        if self.files > MAX_FILES {
            return Err(too_many_files(named_at));
        }
        if self.bytes > MAX_BYTES {
            return Err(named_at.error(format_args!("the files are larger than the limit of {} MiB", MAX_BYTES >> 20)));
        }
        // freeDiameter reads bytes, so comments may be in any 8-bit encoding.
        let text = decode_text(&bytes).or_else(|problem| match bytes.contains(&0) {
            true => Err(problem),
            false => decode_text(String::from_utf8_lossy(&bytes).as_bytes()),
        });
        text.map_err(|problem| place_of(path).error(problem))
    }
}

pub fn place_of(path: &Path) -> Place {
    Place::file(&path.to_string_lossy())
}

fn too_many_files(at: &Place) -> Error {
    at.error(format_args!("more than the limit of {MAX_FILES} files are sought or read"))
}
