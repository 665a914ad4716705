//! Turns a file's bytes into text, however an editor saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

pub const MAX_DOCUMENT_BYTES: usize = 32 << 20;

/// Reads one byte past the limit, so that `decode` can tell that it was passed.
pub fn read_bounded(input: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(MAX_DOCUMENT_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    File::open(path).and_then(read_bounded).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

pub fn read_text(path: &Path) -> Result<String, String> {
    decode(&read_file(path)?).map_err(|problem| format!("cannot read {}: {problem}", path.display()))
}

pub fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(format!("the document is larger than the limit of {} MiB", MAX_DOCUMENT_BYTES >> 20));
    }
    decode_any_length(bytes)
}

pub fn decode_any_length(bytes: &[u8]) -> Result<String, String> {
    let (encoding, bom_bytes) = encoding_of(bytes)?;
    let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[bom_bytes..]);
    // Old Mac editors end lines with CR alone, and DOS tools end files with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if has_errors {
        let valid_start = text.split('\u{fffd}').next().unwrap_or_default();
        let line = valid_start.split('\n').count();
        return Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()));
    }
    Ok(text)
}

/// Told from the first four bytes, with the length of any byte-order mark.
pub fn encoding_of(bytes: &[u8]) -> Result<(&'static Encoding, usize), String> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            Err("the file is UTF-32 or not text; save it as UTF-8".into())
        }
        // Without a byte-order mark, a first character in ASCII still shows that it is UTF-16.
        [_, 0, ..] => Ok((UTF_16LE, 0)),
        [0, _, ..] => Ok((UTF_16BE, 0)),
        _ => Ok(Encoding::for_bom(bytes).unwrap_or((UTF_8, 0))),
    }
}
