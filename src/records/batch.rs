//! Records on their way from a worker to the recorder. The batch goes back empty, for reuse.

use super::record::Record;

#[derive(Debug)]
pub struct Batch {
    /// Each record follows its length.
    bytes: Vec<u8>,
}

impl Batch {
    pub const BYTES: usize = 256 << 10;
    /// More than any record takes, so that a batch never grows.
    const RECORD_BYTES: usize = 48 << 10;
    const LENGTH_BYTES: usize = size_of::<u32>();

    pub fn new() -> Batch {
        Batch { bytes: Vec::with_capacity(Self::BYTES) }
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() > Self::BYTES - Self::RECORD_BYTES
    }

    pub fn push(&mut self, record: &Record) {
        let place = self.bytes.len();
        self.bytes.extend_from_slice(&[0; Self::LENGTH_BYTES]);
        let start = self.bytes.len();
        record.encode(&mut self.bytes);
        let length = (self.bytes.len() - start) as u32;
        self.bytes[place..start].copy_from_slice(&length.to_ne_bytes());
    }

    /// For `Record::decode`.
    pub fn encoded_records(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let (length, after) = rest.split_first_chunk()?;
            rest = after;
            rest.split_off(..u32::from_ne_bytes(*length) as usize)
        })
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
    }
}
