//! The tokens of freeDiameter.conf, and of the files of rt_default and rt_busypeers.

use std::fmt::{self, Display};
use std::iter::Peekable;
use std::ops::RangeInclusive;

use super::notes::{Error, Place};

pub const MAX_TOKENS: usize = 500_000;
const MAX_WORD_BYTES: usize = 40;
const MAX_TEXT_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Word(String),
    Number(i64),
    Text(String),
    Symbol(char),
}

/// Text in quotes is not shown, since it may be a secret.
impl Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Token::Word(word) => write!(f, "`{word}`"),
            Token::Number(_) => f.write_str("a number"),
            Token::Text(_) => f.write_str("text in quotes"),
            Token::Symbol(symbol) => write!(f, "`{symbol}`"),
        }
    }
}

pub fn scan(text: &str, file: &Place) -> Result<Vec<(Token, Place)>, Error> {
    let mut tokens = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let place = file.at(index + 1);
        let mut rest = line.trim_start();
        while !rest.is_empty() && !rest.starts_with('#') {
            let (token, length) = first_token(rest).map_err(|problem| place.error(problem))?;
            if tokens.len() == MAX_TOKENS {
                return Err(too_many_tokens(&place));
            }
            tokens.push((token, place.clone()));
            rest = rest[length..].trim_start();
        }
    }
    Ok(tokens)
}

pub fn too_many_tokens(place: &Place) -> Error {
    place.error(format_args!("the settings have more than the limit of {MAX_TOKENS} words and signs"))
}

/// With its length in bytes.
fn first_token(text: &str) -> Result<(Token, usize), String> {
    if let Some(quoted) = text.strip_prefix('"') {
        let length = quoted.find('"').ok_or("a quote is not closed on its line")?;
        if length > MAX_TEXT_BYTES {
            return Err(format!("the text in quotes is longer than the limit of {MAX_TEXT_BYTES} bytes"));
        }
        return Ok((Token::Text(quoted[..length].into()), length + 2));
    }
    let length = text.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count();
    let word = &text[..length];
    match text.chars().next().unwrap_or_default() {
        _ if length > MAX_WORD_BYTES => Err("the word is too long to be a setting".into()),
        '0'..='9' => Ok((Token::Number(number(word)?), length)),
        _ if length > 0 => Ok((Token::Word(word.into()), length)),
        symbol if "=,:;{}[]*+-".contains(symbol) => Ok((Token::Symbol(symbol), 1)),
        '\'' | '“' | '”' | '„' | '‘' | '’' => Err("text goes in straight double quotes (\")".into()),
        '/' => Err("unexpected `/`; a comment begins with #, and a path goes in quotes".into()),
        other => Err(format!("unexpected `{other}`; names and addresses go in quotes")),
    }
}

/// freeDiameter reads numbers as C does, so a leading zero makes one octal.
fn number(word: &str) -> Result<i64, String> {
    if !word.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("a number is digits only, with no unit".into());
    }
    let radix = if word.starts_with('0') { 8 } else { 10 };
    if !word.chars().all(|digit| digit.is_digit(radix)) {
        return Err("freeDiameter misreads a number with a leading zero; remove the zero".into());
    }
    i32::from_str_radix(word, radix).map(i64::from).map_err(|_| "the number is too large".into())
}

pub struct Tokens {
    rest: Peekable<std::vec::IntoIter<(Token, Place)>>,
    /// That of the token last taken.
    place: Place,
}

impl Tokens {
    pub fn new(tokens: Vec<(Token, Place)>, file: &Place) -> Tokens {
        Tokens { rest: tokens.into_iter().peekable(), place: file.clone() }
    }

    pub fn place(&self) -> Place {
        self.place.clone()
    }

    pub fn peek(&mut self) -> Option<&Token> {
        self.rest.peek().map(|(token, _)| token)
    }

    pub fn take(&mut self) -> Option<Token> {
        let (token, place) = self.rest.next()?;
        self.place = place;
        Some(token)
    }

    pub fn skip(&mut self, symbol: char) -> bool {
        self.peek() == Some(&Token::Symbol(symbol)) && self.take().is_some()
    }

    /// A missing symbol is reported on the line that lacks it.
    pub fn expect(&mut self, symbol: char) -> Result<(), Error> {
        if self.skip(symbol) {
            return Ok(());
        }
        let found = self.peek().cloned();
        Err(self.unexpected(&format!("`{symbol}`"), found))
    }

    pub fn word(&mut self, wanted: &str) -> Result<String, Error> {
        match self.take() {
            Some(Token::Word(word)) => Ok(word),
            other => Err(self.unexpected(wanted, other)),
        }
    }

    pub fn text(&mut self) -> Result<String, Error> {
        match self.take() {
            Some(Token::Text(text)) => Ok(text),
            other => Err(self.unexpected("text in quotes", other)),
        }
    }

    /// `= "text"`.
    pub fn assigned_text(&mut self) -> Result<String, Error> {
        self.expect('=')?;
        self.text()
    }

    /// `= 123`, or the same in quotes.
    pub fn assigned_number<N: TryFrom<i64>>(&mut self, range: RangeInclusive<i64>) -> Result<N, Error> {
        self.expect('=')?;
        let given = match self.take() {
            Some(Token::Number(number)) => Some(number),
            Some(Token::Text(text)) => text.parse().ok(),
            _ => None,
        };
        if let Some(number) = given
            && range.contains(&number)
            && let Ok(number) = N::try_from(number)
        {
            return Ok(number);
        }
        Err(self.place.error(format_args!("expected a number from {} to {}", range.start(), range.end())))
    }

    /// Passes over whatever a setting is given, up to its `;`.
    pub fn skip_value(&mut self) -> Result<(), Error> {
        if !self.skip('=') {
            return Ok(());
        }
        loop {
            match self.take() {
                Some(Token::Word(_) | Token::Number(_) | Token::Text(_)) => {}
                other => return Err(self.unexpected("a value", other)),
            }
            if !self.skip(',') && !self.skip(':') {
                return Ok(());
            }
        }
    }

    pub fn unexpected(&self, wanted: &str, found: Option<Token>) -> Error {
        match found {
            Some(token) => self.place.error(format_args!("expected {wanted}, but found {token}")),
            None => self.place.error(format_args!("expected {wanted}, but the file ends")),
        }
    }
}
