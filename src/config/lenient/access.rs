//! Gives serde the items of a list and the entries of an object, without those that are faulty.

use std::iter::Enumerate;
use std::slice;

use serde::de::{DeserializeSeed, IntoDeserializer, MapAccess, SeqAccess};

use super::mismatch::Mismatch;
use super::reader::Reader;
use super::reading::Pass;
use crate::config::places::Trail;
use crate::config::tree::{Entry, Node, Verdict};

/// How much is read of a list that is too long, so that what is wrong with its entries is told too.
const SHORTENED_LENGTH: usize = 200;
/// What an item is taken to hold besides its own bytes.
const ITEM_OVERHEAD_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    List,
    /// One value that stands for a list.
    Only,
    /// The values of an object's keys. A fault in one is a fault of the whole.
    ForKeys,
}

pub struct Items<'a, 'f> {
    list: Reader<'a, 'f>,
    form: Form,
    /// The position of the first that was `rest`.
    start: usize,
    rest: Enumerate<slice::Iter<'a, Node>>,
    has_reserved: bool,
}

impl<'a, 'f> Items<'a, 'f> {
    pub fn of_list(list: Reader<'a, 'f>) -> Self {
        let mut items = list.node.items();
        if list.node.is_shortened() {
            items = &items[..items.len().min(SHORTENED_LENGTH)];
        }
        let start = resumption(items, list.reading.pass(), Node::verdict);
        Items::new(list, Form::List, start, &items[start..])
    }

    pub fn all(list: Reader<'a, 'f>) -> Self {
        Items::new(list, Form::List, 0, list.node.items())
    }

    pub fn only(value: Reader<'a, 'f>) -> Self {
        Items::new(value, Form::Only, 0, slice::from_ref(value.node))
    }

    pub fn for_keys(list: Reader<'a, 'f>) -> Self {
        Items::new(list, Form::ForKeys, 0, list.node.items())
    }

    fn new(list: Reader<'a, 'f>, form: Form, start: usize, items: &'a [Node]) -> Self {
        Items { list, form, start, rest: items.iter().enumerate(), has_reserved: form == Form::ForKeys }
    }
}

impl<'de> SeqAccess<'de> for Items<'_, '_> {
    type Error = Mismatch;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>, Mismatch> {
        let Reader { node, trail, reading } = self.list;
        if !self.has_reserved {
            self.has_reserved = true;
            reading.reserve(self.rest.len() * (size_of::<T::Value>() + ITEM_OVERHEAD_BYTES), node, trail)?;
        }
        let Some((index, item)) = self.rest.find(|(_, item)| item.verdict() != Verdict::Faulty) else {
            return Ok(None);
        };
        let item_trail = Trail::Item(trail, self.start + index);
        match self.form {
            Form::List => Reader::new(item, &item_trail, reading).read(seed).map(Some),
            Form::Only => seed.deserialize(self.list).map(Some),
            Form::ForKeys => seed.deserialize(Reader::new(item, &item_trail, reading)).map(Some),
        }
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.rest.len())
    }
}

pub struct Entries<'a, 'f> {
    object: Reader<'a, 'f>,
    rest: slice::Iter<'a, Entry>,
    current: Option<&'a Entry>,
}

impl<'a, 'f> Entries<'a, 'f> {
    pub fn all(object: Reader<'a, 'f>) -> Self {
        Entries { object, rest: object.node.entries().iter(), current: None }
    }

    /// For an object that needs no key in particular, and may have millions.
    pub fn with_free_keys(object: Reader<'a, 'f>) -> Self {
        let entries = object.node.entries();
        let start = resumption(entries, object.reading.pass(), |entry| entry.value.verdict());
        Entries { object, rest: entries[start..].iter(), current: None }
    }
}

impl<'de> MapAccess<'de> for Entries<'_, '_> {
    type Error = Mismatch;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Mismatch> {
        let Reader { node, trail, reading } = self.object;
        self.current = self.rest.find(|entry| entry.value.verdict() != Verdict::Faulty);
        let Some(entry) = self.current else { return Ok(None) };
        match seed.deserialize(reading.key_of(entry).into_deserializer()) {
            Ok(key) => return Ok(Some(key)),
            Err(Mismatch::UnknownKey(known)) => reading.report_unknown_key(entry, node, trail, known),
            Err(mismatch) => reading.report(mismatch, &entry.value, &Trail::Key(trail, &entry.key)),
        }
        Err(Mismatch::Reported)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Mismatch> {
        let entry = self.current.expect("serde asks for a key before its value");
        Reader::new(&entry.value, &Trail::Key(self.object.trail, &entry.key), self.object.reading).read(seed)
    }
}

/// Where a pass takes `members` up. One that has been read is read again, as a list may not be allowed to be empty.
fn resumption<T>(members: &[T], pass: Pass, verdict: impl Fn(&T) -> Verdict) -> usize {
    match pass {
        Pass::Whole => 0,
        Pass::Unread => members.partition_point(|member| verdict(member) != Verdict::Unread).saturating_sub(1),
    }
}
