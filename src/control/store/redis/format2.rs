//! Sessions in Redis, in format 2.
//!
//! `PREFIX:s:KEY` holds a record (`store::encoding`). `PREFIX:x:KEY` lists the own keys of the records that share a
//! key, the oldest first. In both names the key is in base64url.
//!
//! Only the record is believed. It is written before it is listed, so an entry that has no record is out of date.

use std::sync::LazyLock;
use std::time::Duration;

use data_encoding::BASE64URL_NOPAD;
use futures_util::future::join_all;
use redis::Script;

use super::failure::Failure;
use super::primaries::Outcome;
use super::stored::{Keyspace, Stored, bytes, millis};
use crate::store::keys::KEY_BYTES;
use crate::store::{CLAIM_LIFE, Key, Record, Slot, Subject, decode, encode};

const RECORD: u8 = b's';
const LIST: u8 = b'x';
const EDIT_LIST: &str = include_str!("edit_list.lua");

static EDIT_LIST_HASH: LazyLock<String> = LazyLock::new(|| Script::new(EDIT_LIST).get_hash().into());

#[derive(Clone, Copy)]
pub struct Format2<'a>(pub Keyspace<'a>);

/// What a list's entry leads to. It is `Ok(None)` if the entry is out of date.
pub type Listed = (Key, Result<Option<Stored>, Failure>);

impl Format2<'_> {
    pub async fn read(&self, own: Key) -> Result<Option<Stored>, Failure> {
        parse(own, self.0.get(&self.name(RECORD, own)).await?)
    }

    /// `options` are those of SET. With GET among them, it returns the record that was there.
    pub async fn write(
        &self,
        record: &Record<&[u8]>,
        life: Duration,
        options: &[&str],
    ) -> Result<Option<Stored>, Failure> {
        let own = record.subject.own;
        parse(own, self.0.set(&self.name(RECORD, own), &encoded(record), record.state.life(life), options).await?)
    }

    /// Returns false, and writes nothing, if the session has a record.
    pub async fn create_claim(&self, claim: &Record<&[u8]>) -> Result<bool, Failure> {
        self.0.create(&self.name(RECORD, claim.subject.own), &encoded(claim), CLAIM_LIFE).await
    }

    pub async fn renew(&self, subject: &Subject, life: Duration) -> Result<(), Failure> {
        let lists = subject.keys().map(|(_, key)| self.name(LIST, key));
        let names = Vec::from_iter(lists.chain([self.name(RECORD, subject.own)]));
        join_all(names.iter().map(|name| self.0.expire(name, life))).await.into_iter().collect()
    }

    pub async fn renew_list(&self, key: Key, life: Duration) -> Result<(), Failure> {
        self.0.expire(&self.name(LIST, key), life).await
    }

    pub async fn remove(&self, subject: &Subject) -> Result<(), Failure> {
        self.0.delete(&self.name(RECORD, subject.own)).await?;
        self.unlist(subject.own, subject.keys()).await;
        Ok(())
    }

    /// An entry that stays does no harm, so a failure is passed over.
    pub async fn unlist(&self, own: Key, keys: impl Iterator<Item = (Slot, Key)>) {
        let unwanted = [own];
        join_all(keys.map(|(slot, key)| self.edit_list(slot, key, &unwanted, None))).await;
    }

    pub async fn list(&self, key: Key) -> Result<Vec<Key>, Failure> {
        Ok(entries(self.0.get(&self.name(LIST, key)).await?))
    }

    /// The list, which is given a new life. It is empty if there is none.
    pub async fn renewed_list(&self, key: Key, life: Duration) -> Result<Vec<Key>, Failure> {
        let list = self.0.send("GETEX", &self.name(LIST, key), |get| _ = get.arg("PX").arg(millis(life))).await?;
        Ok(entries(bytes(list)))
    }

    /// Makes a list of `own` alone. Returns false if there is one already.
    pub async fn create_list(&self, key: Key, own: Key, life: Duration) -> Result<bool, Failure> {
        self.0.create(&self.name(LIST, key), &entry(own), life).await
    }

    /// In one step, takes `unwanted` out and puts `added` at the end. Returns the list as it was.
    pub async fn edit_list(
        &self,
        slot: Slot,
        key: Key,
        unwanted: &[Key],
        added: Option<(Key, Duration)>,
    ) -> Result<Vec<Key>, Failure> {
        let name = self.name(LIST, key);
        let unwanted = Vec::from_iter(unwanted.iter().copied().flat_map(entry));
        let (added, life) = added.map_or((Vec::new(), 0), |(own, life)| (entry(own).to_vec(), millis(life)));
        // EVAL also loads the script, on a server that is new or has flushed it.
        for (verb, script) in [("EVALSHA", EDIT_LIST_HASH.as_str()), ("EVAL", EDIT_LIST)] {
            let call = || {
                let mut call = redis::cmd(verb);
                call.arg(script).arg(1).arg(&name).arg(&unwanted).arg(&added).arg(life).arg(slot.most_sharers());
                call
            };
            if let Outcome::Value(before) = self.0.primaries.send(&name, call, self.0.patience).await? {
                return Ok(entries(bytes(before)));
            }
        }
        Err(Failure::Down)
    }

    /// Reads the records of these entries of the list under `key`.
    pub async fn read_listed(&self, slot: Slot, key: Key, entries: impl Iterator<Item = Key>) -> Vec<Listed> {
        let has_key = move |stored: &Stored| stored.record.subject.key(slot) == key;
        join_all(entries.map(async |own| (own, self.read(own).await.map(|stored| stored.filter(has_key))))).await
    }

    /// What SCAN is to match, to find every record.
    pub fn record_pattern(&self) -> Vec<u8> {
        let start = self.0.name(RECORD, b"");
        start.into_iter().flat_map(|byte| [b'\\', byte]).chain([b'*']).collect()
    }

    /// The own key in a name that `record_pattern` matches.
    pub fn key_in(&self, name: &[u8]) -> Option<Key> {
        let id = BASE64URL_NOPAD.decode(name.strip_prefix(&self.0.name(RECORD, b"")[..])?).ok()?;
        Some(key_of(id.as_array()?))
    }

    fn name(&self, kind: u8, key: Key) -> Vec<u8> {
        let mut id = [0; KEY_BYTES / 3 * 4];
        BASE64URL_NOPAD.encode_mut(&entry(key), &mut id);
        self.0.name(kind, &id)
    }
}

fn encoded(record: &Record<&[u8]>) -> Vec<u8> {
    let mut value = Vec::with_capacity(160);
    encode(record, &mut value);
    value
}

fn parse(own: Key, value: Option<Vec<u8>>) -> Result<Option<Stored>, Failure> {
    value.map(|value| Ok(Stored::new(&decode(own, &value)?))).transpose()
}

fn entry(key: Key) -> [u8; KEY_BYTES] {
    let bytes = key.to_le_bytes();
    std::array::from_fn(|position| bytes[position])
}

fn key_of(entry: &[u8; KEY_BYTES]) -> Key {
    let mut bytes = [0; 16];
    bytes[..KEY_BYTES].copy_from_slice(entry);
    Key::from_le_bytes(bytes)
}

fn entries(list: Option<Vec<u8>>) -> Vec<Key> {
    list.unwrap_or_default().as_chunks().0.iter().map(key_of).collect()
}
