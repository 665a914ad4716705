//! A record that has been read from Redis, and the commands that both formats use.

use std::time::Duration;

use redis::{Cmd, Value};

use super::failure::Failure;
use super::node::Patience;
use super::primaries::{Outcome, Primaries};
use crate::store::{Key, Record};

/// Its parts are boxed, as every future that holds one would otherwise be that much larger.
pub struct Stored {
    pub record: Box<Record<Vec<u8>>>,
    /// Its six keys, if it is of format 1.
    pub former_keys: Option<Box<[Key; 6]>>,
}

impl Stored {
    pub fn new(record: &Record<&[u8]>) -> Stored {
        Stored { record: Box::new(record.map_hosts(|name| name.to_vec())), former_keys: None }
    }

    pub fn borrowed(&self) -> Record<&[u8]> {
        self.record.map_hosts(Vec::as_slice)
    }
}

/// The store, as one operation uses it.
#[derive(Clone, Copy)]
pub struct Keyspace<'a> {
    pub primaries: &'a Primaries,
    pub patience: Patience,
}

impl Keyspace<'_> {
    /// `PREFIX:KIND:ID`.
    pub fn name(&self, kind: u8, id: &[u8]) -> Vec<u8> {
        [self.primaries.prefix().as_bytes(), &[b':', kind, b':'], id].concat()
    }

    /// Sends `verb`, `key`, and what `arguments` adds.
    pub async fn send(&self, verb: &str, key: &[u8], arguments: impl Fn(&mut Cmd)) -> Result<Value, Failure> {
        let command = || {
            let mut command = Cmd::with_capacity(8, 256);
            command.arg(verb).arg(key);
            arguments(&mut command);
            command
        };
        match self.primaries.send(key, command, self.patience).await? {
            Outcome::Value(value) => Ok(value),
            Outcome::NoScript => Err(Failure::Down),
        }
    }

    pub async fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Failure> {
        self.send("GET", key, |_| {}).await.map(bytes)
    }

    /// `options` are those of SET. With GET among them, it returns what was there.
    pub async fn set(
        &self,
        key: &[u8],
        value: &[u8],
        life: Duration,
        options: &[&str],
    ) -> Result<Option<Vec<u8>>, Failure> {
        self.send("SET", key, |set| _ = set.arg(value).arg("PX").arg(millis(life)).arg(options)).await.map(bytes)
    }

    /// Returns false, and writes nothing, if the key exists.
    pub async fn create(&self, key: &[u8], value: &[u8], life: Duration) -> Result<bool, Failure> {
        let reply = self.send("SET", key, |set| _ = set.arg(value).arg("PX").arg(millis(life)).arg("NX")).await?;
        Ok(reply != Value::Nil)
    }

    pub async fn expire(&self, key: &[u8], life: Duration) -> Result<(), Failure> {
        self.send("PEXPIRE", key, |expire| _ = expire.arg(millis(life))).await.map(drop)
    }

    pub async fn delete(&self, key: &[u8]) -> Result<(), Failure> {
        self.send("DEL", key, |_| {}).await.map(drop)
    }
}

pub fn bytes(value: Value) -> Option<Vec<u8>> {
    if let Value::BulkString(bytes) = value { Some(bytes) } else { None }
}

/// Redis refuses a life of 0, and one whose end does not fit in 63 bits.
pub fn millis(life: Duration) -> u64 {
    life.as_millis().clamp(1, 1 << 60) as u64
}
