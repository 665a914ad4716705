//! Hex as people paste it.

use super::starts_message;
use crate::wire::Header;

/// The runs of bytes in `text`. A blank line, a dump's offset 0, or a line that is a message of its own begins one.
pub fn blocks(text: &str) -> Result<Vec<Vec<u8>>, String> {
    let (mut blocks, mut next_offset) = (vec![Vec::new()], None);
    for (number, line) in (1..).zip(text.lines()) {
        let (line, is_blank) = (bare(line), line.trim().is_empty());
        let dumped = dump_line(line, next_offset);
        next_offset =
            dumped.as_ref().map(|(offset, bytes)| offset + bytes.len()).or(next_offset.filter(|_| line.is_empty()));
        let (begins, bytes) = match dumped {
            Some((offset, bytes)) => (offset == 0, bytes),
            None => {
                let bytes = plain_line(line).map_err(|problem| format!("line {number}: {problem}"))?;
                let is_whole = Header::read(&bytes).is_some_and(|header| header.length as usize == bytes.len());
                let last_is_whole =
                    blocks.last().and_then(|last| Some(Header::read(last)?.length as usize <= last.len()));
                (is_blank || (starts_message(&bytes) && (is_whole || last_is_whole == Some(true))), bytes)
            }
        };
        match blocks.last_mut() {
            Some(last) if !begins => last.extend(bytes),
            _ => blocks.push(bytes),
        }
    }
    blocks.retain(|block| !block.is_empty());
    Ok(blocks)
}

/// Without a comment, and without what surrounds the bytes in C or Markdown.
fn bare(line: &str) -> &str {
    let line = line.trim();
    let is_aside = ["#", "//", "```"].iter().any(|start| line.starts_with(start));
    let code = line.split_once(" /*").map_or(line, |(code, _)| code);
    match code.split_once("= {") {
        _ if is_aside || line.starts_with("/*") => "",
        Some((_, bytes)) if code.contains("char ") => bytes,
        _ => code,
    }
}

/// An offset, up to 16 bytes, and perhaps the same as text. The offset must be 0, or the one that is due.
fn dump_line(line: &str, due: Option<usize>) -> Option<(usize, Vec<u8>)> {
    let (first, mut rest) = line.split_once(char::is_whitespace).or(due.map(|_| (line, "")))?;
    let digits = first.trim_end_matches(':').trim_start_matches("0x");
    let offset = usize::from_str_radix(digits, 16)
        .ok()
        .filter(|offset| (4..=8).contains(&digits.len()) && (*offset == 0 || Some(*offset) == due))?;
    rest = rest.trim_start();
    let mut bytes = Vec::new();
    for word in rest.split("   ").next()?.split_whitespace().map_while(|word| hex::decode(word).ok()) {
        if bytes.len() < 16 {
            bytes.extend(word);
        }
    }
    Some((offset, bytes))
}

fn plain_line(line: &str) -> Result<Vec<u8>, String> {
    let (line, mut bytes) = (line.replace("\\x", " "), Vec::new());
    for word in line.split(|letter: char| letter.is_whitespace() || ":,;-\"'`[]{}()\\".contains(letter)) {
        let digits = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
        let padded = if digits.len() == 1 { format!("0{digits}") } else { digits.into() };
        bytes.extend(hex::decode(padded).map_err(
            |_| match digits.chars().find(|letter| !letter.is_ascii_hexdigit()) {
                Some(letter) => format!("{letter:?} is not a hex digit"),
                None => "there is an odd number of hex digits".into(),
            },
        )?);
    }
    Ok(bytes)
}
