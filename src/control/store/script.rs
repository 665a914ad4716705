//! Calls `store.lua` in Redis: operations go in as JSON, and replies come back as JSON.

use std::borrow::Cow;
use std::sync::LazyLock;
use std::time::Duration;

use redis::Script;
use redis::aio::MultiplexedConnection;
use serde::{Deserialize, Serialize};

use super::job::Job;
use crate::store::{Key, Operation, Reply, Verb};

pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// Redis does nothing else while it runs one call, so a call is kept short.
const OPERATIONS_PER_CALL: usize = 128;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("store.lua")));

#[derive(Serialize)]
struct ScriptOperation<'a> {
    verb: Verb,
    keys: Vec<String>,
    host: Cow<'a, str>,
    avoided: Cow<'a, str>,
    note: u32,
    /// In milliseconds.
    life: u64,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum ScriptReply {
    /// The host, the note, and the age in milliseconds.
    Found(String, u32, u64),
    Nothing,
    Error(String),
}

pub async fn load(connection: &mut MultiplexedConnection) -> Result<(), Error> {
    SCRIPT.load_async(connection).await?;
    Ok(())
}

/// Runs the operations of all `jobs` in one round trip, and adds the replies to their batches.
pub async fn run(connection: &mut MultiplexedConnection, prefix: &str, jobs: &mut [Job]) -> Result<(), Error> {
    let calls = calls(prefix, jobs)?;
    let results: Vec<String> = calls.query_async(connection).await?;
    let mut replies = Vec::new();
    for result in &results {
        let of_one_call: Vec<ScriptReply> = serde_json::from_str(result)?;
        replies.extend(of_one_call);
    }
    distribute(&replies, jobs);
    match replies.iter().rev().find_map(ScriptReply::store_failure) {
        Some(why) => Err(why.into()),
        None => Ok(()),
    }
}

fn calls(prefix: &str, jobs: &mut [Job]) -> Result<redis::Pipeline, Error> {
    let mut operations = Vec::new();
    for job in jobs {
        let (of_one_job, _) = job.batch.open();
        operations.extend(of_one_job.map(ScriptOperation::from));
    }
    let mut calls = redis::pipe();
    for chunk in operations.chunks(OPERATIONS_PER_CALL) {
        let json = serde_json::to_string(chunk)?;
        calls.cmd("EVALSHA").arg(SCRIPT.get_hash()).arg(0).arg(prefix).arg(json);
    }
    Ok(calls)
}

fn distribute(replies: &[ScriptReply], jobs: &mut [Job]) {
    let mut replies = replies.iter();
    for job in jobs {
        let count = job.batch.len();
        let (_, batch_replies) = job.batch.open();
        for reply in replies.by_ref().take(count) {
            batch_replies.push(reply.to_reply());
        }
    }
}

impl<'a> From<Operation<'a>> for ScriptOperation<'a> {
    fn from(operation: Operation<'a>) -> Self {
        let hex = |key: &Key| if *key == 0 { String::new() } else { format!("{key:032x}") };
        ScriptOperation {
            verb: operation.verb,
            keys: operation.keys.iter().map(hex).collect(),
            host: String::from_utf8_lossy(operation.host),
            avoided: String::from_utf8_lossy(operation.avoided),
            note: operation.note,
            life: operation.life.as_millis() as u64,
        }
    }
}

impl ScriptReply {
    fn to_reply(&self) -> Reply<&[u8]> {
        match self {
            ScriptReply::Found(host, note, millis) => {
                Reply::Found { host: host.as_bytes(), note: *note, age: Duration::from_millis(*millis) }
            }
            ScriptReply::Nothing => Reply::Nothing,
            ScriptReply::Error(why) if why.contains("OOM") => Reply::Full,
            ScriptReply::Error(_) => Reply::Down,
        }
    }

    /// An error that means that the store is down. One record of a later release does not, nor a lack of memory.
    fn store_failure(&self) -> Option<&str> {
        match self {
            ScriptReply::Error(why) if !why.contains("OOM") && !why.contains("format version") => Some(why),
            _ => None,
        }
    }
}
