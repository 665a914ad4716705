//! The result that a trace is for.

use std::fmt;
use std::str::FromStr;

use super::scalar::written_as_text;
use crate::dictionary::ResultCode;

/// A number alone stands for the Result-Code and for the Experimental-Result-Code.
#[derive(Clone, Copy, Debug)]
pub struct ResultFilter {
    code: u32,
    is_experimental: Option<bool>,
}

written_as_text!(ResultFilter, "a code such as 5004, plain_5004 or experimental_5004", ["string", "integer"]);

impl ResultFilter {
    pub fn fits(self, result: ResultCode) -> bool {
        result.code() == self.code && self.is_experimental.is_none_or(|wanted| wanted == result.is_experimental())
    }
}

impl FromStr for ResultFilter {
    type Err = String;

    fn from_str(text: &str) -> Result<ResultFilter, String> {
        let (digits, is_experimental) = match text.split_once('_') {
            Some(("experimental", digits)) => (digits, Some(true)),
            Some(("plain", digits)) => (digits, Some(false)),
            _ => (text, None),
        };
        match digits.parse() {
            Ok(code) => Ok(ResultFilter { code, is_experimental }),
            Err(_) => Err(format!("`{text}` is not a result; write it as 5004, plain_5004 or experimental_5004")),
        }
    }
}

impl fmt::Display for ResultFilter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.is_experimental {
            Some(true) => write!(f, "experimental_{}", self.code),
            Some(false) => write!(f, "plain_{}", self.code),
            None => self.code.fmt(f),
        }
    }
}
