//! Counts the records that one key has protected.
//!
//! AES-GCM keeps its secrecy for a limited number of them. In TLS 1.3 rustls then updates the keys. TLS 1.2 has no
//! such update, so rustls drops the write and closes. It does not tell its own count.

use rustls::{CommonState, SupportedCipherSuite};

/// The most plain text in a record.
const RECORD_BYTES: usize = 16 << 10;
/// This part of the limit is left for the answers that are due, and for the DPR.
const RESERVE_DIVISOR: u64 = 8;

#[derive(Debug, Default)]
pub struct RecordCount(u64);

impl RecordCount {
    /// Counts one write of this much plain text.
    pub fn add(&mut self, bytes: usize) {
        self.0 += bytes.div_ceil(RECORD_BYTES) as u64;
    }

    /// Never in TLS 1.3. With ChaCha20 the limit is out of reach.
    pub fn is_near_limit(&self, session: &CommonState) -> bool {
        let Some(SupportedCipherSuite::Tls12(suite)) = session.negotiated_cipher_suite() else { return false };
        let limit = suite.common.confidentiality_limit;
        self.0 >= limit - limit / RESERVE_DIVISOR
    }
}
