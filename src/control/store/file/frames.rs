//! The file's format: a signature, the format version in 4 bytes, and then frames.
//!
//! A frame has its payload's length in 4 bytes, the payload's XXH3 in 8, the low 4 bytes of the XXH3 of those 12, and
//! then the payload, which is whole changes (`store::journal`). Numbers are little-endian.

use std::io::{self, BufRead, Read};

use bytes::{Buf, BufMut};
use xxhash_rust::xxh3::xxh3_64;

const SIGNATURE: &[u8] = b"Ringroad bindings\n";
const VERSION: u32 = 1;
const FRAME_HEADER_BYTES: usize = 16;
/// More than this after the last sound frame is no torn write, unless it is zeros.
const MAX_TORN_BYTES: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it is not a file of bindings")]
    Foreign,
    #[error("it is of format version {0}, which this release does not read")]
    Version(u32),
    #[error("it is damaged after byte {0}")]
    Damaged(u64),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub fn file_header() -> Vec<u8> {
    [SIGNATURE, &VERSION.to_le_bytes()].concat()
}

pub fn frame_header(payload: &[u8]) -> [u8; FRAME_HEADER_BYTES] {
    let mut header = [0; FRAME_HEADER_BYTES];
    let mut out = &mut header[..];
    out.put_u32_le(payload.len() as u32);
    out.put_u64_le(xxh3_64(payload));
    let check = xxh3_64(&header[..12]) as u32;
    header[12..].copy_from_slice(&check.to_le_bytes());
    header
}

/// The payload's length and checksum, if the header is sound.
fn read_frame_header(header: &[u8]) -> Option<(u64, u64)> {
    let mut fields = header;
    let length = fields.try_get_u32_le().ok()?;
    let checksum = fields.try_get_u64_le().ok()?;
    (fields.try_get_u32_le().ok()? == xxh3_64(&header[..12]) as u32).then_some((length.into(), checksum))
}

/// Gives `take` each payload, which says whether it could read that. Returns how many bytes are sound. What follows
/// them is a write that was never finished.
pub fn read(mut input: impl BufRead, mut take: impl FnMut(&[u8]) -> bool) -> Result<u64, Fault> {
    let mut header = Vec::new();
    let mut payload = Vec::new();
    let expected = file_header();
    read_up_to(&mut input, expected.len() as u64, &mut header)?;
    if header.len() < expected.len() && expected.starts_with(&header) {
        return Ok(0);
    }
    match header.strip_prefix(SIGNATURE).and_then(|mut version| version.try_get_u32_le().ok()) {
        Some(VERSION) => {}
        Some(version) => return Err(Fault::Version(version)),
        None => return Err(Fault::Foreign),
    }
    let mut sound = expected.len() as u64;
    loop {
        read_up_to(&mut input, FRAME_HEADER_BYTES as u64, &mut header)?;
        let Some((length, checksum)) = read_frame_header(&header) else {
            input.by_ref().take(MAX_TORN_BYTES).read_to_end(&mut header)?;
            let has_later_frame = header.windows(FRAME_HEADER_BYTES).any(|bytes| read_frame_header(bytes).is_some());
            return if !has_later_frame && is_only_zeros(input)? { Ok(sound) } else { Err(Fault::Damaged(sound)) };
        };
        read_up_to(&mut input, length, &mut payload)?;
        if (payload.len() as u64) < length {
            return Ok(sound);
        }
        if xxh3_64(&payload) != checksum {
            // After a loss of power, a file may be longer than what reached the disk.
            let is_unwritten = payload.ends_with(&[0; 8]) && is_only_zeros(input)?;
            return if is_unwritten { Ok(sound) } else { Err(Fault::Damaged(sound)) };
        }
        if !take(&payload) {
            return Err(Fault::Damaged(sound));
        }
        sound += FRAME_HEADER_BYTES as u64 + length;
    }
}

fn read_up_to(input: &mut impl Read, count: u64, buffer: &mut Vec<u8>) -> io::Result<()> {
    buffer.clear();
    input.take(count).read_to_end(buffer).map(drop)
}

fn is_only_zeros(input: impl BufRead) -> io::Result<bool> {
    for byte in input.bytes() {
        if byte? != 0 {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAYLOADS: [&[u8]; 3] = [b"the first payload", b"the second payload", b""];

    fn file() -> Vec<u8> {
        let frames = PAYLOADS.iter().flat_map(|payload| [&frame_header(payload)[..], payload].concat());
        file_header().into_iter().chain(frames).collect()
    }

    /// How many bytes are sound, and how many payloads were read.
    fn outcome(bytes: &[u8]) -> Result<(usize, usize), Fault> {
        let mut payloads = 0;
        let sound = read(bytes, |payload| {
            payloads += 1;
            payload == PAYLOADS[payloads - 1]
        })?;
        Ok((sound as usize, payloads))
    }

    #[test]
    fn a_file_that_is_cut_anywhere_gives_its_whole_frames() {
        let file = file();
        let ends = [(0, 0), (22, 0), (55, 1), (89, 2), (105, 3)];
        for length in 0..=file.len() {
            let expected = ends.into_iter().rfind(|(end, _)| *end <= length).unwrap();
            assert_eq!(outcome(&file[..length]).unwrap(), expected, "{length}");
        }
    }

    #[test]
    fn zeros_or_a_little_rubbish_at_the_end_are_a_torn_write() {
        let file = file();
        assert_eq!(outcome(&[&file[..75], &vec![0; 3 << 20]].concat()).unwrap(), (55, 1));
        assert_eq!(outcome(&[&file[..], &[7; 100]].concat()).unwrap(), (105, 3));
        assert!(matches!(outcome(&[file, vec![7; 3 << 20]].concat()), Err(Fault::Damaged(105))));
    }

    #[test]
    fn a_change_of_any_byte_before_the_last_frame_is_a_fault() {
        for position in 0..89 {
            let mut file = file();
            file[position] ^= 0x10;
            match (position, outcome(&file)) {
                (..18, Err(Fault::Foreign)) | (18..22, Err(Fault::Version(_))) => {}
                (22..55, Err(Fault::Damaged(22))) | (55.., Err(Fault::Damaged(55))) => {}
                (_, other) => panic!("byte {position}: {other:?}"),
            }
        }
    }
}
