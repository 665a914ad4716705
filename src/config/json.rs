//! Parses JSON (RFC 8259), with comments and trailing commas.
//!
//! Strings and numbers are serde_json's to read. The rest is here, since that tells no value's line.

use super::tree::{Content, Entry, MAX_NESTING, Node, SyntaxError};

pub fn parse(text: &str) -> Result<Node, SyntaxError> {
    let mut parser = Parser { text, offset: 0, line: 1 };
    parser.peek()?;
    let line = parser.line;
    let content = parser.value(0)?;
    if parser.peek()?.is_some() {
        return Err(parser.error("more follows the end of the document", "put all keys inside one pair of braces"));
    }
    Ok(Node::new(content, line))
}

struct Parser<'a> {
    text: &'a str,
    offset: usize,
    line: u32,
}

impl<'a> Parser<'a> {
    fn value(&mut self, depth: usize) -> Result<Content, SyntaxError> {
        if depth > MAX_NESTING {
            let (problem, suggestion) = SyntaxError::too_deep();
            return Err(self.error(problem, suggestion));
        }
        match self.peek()? {
            Some(b'{') => self.members(b'}', |parser| parser.entry(depth + 1)).map(Content::Object),
            Some(b'[') => self.members(b']', |parser| parser.item(depth + 1)).map(Content::List),
            Some(b'"') => self.string().map(Content::Text),
            Some(b',' | b'}' | b']') | None => Err(self.error("a value is missing", "add one, or remove the comma")),
            Some(_) => self.word(),
        }
    }

    /// Those of a list or an object, from its opening bracket to `closing`.
    fn members<T>(
        &mut self,
        closing: u8,
        read: impl Fn(&mut Self) -> Result<T, SyntaxError>,
    ) -> Result<Box<[T]>, SyntaxError> {
        let opening_line = self.line;
        self.offset += 1;
        // Room for four, once shrunk to one, would leave a hole beside each of millions of short lists.
        let mut members = Vec::with_capacity(1);
        let mut may_follow = true;
        loop {
            match self.peek()? {
                Some(byte) if byte == closing => {
                    self.offset += 1;
                    return Ok(members.into());
                }
                Some(b'}' | b']') | None => {
                    let problem = format!("the bracket on line {opening_line} is not closed");
                    return Err(self.error(problem, if closing == b'}' { "add `}`" } else { "add `]`" }));
                }
                Some(b',') if !may_follow => {
                    self.offset += 1;
                    may_follow = true;
                }
                Some(_) if may_follow => {
                    members.push(read(self)?);
                    may_follow = false;
                }
                Some(_) => return Err(self.error("a comma is missing", "add one after the previous value")),
            }
        }
    }

    fn item(&mut self, depth: usize) -> Result<Node, SyntaxError> {
        let line = self.line;
        Ok(Node::new(self.value(depth)?, line))
    }

    fn entry(&mut self, depth: usize) -> Result<Entry, SyntaxError> {
        if self.peek()? != Some(b'"') {
            return Err(self.error("a key is expected", "write it in double quotes"));
        }
        let line = self.line;
        let key = self.string()?;
        if self.peek()? != Some(b':') {
            return Err(self.error("a colon is missing", "add one after the key"));
        }
        self.offset += 1;
        Ok(Entry { key, value: Node::new(self.value(depth)?, line) })
    }

    fn string(&mut self) -> Result<Box<str>, SyntaxError> {
        let rest = self.rest();
        let mut end = 1;
        let mut has_escapes = false;
        loop {
            match rest.as_bytes().get(end) {
                Some(b'"') => break,
                Some(b'\\') => {
                    has_escapes = true;
                    end += 2;
                }
                Some(b'\n') | None => return Err(self.error("a quote is not closed", "close it on the same line")),
                Some(..b' ') => return Err(self.error("the text holds a tab or a control character", "remove it")),
                Some(_) => end += 1,
            }
        }
        let text = if has_escapes {
            let bad_escape = |_| self.error("a backslash begins no known escape", "write a backslash as two");
            serde_json::from_str(&rest[..=end]).map_err(bad_escape)?
        } else {
            rest[1..end].into()
        };
        self.offset += end + 1;
        Ok(text)
    }

    fn word(&mut self) -> Result<Content, SyntaxError> {
        let rest = self.rest();
        let length = rest.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.:_".contains(byte)).count();
        let content = match &rest[..length] {
            "null" => Content::Null,
            "true" => Content::Bool(true),
            "false" => Content::Bool(false),
            word => {
                let unquoted = |_| self.error("this is not a number, true or false", "put it in double quotes");
                Content::Number(word.parse().map_err(unquoted)?)
            }
        };
        self.offset += length;
        Ok(content)
    }

    /// Moves past blanks and comments, and gives the byte that follows them.
    fn peek(&mut self) -> Result<Option<u8>, SyntaxError> {
        loop {
            match self.text.as_bytes()[self.offset..] {
                [b' ' | b'\t', ..] => self.offset += 1,
                [b'\n', ..] => {
                    self.offset += 1;
                    self.line += 1;
                }
                [b'#', ..] | [b'/', b'/', ..] => self.offset += self.rest().find('\n').unwrap_or(self.rest().len()),
                [b'/', b'*', ..] => {
                    let Some((comment, _)) = self.rest()[2..].split_once("*/") else {
                        return Err(self.error("a comment is not closed", "end it with `*/`"));
                    };
                    self.offset += comment.len() + "/**/".len();
                    self.line += comment.matches('\n').count() as u32;
                }
                [byte, ..] => return Ok(Some(byte)),
                [] => return Ok(None),
            }
        }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    fn error(&self, problem: impl Into<String>, suggestion: &'static str) -> SyntaxError {
        let column = self.text[..self.offset].chars().rev().take_while(|letter| *letter != '\n').count() + 1;
        SyntaxError { line: self.line as usize, column, problem: problem.into(), suggestion }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::config::tree::Variables;

    fn read(text: &str) -> Option<Value> {
        serde_json::from_str(&parse(text).ok()?.to_json(Variables::Expanded)).ok()
    }

    #[test]
    fn it_agrees_with_serde_json_on_damaged_documents() {
        let sound =
            r#"{"a": [1, -2.5e3, true, null, {}], "b\n": {"é": "\"\u00e9\\", "c": [[], 18446744073709551615]}}"#;
        let letters = Vec::from_iter("{}[]\":\\ \n\t0-.eé".chars());
        let mut rng = fastrand::Rng::with_seed(1);
        let mut accepted = 0;
        for _ in 0..20_000 {
            let mut text = Vec::from_iter(sound.chars());
            for _ in 0..rng.usize(1..3) {
                let at = rng.usize(..text.len());
                text[at] = letters[rng.usize(..letters.len())];
            }
            let text = String::from_iter(text);
            let has_trailing_comma = text.split(',').any(|part| part.trim_start().starts_with([']', '}']));
            let ours = read(&text);
            accepted += usize::from(ours.is_some());
            // It is written and read again as ours is, which may change a fraction's last digit.
            let theirs = serde_json::from_str::<Value>(&text).and_then(|value| value.to_string().parse()).ok();
            assert!(has_trailing_comma || ours == theirs, "{text}");
        }
        assert!(accepted > 500);
    }

    #[test]
    fn comments_and_trailing_commas_are_passed_over_and_lines_still_count() {
        let text = "/* one\ntwo */ {\"a\": [1, /**/ ], # three\n\"b\": \"//,]\", // four\n}";
        assert_eq!(read(text), Some(json!({"a": [1], "b": "//,]"})));
        assert_eq!(parse(text).ok().unwrap().get("b").unwrap().position().line, 3);
        for text in ["[,]", "[1,,]", "{,}", "[1] /*/"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
