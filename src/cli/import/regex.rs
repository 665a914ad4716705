//! POSIX extended regular expressions, over ASCII.

use std::collections::BTreeSet;

const MAX_DEPTH: usize = 16;
const MAX_COUNT: usize = 255;

/// A set of ASCII characters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Class(u128);

impl Class {
    pub const ANY: Class = Class(u128::MAX);
    pub const NOT_DOT: Class = Class(!(1 << b'.'));

    fn of(test: impl Fn(&u8) -> bool) -> Class {
        Class((0..128).filter(test).fold(0, |bits, byte| bits | 1 << byte))
    }

    pub fn has(self, byte: u8) -> bool {
        // Only a set that names what it lacks has DEL, and it has all beyond ASCII too.
        self.0 >> byte.min(0x7f) & 1 == 1
    }

    pub fn members(self) -> impl Iterator<Item = u8> {
        (0..128).filter(move |byte| self.has(*byte))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Regex {
    Start,
    End,
    One(Class),
    Sequence(Vec<Regex>),
    Either(Vec<Regex>),
    Repeat { item: Box<Regex>, least: usize, most: Option<usize> },
}

type Positions = BTreeSet<usize>;

impl Regex {
    pub fn parse(text: &str) -> Result<Regex, &'static str> {
        if !text.is_ascii() {
            return Err("the regular expression is not ASCII");
        }
        let mut parser = Parser { rest: text.as_bytes() };
        let regex = parser.either(0)?;
        if parser.rest.is_empty() { Ok(regex) } else { Err(MALFORMED) }
    }

    /// Whether it matches anywhere in `text`. `None` if `steps` run out.
    pub fn is_found_in(&self, text: &str, steps: &mut usize) -> Option<bool> {
        Some(!self.ends((0..=text.len()).collect(), text.as_bytes(), steps)?.is_empty())
    }

    /// Where a match that begins at one of `starts` can end.
    fn ends(&self, mut starts: Positions, text: &[u8], steps: &mut usize) -> Option<Positions> {
        if starts.is_empty() {
            return Some(starts);
        }
        *steps = steps.checked_sub(starts.len())?;
        match self {
            Regex::Start => starts.retain(|at| *at == 0),
            Regex::End => starts.retain(|at| *at == text.len()),
            Regex::One(class) => {
                let fits = |at: &usize| text.get(*at).is_some_and(|byte| class.has(*byte));
                starts = starts.into_iter().filter(fits).map(|at| at + 1).collect();
            }
            Regex::Sequence(items) => {
                for item in items {
                    starts = item.ends(starts, text, steps)?;
                }
            }
            Regex::Either(branches) => {
                let from = std::mem::take(&mut starts);
                for branch in branches {
                    starts.extend(branch.ends(from.clone(), text, steps)?);
                }
            }
            Regex::Repeat { item, least, most } => {
                for _ in 0..*least {
                    starts = item.ends(starts, text, steps)?;
                }
                let mut newest = starts.clone();
                for _ in *least..most.unwrap_or(usize::MAX) {
                    newest = item.ends(newest, text, steps)?;
                    newest.retain(|at| starts.insert(*at));
                    if newest.is_empty() {
                        break;
                    }
                }
            }
        }
        Some(starts)
    }
}

const MALFORMED: &str = "the regular expression is malformed";
const TOO_DEEP: &str = "the regular expression is nested too deeply";

struct Parser<'a> {
    rest: &'a [u8],
}

impl Parser<'_> {
    fn take(&mut self) -> Result<u8, &'static str> {
        self.rest.split_off_first().copied().ok_or(MALFORMED)
    }

    fn skip(&mut self, text: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(text.as_bytes()) else { return false };
        self.rest = rest;
        true
    }

    /// What comes before `end`, which is passed over.
    fn until(&mut self, end: u8) -> Result<&str, &'static str> {
        let length = self.rest.iter().position(|byte| *byte == end).ok_or(MALFORMED)?;
        let text = str::from_utf8(&self.rest[..length]).map_err(|_| MALFORMED);
        self.rest = &self.rest[length + 1..];
        text
    }

    fn either(&mut self, depth: usize) -> Result<Regex, &'static str> {
        if depth > MAX_DEPTH {
            return Err(TOO_DEEP);
        }
        let mut branches = Vec::new();
        loop {
            let mut items = Vec::new();
            while !matches!(self.rest.first(), None | Some(b'|' | b')')) {
                items.push(self.repeated(depth)?);
            }
            branches.push(Regex::Sequence(items));
            if !self.skip("|") {
                return Ok(Regex::Either(branches));
            }
        }
    }

    fn repeated(&mut self, depth: usize) -> Result<Regex, &'static str> {
        let mut item = self.single(depth)?;
        for _ in depth..=MAX_DEPTH {
            let Some((least, most)) = self.counts()? else { return Ok(item) };
            item = Regex::Repeat { item: Box::new(item), least, most };
        }
        Err(TOO_DEEP)
    }

    fn counts(&mut self) -> Result<Option<(usize, Option<usize>)>, &'static str> {
        for (sign, counts) in [("*", (0, None)), ("+", (1, None)), ("?", (0, Some(1)))] {
            if self.skip(sign) {
                return Ok(Some(counts));
            }
        }
        if !self.skip("{") {
            return Ok(None);
        }
        let inside = self.until(b'}')?;
        let count = |text: &str| text.parse().ok().filter(|count| *count <= MAX_COUNT).ok_or(MALFORMED);
        let (least, most) = inside.split_once(',').unwrap_or((inside, inside));
        let least = if inside.starts_with(',') { 0 } else { count(least)? };
        let most = if most.is_empty() { None } else { Some(count(most)?) };
        if most.is_some_and(|most| most < least) { Err(MALFORMED) } else { Ok(Some((least, most))) }
    }

    fn single(&mut self, depth: usize) -> Result<Regex, &'static str> {
        let class = match self.take()? {
            b'^' => return Ok(Regex::Start),
            b'$' => return Ok(Regex::End),
            b'(' => {
                let group = self.either(depth + 1)?;
                return if self.skip(")") { Ok(group) } else { Err(MALFORMED) };
            }
            b'*' | b'+' | b'?' | b'{' => return Err(MALFORMED),
            b'.' => Class::ANY,
            b'[' => self.bracket()?,
            b'\\' => match self.take()? {
                b'w' => Class::of(|byte| byte.is_ascii_alphanumeric() || *byte == b'_'),
                byte if byte.is_ascii_alphanumeric() || b"<>`'".contains(&byte) => {
                    return Err("the regular expression has an escape, such as \\d, that POSIX does not define");
                }
                byte => Class(1 << byte),
            },
            byte => Class(1 << byte),
        };
        Ok(Regex::One(class))
    }

    fn bracket(&mut self) -> Result<Class, &'static str> {
        let is_negated = self.skip("^");
        let mut bits = 0;
        // A `]` that comes first is a member.
        while bits == 0 || !self.skip("]") {
            if self.skip("[:") {
                bits |= named_class(self.until(b']')?)?.0;
                continue;
            }
            let first = self.take()?;
            let is_range = !self.rest.starts_with(b"-]") && self.skip("-");
            let last = if is_range { self.take()? } else { first };
            if last < first || (first == b'[' && matches!(self.rest.first(), Some(b'.' | b'='))) {
                return Err(MALFORMED);
            }
            bits |= Class::of(|byte| (first..=last).contains(byte)).0;
        }
        Ok(Class(if is_negated { !bits } else { bits }))
    }
}

fn named_class(name: &str) -> Result<Class, &'static str> {
    let test = match name {
        "digit:" => u8::is_ascii_digit,
        "xdigit:" => u8::is_ascii_hexdigit,
        "alpha:" => u8::is_ascii_alphabetic,
        "alnum:" => u8::is_ascii_alphanumeric,
        "lower:" => u8::is_ascii_lowercase,
        "upper:" => u8::is_ascii_uppercase,
        "punct:" => u8::is_ascii_punctuation,
        "graph:" => u8::is_ascii_graphic,
        _ => return Err("the regular expression has a class of characters that the import does not know"),
    };
    Ok(Class::of(test))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_matches_as_posix_says() {
        let cases = [
            ("hss", "a.hss1.net", true),
            ("^hss", "a.hss1.net", false),
            ("HSS", "hss", false),
            (r"^hss[0-9]{1,2}\.net$", "hss12.net", true),
            (r"^hss[0-9]{1,2}\.net$", "hss123.net", false),
            ("^(a|bc)+$", "abca", true),
            ("^(a*)*b$", "aaaa", false),
            ("^[^.]+.[[:alpha:]-]+$", "a1.b-c", true),
            ("^[]a]$", "]", true),
            ("^ab?$|^c", "abb", false),
        ];
        for (regex, text, is_found) in cases {
            assert_eq!(Regex::parse(regex).unwrap().is_found_in(text, &mut 10_000), Some(is_found), "{regex} {text}");
        }
        for malformed in ["(a", "a)", "[a", "*a", "a{2,1}", "[z-a]", r"\d", "a\\", "é", &"(".repeat(99)] {
            assert!(Regex::parse(malformed).is_err(), "{malformed}");
        }
        let slow = Regex::parse("(((a?){255}){255}){255}").unwrap();
        assert_eq!(slow.is_found_in("aaaa", &mut 10_000), None);
    }
}
