//! Appends an object of JSON to a buffer. Escaping each key and each plain text took `serde_json` half of the
//! recorder's time, so it is given only the texts that need it.

use std::io::Write;

/// The closing brace is written when it is dropped. Keys must need no escapes.
pub struct JsonObject<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
}

impl<'a> JsonObject<'a> {
    pub fn new(out: &'a mut Vec<u8>) -> JsonObject<'a> {
        out.push(b'{');
        JsonObject { start: out.len(), out }
    }

    /// An empty text is left out. Bytes that are not UTF-8 become U+FFFD.
    #[inline(always)]
    pub fn text(&mut self, key: &str, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !text.is_empty() {
            self.key(key);
            write_text(self.out, text);
        }
    }

    /// For a value whose text needs no escapes.
    pub fn displayed(&mut self, key: &str, value: impl std::fmt::Display) {
        self.key(key);
        let _ = write!(self.out, "\"{value}\"");
    }

    #[inline(always)]
    pub fn number(&mut self, key: &str, number: u32) {
        self.key(key);
        self.out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    }

    #[inline(always)]
    pub fn thousandths(&mut self, key: &str, thousandths: u32) {
        self.number(key, thousandths / 1000);
        let digit = |unit: u32| b'0' + (thousandths / unit % 10) as u8;
        self.out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
    }

    /// Only true is written.
    pub fn flag(&mut self, key: &str, is_set: bool) {
        if is_set {
            self.key(key);
            self.out.extend_from_slice(b"true");
        }
    }

    pub fn objects<T>(&mut self, key: &str, items: &[T], write: impl Fn(&mut JsonObject, &T)) {
        self.key(key);
        self.out.push(b'[');
        for (position, item) in items.iter().enumerate() {
            if position > 0 {
                self.out.push(b',');
            }
            write(&mut JsonObject::new(self.out), item);
        }
        self.out.push(b']');
    }

    #[inline(always)]
    fn key(&mut self, key: &str) {
        if self.out.len() > self.start {
            self.out.push(b',');
        }
        self.out.push(b'"');
        self.out.extend_from_slice(key.as_bytes());
        self.out.extend_from_slice(b"\":");
    }
}

impl Drop for JsonObject<'_> {
    fn drop(&mut self) {
        self.out.push(b'}');
    }
}

fn write_text(out: &mut Vec<u8>, text: &[u8]) {
    // Without an early exit, many bytes are tested at once.
    let is_plain =
        text.iter().fold(true, |is_plain, byte| is_plain & matches!(byte, b' '..=b'~') & !matches!(byte, b'"' | b'\\'));
    if is_plain {
        out.push(b'"');
        out.extend_from_slice(text);
        out.push(b'"');
    } else {
        let _ = serde_json::to_writer(out, &String::from_utf8_lossy(text));
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn any_bytes_stay_one_text_on_one_line() {
        let mut rng = fastrand::Rng::with_seed(16);
        for _ in 0..5000 {
            let mut text: Vec<u8> = (0..rng.usize(1..40)).map(|_| rng.alphanumeric() as u8).collect();
            let odd = rng.usize(..text.len());
            text[odd] = rng.u8(..);
            let mut out = Vec::new();
            let mut object = JsonObject::new(&mut out);
            object.text("empty", "");
            object.objects("list", &[1, 2], |member, number| member.thousandths("ms", 1000 * number + 7));
            object.text("text", &text);
            drop(object);
            let expected = json!({"list": [{"ms": 1.007}, {"ms": 2.007}], "text": String::from_utf8_lossy(&text)});
            assert_eq!(serde_json::from_slice::<Value>(&out).unwrap(), expected);
            assert!(!out.contains(&b'\n'));
        }
    }
}
