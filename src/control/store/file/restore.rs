//! Opens the file when the router starts, and reads its records back.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufReader, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::frames::{self, Fault};
use crate::store::Memory;
use crate::store::journal::Change;
use crate::time::Time;

const READ_BUFFER_BYTES: usize = 1 << 20;

/// A file that is locked and sound to its end.
pub struct Restored {
    /// Without symbolic links, as a rewritten file takes its place.
    pub(super) path: PathBuf,
    pub(super) file: File,
    /// 0 if it has no header yet.
    pub(super) bytes: u64,
    pub(super) torn_bytes: u64,
}

/// A file that cannot be read to its end is left as it is, and the router does not start.
pub fn restore(path: &Path, memory: &mut Memory, now: Time) -> Result<Restored, String> {
    read(path, memory, now).map_err(|fault| {
        let advice = match fault {
            Fault::Foreign => "; name another file".into(),
            Fault::Version(_) => "; use the release that wrote it, or move it away to start without bindings".into(),
            Fault::Damaged(sound) => format!(
                "; move it away to start without bindings, or cut a copy to {sound} bytes to have those that came before"
            ),
            Fault::Io(_) => String::new(),
        };
        format!("cannot use bindings.file {}: {fault}{advice}", path.display())
    })
}

/// Creates it if need be, for its owner alone, and keeps other routers from it.
pub(super) fn open_locked(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).mode(0o600).open(path)?;
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("it is not a plain file"));
    }
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(io::Error::other("another router is using it")),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

fn read(path: &Path, memory: &mut Memory, now: Time) -> Result<Restored, Fault> {
    let mut file = open_locked(path)?;
    let path = path.canonicalize()?;
    let bytes = frames::read(BufReader::with_capacity(READ_BUFFER_BYTES, &file), |mut payload| {
        while !payload.is_empty() {
            let Ok(change) = Change::read(&mut payload) else { return false };
            memory.restore(change, now);
        }
        true
    })?;
    let torn_bytes = file.metadata()?.len() - bytes;
    if torn_bytes > 0 {
        // A full disk has no room for the copy, and is no reason not to start.
        let _ = keep_torn_end(&mut file, bytes, &path);
        file.set_len(bytes)?;
    }
    file.seek(SeekFrom::Start(bytes))?;
    Ok(Restored { path, file, bytes, torn_bytes })
}

/// Damage at the very end cannot be told from a torn write, so what is cut off is not destroyed.
fn keep_torn_end(file: &mut File, start: u64, path: &Path) -> io::Result<()> {
    let mut copy = open_locked(&path.with_added_extension("torn"))?;
    copy.set_len(0)?;
    file.seek(SeekFrom::Start(start))?;
    io::copy(file, &mut copy).map(drop)
}
