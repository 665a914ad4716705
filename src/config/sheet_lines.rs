//! Gives the CSV reader lines that all end in LF, and bounds what it reads.

use std::io::{self, Read};

use super::text::MAX_DOCUMENT_BYTES;

const MAX_TEXT_BYTES: u64 = 8 << 30;
/// The CSV reader holds a whole record, and an open quote makes one of the rest of the file.
const MAX_RECORD_BYTES: usize = MAX_DOCUMENT_BYTES;
/// DOS tools end files with it.
const CTRL_Z: u8 = 0x1a;

pub struct Lines<R> {
    text: R,
    text_bytes: u64,
    record_bytes: usize,
    follows_cr: bool,
    progress: Progress,
}

#[derive(PartialEq)]
enum Progress {
    InText,
    /// The LF that is added to the last line has been read.
    AfterText,
    Ended,
}

impl<R: Read> Lines<R> {
    pub fn new(text: R) -> Lines<R> {
        Lines { text, text_bytes: 0, record_bytes: 0, follows_cr: false, progress: Progress::InText }
    }

    pub fn begin_record(&mut self) {
        self.record_bytes = 0;
    }

    /// Whether a read has found nothing more.
    pub fn has_ended(&self) -> bool {
        self.progress == Progress::Ended
    }

    fn check_bounds(&self) -> io::Result<()> {
        let problem = if self.record_bytes > MAX_RECORD_BYTES {
            format!("the row is longer than {} MiB, or a cell's quote is never closed", MAX_RECORD_BYTES >> 20)
        } else if self.text_bytes > MAX_TEXT_BYTES {
            format!("the file is larger than the limit of {} GiB", MAX_TEXT_BYTES >> 30)
        } else {
            return Ok(());
        };
        Err(io::Error::other(problem))
    }

    /// Turns CRLF and CR into LF, and drops Ctrl-Z. Returns how many bytes are left.
    fn normalise(&mut self, bytes: &mut [u8]) -> usize {
        if !self.follows_cr && memchr::memchr2(b'\r', CTRL_Z, bytes).is_none() {
            return bytes.len();
        }
        let mut kept = 0;
        for index in 0..bytes.len() {
            let byte = bytes[index];
            let is_dropped = byte == CTRL_Z || (byte == b'\n' && self.follows_cr);
            self.follows_cr = byte == b'\r';
            bytes[kept] = if self.follows_cr { b'\n' } else { byte };
            kept += usize::from(!is_dropped);
        }
        kept
    }
}

impl<R: Read> Read for Lines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        while self.progress == Progress::InText {
            self.check_bounds()?;
            let count = self.text.read(buffer)?;
            if count == 0 {
                self.progress = Progress::AfterText;
                buffer[0] = b'\n';
                return Ok(1);
            }
            self.text_bytes += count as u64;
            self.record_bytes += count;
            let kept = self.normalise(&mut buffer[..count]);
            if kept > 0 {
                return Ok(kept);
            }
        }
        self.progress = Progress::Ended;
        Ok(0)
    }
}
