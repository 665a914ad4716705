//! Gives serde the values of a tree. Numbers, true and false may be written as text.

use std::any::type_name;
use std::iter::Enumerate;
use std::slice;

use serde::de::{DeserializeSeed, Deserializer, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::mismatch::{AN_OBJECT, Mismatch, one_of};
use super::reading::{Pass, Reading};
use crate::config::places::Trail;
use crate::config::tree::{Content, Entry, Node, Verdict};

/// A list that asks for a newtype of this name is given any single value as its only item.
pub const ONE_OR_MANY: &str = "one value or a list";
/// How much is read of a list that is too long, so that what is wrong with its entries is told too.
const SHORTENED_LENGTH: usize = 200;
/// What an item is taken to hold besides its own bytes.
const ITEM_OVERHEAD_BYTES: usize = 64;

#[derive(Clone, Copy)]
pub struct Reader<'a, 'f> {
    node: &'a Node,
    trail: &'a Trail<'a>,
    reading: &'a Reading<'f>,
}

impl<'a, 'f> Reader<'a, 'f> {
    pub fn new(node: &'a Node, trail: &'a Trail<'a>, reading: &'a Reading<'f>) -> Self {
        Reader { node, trail, reading }
    }

    /// Reads the value, and gives it its verdict.
    pub fn read<'de, T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Mismatch> {
        match seed.deserialize(self) {
            Ok(value) => {
                if self.node.is_null() && self.node.verdict() == Verdict::Unread {
                    self.reading.warn_of_null(self.trail);
                }
                self.node.set_verdict(Verdict::Sound);
                Ok(value)
            }
            Err(mismatch) => {
                self.reading.report(mismatch, self.node, self.trail);
                Err(Mismatch::Reported)
            }
        }
    }

    fn whole_number<T: TryFrom<i128>>(self) -> Result<T, Mismatch> {
        let number = match self.node.content() {
            Content::Number(number) => number.as_i128().or_else(|| whole(&number.to_string())),
            _ => self.node.text().and_then(whole),
        };
        let number = number.ok_or_else(|| Mismatch::expected("a whole number"))?;
        T::try_from(number).map_err(|_| {
            Mismatch::expected(if number < 0 { "a number that is not negative" } else { "a smaller number" })
        })
    }
}

/// Programs that have only one type of number write 1000 as `1000.0`.
fn whole(text: &str) -> Option<i128> {
    let text = text.trim();
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

macro_rules! whole_numbers {
    ($($deserialize:ident $visit:ident,)*) => {$(
        fn $deserialize<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
            visitor.$visit(self.whole_number()?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_, '_> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.node.content() {
            Content::Null => visitor.visit_unit(),
            Content::Bool(value) => visitor.visit_bool(*value),
            Content::Number(number) => match (number.as_u64(), number.as_i64()) {
                (Some(number), _) => visitor.visit_u64(number),
                (_, Some(number)) => visitor.visit_i64(number),
                _ => visitor.visit_f64(number.as_f64().unwrap_or_default()),
            },
            Content::Text(_) | Content::Expanded(_) => visitor.visit_str(self.node.text().unwrap_or_default()),
            // Only an AVP's value has this type. It would take any tree, at 70 times the size of its text.
            _ if type_name::<V::Value>() == type_name::<Value>() => Err(Mismatch::expected("text or a number")),
            Content::List(_) => visitor.visit_seq(Items::of_list(self)),
            Content::Object(_) => visitor.visit_map(Entries::all(self)),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let value = match self.node.content() {
            Content::Bool(value) => Some(*value),
            _ => self.node.text().and_then(|text| text.trim().to_ascii_lowercase().parse().ok()),
        };
        visitor.visit_bool(value.ok_or_else(|| Mismatch::expected("true or false"))?)
    }

    whole_numbers! {
        deserialize_u8 visit_u8,
        deserialize_u16 visit_u16,
        deserialize_u32 visit_u32,
        deserialize_u64 visit_u64,
        deserialize_i8 visit_i8,
        deserialize_i16 visit_i16,
        deserialize_i32 visit_i32,
        deserialize_i64 visit_i64,
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let number = match self.node.content() {
            Content::Number(number) => number.as_f64(),
            _ => self.node.text().and_then(|text| text.trim().parse().ok()),
        };
        visitor.visit_f64(number.filter(|number| number.is_finite()).ok_or_else(|| Mismatch::expected("a number"))?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        if self.node.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &str, visitor: V) -> Result<V::Value, Mismatch> {
        if name == ONE_OR_MANY && !self.node.is_list() && !self.node.is_null() {
            return visitor.visit_seq(Items::only(self));
        }
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        if !self.node.is_list() {
            return Err(Mismatch::expected("a list"));
        }
        visitor.visit_seq(Items::of_list(self))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Mismatch> {
        if self.node.items().len() != length {
            return Err(Mismatch::expected(format_args!("a list of {length} values")));
        }
        visitor.visit_seq(Items::all(self))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        if !self.node.is_object() {
            return Err(Mismatch::expected(AN_OBJECT));
        }
        visitor.visit_map(Entries::with_free_keys(self))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let is_plain = |item: &Node| !item.is_object() && !item.is_list();
        match self.node.content() {
            Content::Object(_) => visitor.visit_map(Entries::all(self)),
            // Plain values may stand for the keys in their order, as in `range: [1, 5]`.
            Content::List(items) if items.len() <= keys.len() && items.iter().all(is_plain) => {
                visitor.visit_seq(Items::for_keys(self)).map_err(|_| Mismatch::expected(AN_OBJECT))
            }
            _ => Err(Mismatch::expected(AN_OBJECT)),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        words: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let word = match self.node.entries() {
            // Some generators write a choice as `{"debug": null}`.
            [only] if only.value.is_null() && words.contains(&&*only.key) => Some(&*only.key),
            _ => self.node.text(),
        };
        let word = word.ok_or_else(|| Mismatch::Expected(one_of(words)))?;
        visitor.visit_enum(word.trim().into_deserializer())
    }

    /// A type that would pass over a key is not allowed to.
    fn deserialize_ignored_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Mismatch> {
        Err(Mismatch::unknown_field("", &[]))
    }

    serde::forward_to_deserialize_any! {
        char str string bytes byte_buf unit unit_struct tuple_struct identifier
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    List,
    /// One value that stands for a list.
    Only,
    /// The values of an object's keys. A fault in one is a fault of the whole.
    ForKeys,
}

/// The items of a list, without those that are faulty.
struct Items<'a, 'f> {
    list: Reader<'a, 'f>,
    form: Form,
    /// The position of the first that was `rest`.
    start: usize,
    rest: Enumerate<slice::Iter<'a, Node>>,
    has_reserved: bool,
}

impl<'a, 'f> Items<'a, 'f> {
    fn of_list(list: Reader<'a, 'f>) -> Self {
        let mut items = list.node.items();
        if list.node.is_shortened() {
            items = &items[..items.len().min(SHORTENED_LENGTH)];
        }
        let start = resumption(items, list.reading.pass(), Node::verdict);
        Items::new(list, Form::List, start, &items[start..])
    }

    fn all(list: Reader<'a, 'f>) -> Self {
        Items::new(list, Form::List, 0, list.node.items())
    }

    fn only(value: Reader<'a, 'f>) -> Self {
        Items::new(value, Form::Only, 0, slice::from_ref(value.node))
    }

    fn for_keys(list: Reader<'a, 'f>) -> Self {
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

/// The entries of an object, without those that are faulty.
struct Entries<'a, 'f> {
    object: Reader<'a, 'f>,
    rest: slice::Iter<'a, Entry>,
    current: Option<&'a Entry>,
}

impl<'a, 'f> Entries<'a, 'f> {
    fn all(object: Reader<'a, 'f>) -> Self {
        Entries { object, rest: object.node.entries().iter(), current: None }
    }

    /// For an object that needs no key in particular, and may have millions.
    fn with_free_keys(object: Reader<'a, 'f>) -> Self {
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
