//! A record as bytes, in format 2. Redis and the embedded store's file both hold this.
//!
//! | Bytes | Holds |
//! |---|---|
//! | 1 | The format version |
//! | 1 | The kind in the high four bits, and the state in the low four |
//! | 2 | A bit for each number that follows, from the lowest. A number that is 0 is left out |
//! | 8 | When it was written, in nanoseconds since the Unix epoch |
//! | 12 each | The keys of the IPv4 address, the IPv6 prefix, the IMSI and the MSISDN |
//! | 4, 4, 6, 4, 4, 16 | The APN, the IP domain, the gateway, its Origin-State-Id, the note and the parent |
//! | 2, and as many | The host's length and name |
//! | The rest | The peer's name, unless that is the host's |
//!
//! Numbers are little-endian. The record's own key is not part of it.

use bytes::{Buf, BufMut};

use super::keys::{GATEWAY_BYTES, KEY_BYTES, Key};
use super::record::{Kind, Record, State, Subject};
use crate::time::Time;

const VERSION: u8 = 2;
const WIDTHS: [usize; 10] = [KEY_BYTES, KEY_BYTES, KEY_BYTES, KEY_BYTES, 4, 4, GATEWAY_BYTES, 4, 4, 16];

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unreadable {
    #[error("a record is of format version {0}, which this release does not read")]
    Version(u64),
    #[error("a record is damaged")]
    Damaged,
}

#[inline]
pub fn encode(record: &Record<&[u8]>, out: &mut Vec<u8>) {
    let Subject { kind, shared: [ipv4, ipv6, imsi, msisdn], apn, ip_domain, gateway, state_id, .. } = record.subject;
    let numbers = [
        ipv4,
        ipv6,
        imsi,
        msisdn,
        apn.into(),
        ip_domain.into(),
        gateway.into(),
        state_id.into(),
        record.note.into(),
        record.parent,
    ];
    let present = numbers.iter().rev().fold(0, |bits, number| bits << 1 | u16::from(*number != 0));
    out.extend_from_slice(&[VERSION, (kind as u8) << 4 | record.state as u8]);
    out.extend_from_slice(&present.to_le_bytes());
    out.extend_from_slice(&record.written.as_nanos().to_le_bytes());
    for (number, width) in numbers.into_iter().zip(WIDTHS).filter(|(number, _)| *number != 0) {
        // A copy of a fixed size needs no call.
        let end = out.len() + width;
        out.extend_from_slice(&number.to_le_bytes());
        out.truncate(end);
    }
    out.put_u16_le(record.host.len() as u16);
    out.extend_from_slice(record.host);
    if record.peer != record.host {
        out.extend_from_slice(record.peer);
    }
}

pub fn decode(own: Key, bytes: &[u8]) -> Result<Record<&[u8]>, Unreadable> {
    match bytes.split_first() {
        Some((&VERSION, rest)) => fields(own, rest).ok_or(Unreadable::Damaged),
        Some((&version, _)) => Err(Unreadable::Version(version.into())),
        None => Err(Unreadable::Damaged),
    }
}

fn fields(own: Key, mut bytes: &[u8]) -> Option<Record<&[u8]>> {
    let kind_and_state = usize::from(bytes.try_get_u8().ok()?);
    let kind = *Kind::ALL.get(kind_and_state >> 4)?;
    let state = *State::ALL.get(kind_and_state & 0xf)?;
    let present = bytes.try_get_u16_le().ok()?;
    let written = Time::from_nanos(bytes.try_get_u64_le().ok()?);
    let mut numbers = [0; WIDTHS.len()];
    for (position, width) in WIDTHS.into_iter().enumerate().filter(|(position, _)| present >> position & 1 == 1) {
        numbers[position] = number(bytes.split_off(..width)?);
    }
    let host_length = bytes.try_get_u16_le().ok()?;
    let host = bytes.split_off(..host_length.into()).filter(|host| !host.is_empty())?;
    let peer = if bytes.is_empty() { host } else { bytes };
    let [ipv4, ipv6, imsi, msisdn, apn, ip_domain, gateway, state_id, note, parent] = numbers;
    let subject = Subject {
        kind,
        own,
        shared: [ipv4, ipv6, imsi, msisdn],
        apn: apn as u32,
        ip_domain: ip_domain as u32,
        gateway: gateway as u64,
        state_id: state_id as u32,
    };
    Some(Record { subject, state, parent, host, peer, note: note as u32, written })
}

/// Of up to 16 bytes.
fn number(bytes: &[u8]) -> u128 {
    let mut all = [0; 16];
    all[..bytes.len()].copy_from_slice(bytes);
    u128::from_le_bytes(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is stored outlives upgrades. Never update these bytes.
    #[test]
    fn a_record_of_format_2_is_read_and_written_alike() {
        let bytes = hex::decode(concat!(
            "0211d500",
            "0700000000000000",
            "010000000000000000000000",
            "030000000000000000000000",
            "05000000",
            "060000000000",
            "08000000",
            "01006162"
        ))
        .unwrap();
        let subject =
            Subject { kind: Kind::Gx, own: 9, shared: [1, 0, 3, 0], apn: 5, ip_domain: 0, gateway: 6, state_id: 8 };
        let (host, peer) = (&b"a"[..], &b"b"[..]);
        let record = Record { subject, host, peer, written: Time::from_nanos(7), ..Record::default() };
        assert_eq!(decode(9, &bytes), Ok(record));
        let mut written = Vec::new();
        encode(&record, &mut written);
        assert_eq!(written, bytes);

        for length in 0..bytes.len() - 1 {
            assert_eq!(decode(9, &bytes[..length]), Err(Unreadable::Damaged));
        }
        assert_eq!(decode(9, &[3]), Err(Unreadable::Version(3)));
    }
}
