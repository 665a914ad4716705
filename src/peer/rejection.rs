//! What a peer says when it refuses our CER.

use std::fmt;

use crate::dictionary::{ResultCode, error_message};
use crate::wire::Answer;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    code: ResultCode,
    message: Option<String>,
}

impl Rejection {
    /// `None` if the answer has no result of either kind.
    pub fn read(answer: &Answer) -> Option<Rejection> {
        Some(Rejection { code: ResultCode::of_answer(answer.bytes)?, message: error_message(answer.bytes) })
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.code, self.code.name()) {
            // In full, as the peer's own manual and RFC 6733 §7.1 have it.
            (ResultCode::Plain(code), Some(name)) => write!(f, "{code} (DIAMETER_{name})")?,
            (code, _) => write!(f, "{code}")?,
        }
        match &self.message {
            // Quoted, with escapes for all that a terminal or a log would act on.
            Some(message) => write!(f, ": {message:?}"),
            None => Ok(()),
        }
    }
}
