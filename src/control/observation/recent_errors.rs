//! The latest warnings, for the status page.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::SystemTime;

use serde::Serialize;

use crate::dictionary::ResultCode;

const MAX_ERRORS: usize = 32;

/// The latest last.
#[derive(Default, Serialize)]
pub struct RecentErrors(VecDeque<RecentError>);

/// Repeats share one entry.
#[derive(Serialize)]
struct RecentError {
    time: String,
    peer: Option<String>,
    code: Option<u32>,
    code_name: Option<&'static str>,
    experimental: bool,
    cause: String,
    times: u64,
}

impl RecentErrors {
    pub fn push(&mut self, peer: Option<&str>, result: Option<ResultCode>, cause: impl Display) {
        let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        let mut error = RecentError {
            time,
            peer: peer.map(String::from),
            code: result.map(ResultCode::code),
            code_name: result.and_then(ResultCode::name),
            experimental: result.is_some_and(ResultCode::is_experimental),
            cause: cause.to_string(),
            times: 1,
        };
        let repeated = self.0.iter().position(|earlier| {
            earlier.peer == error.peer && earlier.code == error.code && earlier.cause == error.cause
        });
        if let Some(position) = repeated {
            error.times += self.0[position].times;
            self.0.remove(position);
        }
        if self.0.len() == MAX_ERRORS {
            self.0.pop_front();
        }
        self.0.push_back(error);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_becomes_the_latest_and_outlasts_older_errors() {
        let mut errors = RecentErrors::default();
        for cause in 0..MAX_ERRORS {
            errors.push(None, None, cause);
        }
        errors.push(None, None, 0);
        errors.push(Some("hss.example.net"), None, 0);
        let kept: Vec<_> = errors.0.iter().map(|error| (error.cause.as_str(), error.times)).collect();
        assert_eq!(kept[0], ("2", 1));
        assert_eq!(kept[MAX_ERRORS - 2..], [("0", 2), ("0", 1)]);
    }
}
