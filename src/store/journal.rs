//! The changes of the embedded store, as its file holds them.
//!
//! A change is a record's own key in 16 bytes, and a length in 2. A length of 0 says that the record has gone.
//! Otherwise the time at which it expires follows in 8 bytes, and then the record, which is that long.

use bytes::Buf;

use super::encoding::{Unreadable, decode, encode};
use super::keys::Key;
use super::record::Record;
use crate::time::Time;

#[derive(Debug, PartialEq)]
pub enum Change<'a> {
    Written { record: Record<&'a [u8]>, expires: Time },
    Removed(Key),
}

impl<'a> Change<'a> {
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        match self {
            Change::Written { record, expires } => {
                out.extend_from_slice(&record.subject.own.to_le_bytes());
                let length_at = out.len();
                out.extend_from_slice(&[0; 2]);
                out.extend_from_slice(&expires.as_nanos().to_le_bytes());
                let start = out.len();
                encode(record, out);
                let length = (out.len() - start) as u16;
                out[length_at..length_at + 2].copy_from_slice(&length.to_le_bytes());
            }
            Change::Removed(own) => {
                out.extend_from_slice(&own.to_le_bytes());
                out.extend_from_slice(&[0; 2]);
            }
        }
    }

    /// Takes one from the start of `bytes`.
    pub fn read(bytes: &mut &'a [u8]) -> Result<Change<'a>, Unreadable> {
        let damaged = |_| Unreadable::Damaged;
        let own = bytes.try_get_u128_le().map_err(damaged)?;
        let length = bytes.try_get_u16_le().map_err(damaged)?;
        if length == 0 {
            return Ok(Change::Removed(own));
        }
        let expires = Time::from_nanos(bytes.try_get_u64_le().map_err(damaged)?);
        let record = bytes.split_off(..length.into()).ok_or(Unreadable::Damaged)?;
        Ok(Change::Written { record: decode(own, record)?, expires })
    }
}
