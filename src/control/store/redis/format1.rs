//! Records in format 1: registrations, and the sessions that release 574c544 bound.
//!
//! `PREFIX:r:KEY` holds a record as JSON. `PREFIX:k:KEY` is a sorted set of the records that share that key, scored by
//! when they were written. Keys are 32 hex digits. Such a session keeps its format until it ends, so that a mate which
//! still runs that release goes on finding it.

use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::stored::{Keyspace, Stored, bytes};
use crate::store::keys::shortened;
use crate::store::{FormerKeys, Key, Kind, Record, State, Subject};
use crate::time::Time;

const VERSION: u64 = 1;
/// The position of the key for the IMSI with the APN, among a record's six.
const IMSI_AND_APN: usize = 3;

#[derive(Clone, Copy)]
pub struct Format1<'a>(pub Keyspace<'a>);

#[derive(Serialize, Deserialize)]
struct Json {
    v: u64,
    /// Its own, and those of its IPv4 address, its IPv6 prefix, IMSI with APN, IMSI, and MSISDN. Each may be empty.
    keys: [String; 6],
    host: String,
    note: u32,
    confirmed: bool,
    /// In milliseconds since the Unix epoch.
    written: u64,
}

impl Format1<'_> {
    pub async fn read(&self, own: Key) -> Result<Option<Stored>, Failure> {
        let Some(text) = self.0.get(&self.record_name(own)).await? else { return Ok(None) };
        let json = serde_json::from_slice::<Json>(&text).ok().filter(|json| json.v == VERSION);
        json.and_then(Json::into_stored).map(Some).ok_or(Failure::Unreadable)
    }

    /// The records under a shared key. Those with the request's IMSI and APN are given its `apn`, which they lack.
    pub async fn sharers(&self, key: Key, asked: &Subject, former: &FormerKeys) -> Result<Vec<Stored>, Failure> {
        let members = self.0.send("ZRANGE", &self.set_name(key), |range| _ = range.arg("0").arg("-1")).await?;
        let members = members.into_sequence().unwrap_or_default().into_iter().filter_map(bytes);
        let owns = members.filter_map(|member| parse_key(str::from_utf8(&member).ok()?));
        let mut sharers = Vec::from_iter(try_join_all(owns.map(|own| self.read(own))).await?.into_iter().flatten());
        for Stored { record, former_keys } in &mut sharers {
            if former.imsi_and_apn != 0
                && former_keys.as_ref().is_some_and(|keys| keys[IMSI_AND_APN] == former.imsi_and_apn)
            {
                record.subject.apn = asked.apn;
            }
        }
        Ok(sharers)
    }

    pub async fn write(&self, keys: [Key; 6], record: &Record<&[u8]>, life: Duration) -> Result<(), Failure> {
        let json = Json {
            v: VERSION,
            keys: keys.map(|key| if key == 0 { String::new() } else { hex(key) }),
            host: String::from_utf8_lossy(record.host).into(),
            note: record.note,
            confirmed: true,
            written: record.written.as_nanos() / 1_000_000,
        };
        let text = serde_json::to_vec(&json).map_err(|_| Failure::Unreadable)?;
        self.0.set(&self.record_name(keys[0]), &text, life, &[]).await.map(drop)
    }

    /// Writes a session again, with any new address that a request has `given`.
    pub async fn update(
        &self,
        mut keys: [Key; 6],
        given: &FormerKeys,
        record: &Record<&[u8]>,
        life: Duration,
    ) -> Result<(), Failure> {
        let own = hex(keys[0]);
        let ipv4 = if given.ipv4_in_domain == 0 { given.ipv4 } else { given.ipv4_in_domain };
        let addresses = [(1, ipv4), (2, given.ipv6)].into_iter().filter(|_| record.subject.kind.binds_subscriber());
        for (position, address) in addresses {
            // A record that lacks the address which was given has released it.
            if address == 0 || address == keys[position] || record.subject.shared[position - 1] == 0 {
                continue;
            }
            let score = record.written.as_nanos() / 1000;
            self.0.send("ZADD", &self.set_name(address), |add| _ = add.arg(score).arg(&own)).await?;
            self.leave_set(std::mem::replace(&mut keys[position], address), &own).await;
        }
        self.write(keys, record, life).await?;
        self.renew(keys, life).await
    }

    pub async fn renew(&self, [own, shared @ ..]: [Key; 6], life: Duration) -> Result<(), Failure> {
        let sets = shared.into_iter().filter(|key| *key != 0).map(|key| self.set_name(key));
        let names = Vec::from_iter(sets.chain([self.record_name(own)]));
        join_all(names.iter().map(|name| self.0.expire(name, life))).await.into_iter().collect()
    }

    pub async fn remove(&self, [own, shared @ ..]: [Key; 6]) -> Result<(), Failure> {
        self.0.delete(&self.record_name(own)).await?;
        let own = hex(own);
        join_all(shared.map(|key| self.leave_set(key, &own))).await;
        Ok(())
    }

    /// A member that stays does no harm, so a failure is passed over.
    async fn leave_set(&self, key: Key, own: &str) {
        if key != 0 {
            let _ = self.0.send("ZREM", &self.set_name(key), |remove| _ = remove.arg(own)).await;
        }
    }

    fn record_name(&self, own: Key) -> Vec<u8> {
        self.0.name(b'r', hex(own).as_bytes())
    }

    fn set_name(&self, key: Key) -> Vec<u8> {
        self.0.name(b'k', hex(key).as_bytes())
    }
}

impl Json {
    fn into_stored(self) -> Option<Stored> {
        let mut keys = [0; 6];
        for (key, text) in keys.iter_mut().zip(&self.keys).filter(|(_, text)| !text.is_empty()) {
            *key = parse_key(text)?;
        }
        let [own, ipv4, ipv6, _, imsi, msisdn] = keys;
        let shared = [ipv4, ipv6, imsi, msisdn].map(shortened);
        let kind = if shared == [0; 4] { Kind::Dependent } else { Kind::Gx };
        let host = self.host.into_bytes();
        let record = Record {
            subject: Subject { kind, own, shared, ..Subject::default() },
            state: if self.confirmed { State::Confirmed } else { State::Claimed },
            parent: 0,
            peer: host.clone(),
            host,
            note: self.note,
            written: Time::START + Duration::from_millis(self.written),
        };
        Some(Stored { record: record.into(), former_keys: Some(keys.into()) })
    }
}

fn hex(key: Key) -> String {
    hex::encode(key.to_be_bytes())
}

fn parse_key(text: &str) -> Option<Key> {
    Key::from_str_radix(text, 16).ok()
}
