//! Reads the file of rt_default, whose rules are `CRITERION : TARGET += SCORE ;`.

use std::fmt::{self, Display};

use super::condition::Avp;
use super::notes::{Error, Place};
use super::tokens::{self, Token, Tokens};

const MAX_RULES: usize = 20_000;

/// The scores that freeDiameter gives by itself.
pub const INITIAL_SCORE: i64 = -2;
pub const REALM_SCORE: i64 = 15;
pub const DESTINATION_HOST_SCORE: i64 = 100;
pub const NO_APPLICATION_SCORE: i64 = -70;

const NAMED_SCORES: [(&str, i64); 11] = [
    ("NO_DELIVERY", NO_APPLICATION_SCORE),
    ("DEFAULT", 5),
    ("DEFAULT_REALM", 10),
    ("REALM", REALM_SCORE),
    ("REDIR_HOST", 25),
    ("REDIR_APP", 30),
    ("REDIR_REALM", 35),
    ("REDIR_REALM_APP", 40),
    ("REDIR_USER", 45),
    ("REDIR_SESSION", 50),
    ("FINALDEST", DESTINATION_HOST_SCORE),
];

const CRITERIA: [(&str, Avp); 6] = [
    ("oh", Avp::OriginHost),
    ("or", Avp::OriginRealm),
    ("dh", Avp::DestinationHost),
    ("dr", Avp::DestinationRealm),
    ("un", Avp::UserName),
    ("si", Avp::SessionId),
];

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Operand {
    Plain(String),
    Regex(String),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Target {
    /// It is compared with a peer's realm, and not with its name.
    pub is_realm: bool,
    pub operand: Operand,
}

pub struct Rule {
    /// `None` for every request.
    pub criterion: Option<(Avp, Operand)>,
    pub target: Target,
    pub score: i64,
    pub place: Place,
}

impl Display for Operand {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Operand::Plain(text) => write!(f, "\"{text}\""),
            Operand::Regex(text) => write!(f, "[\"{text}\"]"),
        }
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.criterion {
            Some((avp, operand)) => {
                let keyword = CRITERIA.iter().find(|(_, known)| known == avp).map_or("", |(keyword, _)| keyword);
                write!(f, "{keyword}={operand}")?;
            }
            None => f.write_str("*")?,
        }
        let kind = if self.target.is_realm { "rlm=" } else { "" };
        write!(f, " : {kind}{} += {}", self.target.operand, self.score)
    }
}

/// Appends the file's rules.
pub fn read(text: &str, file: &Place, rules: &mut Vec<Rule>) -> Result<(), Error> {
    let mut tokens = Tokens::new(tokens::scan(text, file)?, file);
    while let Some(first) = tokens.take() {
        let place = tokens.place();
        if rules.len() == MAX_RULES {
            return Err(place.error(format_args!("there are more than the limit of {MAX_RULES} rules")));
        }
        let criterion = criterion(first, &mut tokens)?;
        tokens.expect(':')?;
        let is_realm = matches!(tokens.peek(), Some(Token::Word(word)) if word.eq_ignore_ascii_case("rlm"));
        if is_realm {
            tokens.take();
            tokens.expect('=')?;
        }
        let target = Target { is_realm, operand: operand(&mut tokens)? };
        tokens.expect('+')?;
        tokens.expect('=')?;
        let score = score(&mut tokens)?;
        tokens.expect(';')?;
        rules.push(Rule { criterion, target, score, place });
    }
    Ok(())
}

fn named<T: Copy>(table: &[(&str, T)], token: &Token) -> Option<T> {
    let Token::Word(word) = token else { return None };
    table.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, value)| *value)
}

fn criterion(first: Token, tokens: &mut Tokens) -> Result<Option<(Avp, Operand)>, Error> {
    if first == Token::Symbol('*') {
        return Ok(None);
    }
    let avp = named(&CRITERIA, &first).ok_or_else(|| tokens.unexpected("*, oh, or, dh, dr, un or si", Some(first)))?;
    tokens.expect('=')?;
    Ok(Some((avp, operand(tokens)?)))
}

fn operand(tokens: &mut Tokens) -> Result<Operand, Error> {
    if !tokens.skip('[') {
        return Ok(Operand::Plain(tokens.text()?));
    }
    let text = tokens.text()?;
    tokens.expect(']')?;
    Ok(Operand::Regex(text))
}

/// A sum of numbers and named scores.
fn score(tokens: &mut Tokens) -> Result<i64, Error> {
    let mut sum = term(tokens)?;
    loop {
        if tokens.skip('+') {
            sum += term(tokens)?;
        } else if tokens.skip('-') {
            sum -= term(tokens)?;
        } else {
            return Ok(sum);
        }
    }
}

fn term(tokens: &mut Tokens) -> Result<i64, Error> {
    let sign = if tokens.skip('-') { -1 } else { 1 };
    let token = tokens.take();
    let value = match &token {
        Some(Token::Number(number)) => Some(*number),
        other => other.as_ref().and_then(|token| named(&NAMED_SCORES, token)),
    };
    value.map(|value| sign * value).ok_or_else(|| tokens.unexpected("a number, or a score such as DEFAULT", token))
}
