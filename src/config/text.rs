//! Turns a file's bytes into text, however an editor saved it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

pub const MAX_DOCUMENT_BYTES: usize = 32 << 20;

pub fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(format!("the document is larger than the limit of {} MiB", MAX_DOCUMENT_BYTES >> 20));
    }
    let (encoding, mark) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err("the file is UTF-32 or not text; save it as UTF-8".into());
        }
        // Without a byte-order mark, a first character in ASCII still gives UTF-16 away.
        [_, 0, ..] => (UTF_16LE, 0),
        [0, _, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(bytes).unwrap_or((UTF_8, 0)),
    };
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // Old Mac editors end lines with CR alone, and DOS tools end files with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n");
    if damaged {
        let line = text.split('\u{fffd}').next().unwrap_or_default().split('\n').count();
        return Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()));
    }
    Ok(text)
}
