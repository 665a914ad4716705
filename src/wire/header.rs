//! The fixed message header (RFC 6733 §3).

pub const HEADER_BYTES: usize = 20;
/// What the length field can state.
pub const MAX_MESSAGE_BYTES: usize = 0xff_fffc;
pub(super) const VERSION: u8 = 1;

pub mod flags {
    pub const REQUEST: u8 = 0x80;
    pub const PROXIABLE: u8 = 0x40;
    pub const ERROR: u8 = 0x20;
    pub const RETRANSMITTED: u8 = 0x10;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub version: u8,
    pub length: u32,
    pub flags: u8,
    pub command: u32,
    pub application: u32,
    pub hop_by_hop: u32,
    pub end_to_end: u32,
}

impl Header {
    /// The header at the start of `bytes`, if all of it is there.
    #[inline]
    pub fn read(bytes: &[u8]) -> Option<Header> {
        let bytes = bytes.first_chunk::<HEADER_BYTES>()?;
        let word = |at: usize| u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        Some(Header {
            version: bytes[0],
            length: word(0) & 0xff_ffff,
            flags: bytes[4],
            command: word(4) & 0xff_ffff,
            application: word(8),
            hop_by_hop: word(12),
            end_to_end: word(16),
        })
    }

    /// The header of a request to the next peer only, with `id` as both identifiers.
    pub fn request(command: u32, id: u32) -> Header {
        Header { flags: flags::REQUEST, command, hop_by_hop: id, end_to_end: id, ..Header::default() }
    }

    /// Gives an encoded message other identifiers.
    #[inline]
    pub fn set_ids(message: &mut [u8], hop_by_hop: u32, end_to_end: u32) {
        message[12..HEADER_BYTES].copy_from_slice([hop_by_hop, end_to_end].map(u32::to_be_bytes).as_flattened());
    }

    /// The header of the answer to this request (§6.2).
    pub fn answer(self) -> Header {
        Header { flags: self.flags & flags::PROXIABLE, ..self }
    }

    #[inline]
    pub fn has(self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline]
    pub(super) fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let words = [
            u32::from(VERSION) << 24,
            u32::from(self.flags) << 24 | self.command,
            self.application,
            self.hop_by_hop,
            self.end_to_end,
        ];
        let mut bytes = [0; HEADER_BYTES];
        for (place, word) in bytes.chunks_exact_mut(4).zip(words) {
            place.copy_from_slice(&word.to_be_bytes());
        }
        bytes
    }
}
