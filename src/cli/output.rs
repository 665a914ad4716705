//! Writes to standard output.

use std::fmt::Display;
use std::io::{self, Write};

pub fn print(line: impl Display) -> io::Result<()> {
    ignore_broken_pipe(writeln!(io::stdout(), "{line}"))
}

/// A reader that has left, as `head` does, is not an error.
pub fn ignore_broken_pipe(written: io::Result<()>) -> io::Result<()> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}
