//! The predecessors of the records' file: `FILE.1` is the latest, then `FILE.2`, and so on.

use std::path::PathBuf;
use std::{fs, io};

use crate::config::Records;

/// Makes the file the latest predecessor.
pub fn rotate(settings: &Records) -> io::Result<()> {
    for number in (1..=predecessors(settings).len()).rev() {
        fs::rename(numbered(settings, number), numbered(settings, number + 1))?;
    }
    fs::rename(&settings.file, numbered(settings, 1))?;
    remove_excess(settings)
}

/// Removes the oldest, until the rest and a full file are within `total_bytes`.
pub fn remove_excess(settings: &Records) -> io::Result<()> {
    let mut total = settings.rotation_bytes();
    for (number, bytes) in (1..).zip(predecessors(settings)) {
        total += bytes;
        if total > settings.total_bytes {
            fs::remove_file(numbered(settings, number))?;
        }
    }
    Ok(())
}

/// Their sizes, the latest first. Gaps in their numbers, which a shipper that removes files leaves, are closed.
fn predecessors(settings: &Records) -> Vec<u64> {
    let mut sizes = Vec::new();
    for number in numbers(settings) {
        let path = numbered(settings, number);
        let Ok(found) = fs::metadata(&path) else { continue };
        let place = sizes.len() + 1;
        if place == number || fs::rename(&path, numbered(settings, place)).is_ok() {
            sizes.push(found.len());
        }
    }
    sizes
}

fn numbers(settings: &Records) -> Vec<usize> {
    let name = settings.file.file_name().unwrap_or_default().to_string_lossy();
    let number_of = |entry: fs::DirEntry| {
        let number = entry.file_name().to_str()?.strip_prefix(&*name)?.strip_prefix('.')?.parse().ok()?;
        (1..=Records::MAX_FILES as usize * 2).contains(&number).then_some(number)
    };
    let entries = fs::read_dir(settings.file.with_file_name(".")).into_iter().flatten().flatten();
    let mut numbers: Vec<usize> = entries.filter_map(number_of).collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

fn numbered(settings: &Records, number: usize) -> PathBuf {
    settings.file.with_added_extension(number.to_string())
}
