//! Operations on a store, and their replies. A batch goes there and back, and is used again.

use std::ops::Range;
use std::time::Duration;

use super::Key;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub enum Verb {
    /// Gives the host under the first key that leads to a confirmed record.
    #[default]
    Find,
    /// The same with any record whose host is not avoided, or else `host`. Writes an unconfirmed record with that.
    Claim,
    /// Writes a confirmed record. Keys that are not given stay, and its addresses are taken from other subscribers.
    Write,
    Remove,
    /// Removes the record unless it is confirmed. With a `host`, also that host's unconfirmed records that share a key.
    Withdraw,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reply<Text> {
    Found {
        host: Text,
        note: u32,
        age: Duration,
    },
    Nothing,
    Full,
    #[default]
    Down,
}

/// Unless it is a `Find`, `keys` are a record's six.
#[derive(Clone, Copy, Debug, Default)]
pub struct Operation<'a> {
    pub verb: Verb,
    pub keys: &'a [Key],
    pub host: &'a [u8],
    /// Names, with spaces between them.
    pub avoided: &'a [u8],
    /// Kept with the record.
    pub note: u32,
    pub life: Duration,
}

#[derive(Clone, Debug)]
struct Entry {
    ticket: u64,
    verb: Verb,
    keys: Range<usize>,
    host: Range<usize>,
    avoided: Range<usize>,
    note: u32,
    life: Duration,
}

#[derive(Clone, Debug, Default)]
pub struct Batch {
    entries: Vec<Entry>,
    keys: Vec<Key>,
    text: Vec<u8>,
    replies: Replies,
}

/// In the order of the operations. Those that have none found the store down.
#[derive(Clone, Debug, Default)]
pub struct Replies {
    replies: Vec<Reply<Range<usize>>>,
    text: Vec<u8>,
}

impl Replies {
    pub fn push(&mut self, reply: Reply<&[u8]>) {
        let stored = reply.map_host(|host| append(&mut self.text, host));
        self.replies.push(stored);
    }
}

impl Batch {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.keys.clear();
        self.text.clear();
        self.replies.replies.clear();
        self.replies.text.clear();
    }

    /// `ticket` comes back with the reply.
    pub fn push(&mut self, ticket: u64, Operation { verb, keys, host, avoided, note, life }: Operation) {
        let keys = append(&mut self.keys, keys);
        let host = append(&mut self.text, host);
        let avoided = append(&mut self.text, avoided);
        self.entries.push(Entry { ticket, verb, keys, host, avoided, note, life });
    }

    /// The operations, and where their replies go.
    pub fn open(&mut self) -> (impl Iterator<Item = Operation<'_>> + Clone, &mut Replies) {
        let operations = self.entries.iter().map(|entry| Operation {
            verb: entry.verb,
            keys: &self.keys[entry.keys.clone()],
            host: &self.text[entry.host.clone()],
            avoided: &self.text[entry.avoided.clone()],
            note: entry.note,
            life: entry.life,
        });
        (operations, &mut self.replies)
    }

    pub fn replies(&self) -> impl Iterator<Item = (u64, Reply<&[u8]>)> {
        let Replies { replies, text } = &self.replies;
        let given = replies.iter().map(|reply| reply.clone().map_host(|host| &text[host]));
        let tickets = self.entries.iter().map(|entry| entry.ticket);
        tickets.zip(given.chain(std::iter::repeat(Reply::Down)))
    }
}

impl<Text> Reply<Text> {
    fn map_host<Other>(self, change: impl FnOnce(Text) -> Other) -> Reply<Other> {
        match self {
            Reply::Found { host, note, age } => Reply::Found { host: change(host), note, age },
            Reply::Nothing => Reply::Nothing,
            Reply::Full => Reply::Full,
            Reply::Down => Reply::Down,
        }
    }
}

fn append<T: Copy>(all: &mut Vec<T>, more: &[T]) -> Range<usize> {
    let start = all.len();
    all.extend_from_slice(more);
    start..all.len()
}
