//! Where the lines of `records` go: a file that is rotated, or a stream such as standard output or a pipe.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Access, access};

use super::rotation::{remove_excess, rotate};
use crate::config::Records;

const OWNER_ONLY: u32 = 0o600;

#[derive(Default)]
pub struct Destination {
    /// It stays open, as its reader would take a close for the end.
    stream: Option<File>,
    /// The sizes to which the rotated files were last held.
    sizes: Option<(u64, u64)>,
}

/// Says why the file could not be written, without creating it.
pub fn check_writable(settings: &Records) -> Result<(), String> {
    if settings.is_standard_output() {
        return Ok(());
    }
    let path = &settings.file;
    let check = |path: &Path| {
        access(path, Access::WRITE_OK)
            .map_err(|error| format!("cannot write records to {}: {}", path.display(), io::Error::from(error)))
    };
    match fs::metadata(path) {
        Ok(found) if found.is_dir() => return Err(format!("{} is a directory; name a file in it", path.display())),
        Ok(found) if !found.is_file() => return check(path),
        Ok(_) => check(path)?,
        Err(_) => {}
    }
    check(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))
}

impl Destination {
    /// Leaves in `lines` what has not been written.
    pub fn write(&mut self, lines: &mut &[u8], settings: &Records) -> io::Result<()> {
        if self.stream.is_none() {
            self.stream = open_stream(settings)?;
        }
        if let Some(stream) = &mut self.stream {
            return write_all(stream, lines).inspect_err(|_| self.stream = None);
        }
        let sizes = Some((settings.total_bytes, settings.rotation_bytes()));
        if self.sizes != sizes {
            remove_excess(settings)?;
            self.sizes = sizes;
        }
        loop {
            append_what_fits(lines, settings)?;
            if lines.is_empty() {
                return Ok(());
            }
            rotate(settings)?;
        }
    }
}

/// `None` for an ordinary file. A pipe's opening waits for its reader.
fn open_stream(settings: &Records) -> io::Result<Option<File>> {
    let path = &settings.file;
    if settings.is_standard_output() {
        return Ok(Some(io::stdout().as_fd().try_clone_to_owned()?.into()));
    }
    // A name such as /dev/stdout may lead to an ordinary file, but is not ours to rename.
    let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"].iter().any(|start| path.starts_with(start));
    if is_descriptor || fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return OpenOptions::new().append(true).open(path).map(Some);
    }
    Ok(None)
}

/// The file is opened each time, so that one which has been moved or removed is made anew.
fn append_what_fits(lines: &mut &[u8], settings: &Records) -> io::Result<()> {
    let mut file = OpenOptions::new().create(true).read(true).append(true).mode(OWNER_ONLY).open(&settings.file)?;
    let found = file.metadata()?;
    if found.mode() & 0o077 != 0 {
        file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
    }
    let mut length = found.len();
    let mut last = [b'\n'];
    if length > 0 {
        file.read_exact_at(&mut last, length - 1)?;
    }
    // A crash has cut a line short. It must not spoil the next.
    if last != [b'\n'] {
        file.write_all(b"\n")?;
        length += 1;
    }
    let room = settings.rotation_bytes().saturating_sub(length) as usize;
    let fitting = match whole_lines(&lines[..room.min(lines.len())]) {
        // A line that is longer than a whole file gets one to itself.
        [] if length == 0 => lines.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default(),
        fitting => fitting,
    };
    let mut rest = fitting;
    let outcome = write_all(&mut file, &mut rest);
    let written = whole_lines(&fitting[..fitting.len() - rest.len()]).len();
    *lines = &lines[written..];
    if outcome.is_err() {
        let _ = file.set_len(length + written as u64);
    }
    outcome
}

fn whole_lines(text: &[u8]) -> &[u8] {
    &text[..memchr::memrchr(b'\n', text).map_or(0, |end| end + 1)]
}

/// Leaves in `text` what has not been written.
fn write_all(file: &mut File, text: &mut &[u8]) -> io::Result<()> {
    while !text.is_empty() {
        match file.write(text) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(length) => *text = &text[length..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            // Whoever gave us standard output may have made it non-blocking.
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                let _ = poll(&mut [PollFd::new(file, PollFlags::OUT)], None);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
