//! Turns a rule's criterion into conditions that a route can test.

use super::condition::{Avp, Condition};
use super::regex::{Class, Regex};
use super::rules::Operand;
use crate::config::Prefix;
use crate::wire::Name;

const MAX_ALTERNATIVES: usize = 256;
const MAX_PIECES: usize = 300;
/// A set with more members than the letters of both cases, digits and a few signs is not written out.
const MAX_CLASS_MEMBERS: usize = 70;

const NO_EQUAL: &str = "no pattern, list or prefix says what the regular expression does";
const TOO_MANY: &str = "the regular expression has too many alternatives to list";

/// A criterion holds if any of these does.
#[derive(Debug, PartialEq)]
pub struct Reading {
    pub conditions: Vec<Condition>,
    /// Otherwise they say what the expression plainly means, and differ from it for unusual values.
    pub is_exact: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    Start,
    End,
    Literal(u8),
    /// A `.` without a backslash.
    AnyCharacter,
    /// `.*`.
    Anything,
    /// `.+`.
    Something,
    /// `[^.]*`.
    RestOfLabel,
    /// Some number of digits or letters, as in `[0-9]+`.
    Run,
}

impl Piece {
    /// Whether its length is left open.
    fn is_open(self) -> bool {
        matches!(self, Piece::Anything | Piece::Something | Piece::RestOfLabel | Piece::Run)
    }
}

fn spans_labels(pieces: &[Piece]) -> bool {
    pieces.contains(&Piece::Anything) || pieces.contains(&Piece::Something)
}

/// `last_labels` are those with which the network's names are known to end.
pub fn read(avp: Avp, operand: &Operand, last_labels: &[String]) -> Result<Reading, &'static str> {
    let mut reading = Reading { conditions: Vec::new(), is_exact: true };
    let is_name = avp.pattern_key().is_some();
    match operand {
        Operand::Plain(text) => reading.add_whole(&text.to_ascii_lowercase(), is_name)?,
        Operand::Regex(text) => {
            for pieces in alternatives(&Regex::parse(text)?)? {
                reading.add_alternative(&pieces, is_name, last_labels)?;
            }
        }
    }
    Ok(reading)
}

/// Every way through the expression.
fn alternatives(regex: &Regex) -> Result<Vec<Vec<Piece>>, &'static str> {
    let mut all = Vec::new();
    match regex {
        Regex::Start => all.push(vec![Piece::Start]),
        Regex::End => all.push(vec![Piece::End]),
        Regex::One(Class::ANY) => all.push(vec![Piece::AnyCharacter]),
        Regex::One(class) if class.members().count() > MAX_CLASS_MEMBERS => return Err(NO_EQUAL),
        Regex::One(class) => {
            let mut members: Vec<_> = class.members().map(|byte| byte.to_ascii_lowercase()).collect();
            members.sort_unstable();
            members.dedup();
            all.extend(members.into_iter().map(|byte| vec![Piece::Literal(byte)]));
        }
        Regex::Either(branches) => {
            for branch in branches {
                all.extend(alternatives(branch)?);
                if all.len() > MAX_ALTERNATIVES {
                    return Err(TOO_MANY);
                }
            }
        }
        Regex::Sequence(items) => {
            all.push(Vec::new());
            for item in items {
                all = followed_by(&all, &alternatives(item)?)?;
            }
        }
        Regex::Repeat { item, least, most } => return repeated(item, *least, *most),
    }
    Ok(all)
}

fn repeated(item: &Regex, least: usize, most: Option<usize>) -> Result<Vec<Vec<Piece>>, &'static str> {
    let is_digits_or_letters = |class: Class| {
        let has_all = (b'0'..=b'9').all(|byte| class.has(byte)) || (b'a'..=b'z').all(|byte| class.has(byte));
        has_all && class.members().count() <= MAX_CLASS_MEMBERS
    };
    match (item, least, most) {
        (Regex::One(Class::ANY), 0, None) => return Ok(vec![vec![Piece::Anything]]),
        (Regex::One(Class::ANY), 1, None) => return Ok(vec![vec![Piece::Something]]),
        (Regex::One(Class::NOT_DOT), 0, None) => return Ok(vec![vec![Piece::RestOfLabel]]),
        (Regex::One(Class::NOT_DOT), 1, None) => return Ok(vec![vec![Piece::Run]]),
        (Regex::One(class), _, None | Some(3..)) if is_digits_or_letters(*class) => return Ok(vec![vec![Piece::Run]]),
        _ => {}
    }
    let once = alternatives(item)?;
    let mut all = Vec::new();
    let mut so_far = vec![Vec::new()];
    for count in 0..=most.ok_or(NO_EQUAL)? {
        if count > 0 {
            so_far = followed_by(&so_far, &once)?;
        }
        if count >= least {
            all.extend(so_far.iter().cloned());
        }
        if all.len() > MAX_ALTERNATIVES {
            return Err(TOO_MANY);
        }
    }
    Ok(all)
}

fn followed_by(heads: &[Vec<Piece>], tails: &[Vec<Piece>]) -> Result<Vec<Vec<Piece>>, &'static str> {
    let longest = |all: &[Vec<Piece>]| all.iter().map(Vec::len).max().unwrap_or(0);
    if heads.len() * tails.len() > MAX_ALTERNATIVES || longest(heads) + longest(tails) > MAX_PIECES {
        return Err(TOO_MANY);
    }
    Ok(heads.iter().flat_map(|head| tails.iter().map(move |tail| [&head[..], tail].concat())).collect())
}

impl Reading {
    fn add(&mut self, condition: Condition) {
        if !self.conditions.contains(&condition) {
            self.conditions.push(condition);
        }
    }

    fn add_whole(&mut self, text: &str, is_name: bool) -> Result<(), &'static str> {
        if is_name {
            let name: Name = text.parse().map_err(|_| "what it tests for is not a host name or realm")?;
            self.add(Condition::Equals(name.canonical()));
        } else {
            self.add(Condition::Equals(writable(text)?));
        }
        Ok(())
    }

    fn add_alternative(&mut self, pieces: &[Piece], is_name: bool, last_labels: &[String]) -> Result<(), &'static str> {
        let (is_at_start, pieces) = match pieces {
            [Piece::Start, rest @ ..] => (true, rest),
            rest => (false, rest),
        };
        let (is_at_end, pieces) = match pieces {
            [rest @ .., Piece::End] => (true, rest),
            rest => (false, rest),
        };
        if matches!(pieces, [Piece::Anything | Piece::Something]) {
            self.add(Condition::PRESENT);
            return Ok(());
        }
        let open_tail = &pieces[pieces.len() - pieces.iter().rev().take_while(|piece| piece.is_open()).count()..];
        let text = self.spelt(pieces)?;
        let last_label = text.rsplit_once('.').map(|(_, label)| label);
        let ends_a_name = is_name && last_label.is_some_and(|label| last_labels.iter().any(|known| known == label));
        let is_whole = is_at_end && !spans_labels(open_tail);
        if is_name && (is_whole || ends_a_name) {
            self.is_exact &= is_at_end;
            return self.add_patterns(pieces, &text, is_at_start);
        }
        if is_whole && is_at_start && !text.contains('*') {
            return self.add_whole(&text, false);
        }
        let prefix = text.trim_end_matches('*');
        // Without a `^`, a prefix is plainly meant by `00101` and by `mme.*`, but not by `@example` or `mnc001`.
        let is_number = !is_name && prefix.bytes().all(|byte| byte.is_ascii_digit()) && !is_whole;
        let is_word = !open_tail.is_empty() && prefix.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let is_a_beginning = is_at_start || is_number || (is_word && !is_network(prefix));
        if !is_a_beginning || prefix.is_empty() || prefix.contains('*') {
            return Err(NO_EQUAL);
        }
        if prefix.len() > Prefix::MAX_BYTES {
            return Err("a route's prefix has at most 16 bytes");
        }
        self.is_exact &= is_at_start && open_tail.iter().all(|piece| *piece == Piece::Anything);
        self.add(Condition::Like { pattern: None, prefix: writable(prefix)? });
        Ok(())
    }

    /// With one `*` for whatever is left open.
    fn spelt(&mut self, pieces: &[Piece]) -> Result<String, &'static str> {
        let mut text = String::new();
        for (index, piece) in pieces.iter().enumerate() {
            match piece {
                Piece::Start | Piece::End | Piece::Literal(b'*') => return Err(NO_EQUAL),
                Piece::Literal(byte) => text.push(char::from(*byte)),
                // It is a dot only where a name could have one, and not in `00101.....`.
                Piece::AnyCharacter => {
                    let has_letter = |piece: &Piece| matches!(piece, Piece::Literal(b'a'..=b'z'));
                    let is_before_label = matches!(pieces.get(index + 1), Some(Piece::Literal(b'0'..=b'z')));
                    if !is_before_label || !pieces[index..].iter().any(has_letter) || text.ends_with('.') {
                        return Err(NO_EQUAL);
                    }
                    self.is_exact = false;
                    text.push('.');
                }
                _ if text.ends_with('*') => {}
                _ => text.push('*'),
            }
        }
        Ok(text)
    }

    fn add_patterns(&mut self, pieces: &[Piece], text: &str, is_at_start: bool) -> Result<(), &'static str> {
        let (lead, rest) = pieces.split_at(pieces.iter().take_while(|piece| piece.is_open()).count());
        let is_at_any_depth = !is_at_start || spans_labels(lead);
        self.is_exact &= !spans_labels(rest) && !pieces.contains(&Piece::Run);
        let text = if is_at_any_depth && !text.starts_with('*') { format!("*{text}") } else { text.into() };
        if text == "*" || text.ends_with('.') {
            return Err(NO_EQUAL);
        }
        let condition = |text: &str| text.parse().map(Condition::from_pattern).map_err(|_| NO_EQUAL);
        if text.starts_with("*.") {
            // No name begins with a dot, so `.+` says no more than `.*`.
            self.is_exact &= is_at_any_depth && lead.len() <= 1;
        } else {
            self.is_exact &= !lead.contains(&Piece::Something);
            if is_at_any_depth {
                self.add(condition(&format!("*.{text}"))?);
            }
        }
        self.add(condition(&text)?);
        Ok(())
    }
}

/// `mnc001` and `mcc001` stand in the middle of 3GPP's names.
fn is_network(text: &str) -> bool {
    text.starts_with("mnc") || text.starts_with("mcc")
}

/// The configuration would trim spaces, and take `${` for a variable.
fn writable(text: &str) -> Result<String, &'static str> {
    if text.is_empty() || text != text.trim() || text.contains("${") || text.contains(char::is_control) {
        return Err("a route cannot test for this text");
    }
    Ok(text.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(avp: Avp, regex: &str) -> String {
        let Ok(reading) = read(avp, &Operand::Regex(regex.into()), &["net".into()]) else { return "none".into() };
        let show = |condition: &Condition| match condition {
            Condition::Equals(text) => text.clone(),
            Condition::Like { pattern: Some(pattern), .. } => pattern.to_string(),
            Condition::Like { prefix, .. } => format!("{prefix}..."),
        };
        let all: Vec<_> = reading.conditions.iter().map(show).collect();
        format!("{}{}", if reading.is_exact { "" } else { "about " }, all.join(" "))
    }

    #[test]
    fn expressions_for_names_become_patterns() {
        let cases = [
            (r"^(a|b)\.x\.net$", "a.x.net b.x.net"),
            (r"\.x\.net$", "*.x.net"),
            (r"^.+\.x\.net$", "*.x.net"),
            (r"^(.*\.)?x\.net$", "x.net *.x.net"),
            (r"x\.net$", "*.*x.net *x.net"),
            (r"^mme[^.]*\.x\.net$", "mme*.x.net"),
            (r"^mme[0-9]+\.x\.net$", "about mme*.x.net"),
            (r"^mme.*\.x\.net$", "about mme*.x.net"),
            (r"^[^.]+\.x\.net$", "about *.x.net"),
            (r".*.x.net", "about *.x.net"),
            (r"^mme", "mme..."),
            (r"^epc\..*$", "epc...."),
            (r"mme.*", "about mme..."),
            (r".*", "..."),
            (r"mnc001", "none"),
            (r"mnc001.*", "none"),
            (r".*mme.*", "none"),
            (r"^[^m].*\.net$", "none"),
            (r"^mme..\.net$", "none"),
        ];
        for (regex, expected) in cases {
            assert_eq!(shown(Avp::OriginHost, regex), expected, "{regex}");
        }
    }

    #[test]
    fn expressions_for_text_become_prefixes_and_values() {
        let cases = [
            (r"^00101.*", "00101..."),
            (r"^0010[1-3]", "00101... 00102... 00103..."),
            (r"^(12|34)$", "12 34"),
            (r"^00101[0-9]{10}$", "about 00101..."),
            (r"00101.*", "about 00101..."),
            (r"01$", "none"),
            (r"^001.1", "none"),
            (r"^00101.*9$", "none"),
            (r".+!.+@.+", "none"),
            (r"@x\.net$", "none"),
            (r"^12345678901234567", "none"),
            (r"^\$\{env:HOME\}", "none"),
        ];
        for (regex, expected) in cases {
            assert_eq!(shown(Avp::UserName, regex), expected, "{regex}");
        }
    }
}
