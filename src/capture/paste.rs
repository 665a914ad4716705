//! Hex as people paste it.

use super::recognition::starts_message;
use crate::wire::Header;

/// The runs of bytes in `text`. A blank line, a dump's offset 0, or a line that is a message of its own begins one.
pub fn blocks(text: &str) -> Result<Vec<Vec<u8>>, String> {
    let mut blocks: Vec<Vec<u8>> = Vec::new();
    let mut next_offset = None;
    for (number, written) in (1..).zip(text.lines()) {
        let line = bare(written);
        let (begins_block, bytes) = if let Some((offset, bytes)) = dump_line(line, next_offset) {
            next_offset = Some(offset + bytes.len());
            (offset == 0, bytes)
        } else {
            if !line.is_empty() {
                next_offset = None;
            }
            let bytes = plain_line(line).map_err(|problem| format!("line {number}: {problem}"))?;
            let is_blank = written.trim().is_empty();
            let before = blocks.last().map(Vec::as_slice).unwrap_or_default();
            (is_blank || is_new_message(&bytes, before), bytes)
        };
        match blocks.last_mut() {
            Some(last) if !begins_block => last.extend(bytes),
            _ => blocks.push(bytes),
        }
    }
    blocks.retain(|block| !block.is_empty());
    Ok(blocks)
}

/// Whether a line's bytes start a message, rather than go on with the block `before`.
fn is_new_message(bytes: &[u8], before: &[u8]) -> bool {
    let is_whole = Header::read(bytes).is_some_and(|header| header.length as usize == bytes.len());
    let follows_whole = Header::read(before).is_some_and(|header| header.length as usize <= before.len());
    starts_message(bytes) && (is_whole || follows_whole)
}

/// Without a comment, and without what surrounds the bytes in C or Markdown.
fn bare(line: &str) -> &str {
    let line = line.trim();
    if ["#", "//", "/*", "```"].iter().any(|start| line.starts_with(start)) {
        return "";
    }
    let code = line.split_once(" /*").map_or(line, |(code, _)| code);
    match code.split_once("= {") {
        Some((_, bytes)) if code.contains("char ") => bytes,
        _ => code,
    }
}

/// An offset, up to 16 bytes, and perhaps the same as text. The offset must be 0, or the one that is due.
pub fn dump_line(line: &str, due: Option<usize>) -> Option<(usize, Vec<u8>)> {
    let (first, rest) = match line.split_once(char::is_whitespace) {
        Some(parts) => parts,
        // A dump may end with its last offset alone.
        None if due.is_some() => (line, ""),
        None => return None,
    };
    let digits = first.trim_end_matches(':').trim_start_matches("0x");
    let offset = usize::from_str_radix(digits, 16).ok()?;
    let is_expected = offset == 0 || Some(offset) == due;
    if !is_expected || !(4..=8).contains(&digits.len()) {
        return None;
    }
    let before_text = rest.trim_start().split("   ").next()?;
    let mut bytes = Vec::new();
    for word in before_text.split_whitespace().map_while(|word| hex::decode(word).ok()) {
        if bytes.len() < 16 {
            bytes.extend(word);
        }
    }
    Some((offset, bytes))
}

pub fn plain_line(line: &str) -> Result<Vec<u8>, String> {
    let line = line.replace("\\x", " ");
    let mut bytes = Vec::new();
    for word in line.split(|letter: char| letter.is_whitespace() || ":,;-\"'`[]{}()\\".contains(letter)) {
        let digits = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
        let padded = if digits.len() == 1 { format!("0{digits}") } else { digits.into() };
        if let Some(letter) = digits.chars().find(|letter| !letter.is_ascii_hexdigit()) {
            return Err(format!("{letter:?} is not a hex digit"));
        }
        let decoded = hex::decode(padded).map_err(|_| "there is an odd number of hex digits")?;
        bytes.extend(decoded);
    }
    Ok(bytes)
}
