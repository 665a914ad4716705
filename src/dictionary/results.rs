//! An answer's result as people are shown it: the code, its name, and the sender's own words.

use std::fmt;

use super::Dictionary;
use crate::wire::codes::{VENDOR_3GPP, avp};
use crate::wire::{Answer, Avps, Outcome};

const MAX_ERROR_MESSAGE_BYTES: usize = 255;

/// The same number means different things as a Result-Code and as each vendor's (RFC 6733 §7.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultCode {
    Plain(u32),
    Experimental { code: u32, vendor: Option<u32> },
}

impl ResultCode {
    pub fn of_answer(answer: &[u8]) -> Option<ResultCode> {
        if let Some(code) = Avps::of(answer).first(avp::RESULT_CODE).and_then(|code| code.as_u32()) {
            return Some(ResultCode::Plain(code));
        }
        let group = Avps::of(answer).first(avp::EXPERIMENTAL_RESULT)?;
        let code = group.find(avp::EXPERIMENTAL_RESULT_CODE)?.as_u32()?;
        let vendor = group.find(avp::VENDOR_ID).and_then(|vendor| vendor.as_u32());
        Some(ResultCode::Experimental { code, vendor })
    }

    /// This saves a walk where the scan has found the Result-Code.
    pub fn of(answer: &Answer) -> Option<ResultCode> {
        answer.result_code.map(ResultCode::Plain).or_else(|| ResultCode::of_answer(answer.bytes))
    }

    pub fn is_failure(self) -> bool {
        Outcome::new(self.code(), self.is_experimental()).is_failure()
    }

    /// An experimental code is taken to be 3GPP's. `None` if the outcome is only a class.
    pub fn of_outcome(outcome: Outcome) -> Option<ResultCode> {
        let code = outcome.code()?;
        let vendor = Some(VENDOR_3GPP);
        Some(if outcome.is_experimental() {
            ResultCode::Experimental { code, vendor }
        } else {
            ResultCode::Plain(code)
        })
    }

    pub fn code(self) -> u32 {
        match self {
            ResultCode::Plain(code) | ResultCode::Experimental { code, .. } => code,
        }
    }

    pub fn is_experimental(self) -> bool {
        matches!(self, ResultCode::Experimental { .. })
    }

    /// Of the vendors' codes, only 3GPP's have names.
    pub fn name(self) -> Option<&'static str> {
        let holder = match self {
            ResultCode::Plain(_) => avp::RESULT_CODE,
            ResultCode::Experimental { vendor: Some(VENDOR_3GPP), .. } => avp::EXPERIMENTAL_RESULT_CODE,
            ResultCode::Experimental { .. } => return None,
        };
        let names = &Dictionary::built_in().get(holder, 0)?.values;
        names.iter().find(|(code, _)| *code == i64::from(self.code())).map(|(_, name)| name.as_str())
    }
}

/// As `5004 INVALID_AVP_VALUE` or `experimental_5004 ERROR_ROAMING_NOT_ALLOWED`.
impl fmt::Display for ResultCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kind = if self.is_experimental() { "experimental_" } else { "" };
        write!(f, "{kind}{}", self.code())?;
        match self.name() {
            Some(name) => write!(f, " {name}"),
            None => Ok(()),
        }
    }
}

/// The start of an answer's Error-Message, with a space for each control character.
pub fn error_message(answer: &[u8]) -> Option<String> {
    shown_error_message(Avps::of(answer).first(avp::ERROR_MESSAGE)?.data)
}

/// The same, from the AVP's data.
pub fn shown_error_message(data: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&data[..data.len().min(MAX_ERROR_MESSAGE_BYTES)]);
    let text = start.replace(char::is_control, " ");
    let text = text.trim();
    (!text.is_empty()).then(|| text.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Message;

    #[test]
    fn a_number_has_one_name_as_a_result_code_and_another_as_3gpps() {
        let mut answer = Message::request(0, 0);
        let shown = |answer: &Message| ResultCode::of_answer(answer.as_bytes()).unwrap().to_string();
        assert_eq!(shown(answer.set_result_code(5004)), "5004 INVALID_AVP_VALUE");
        assert_eq!(shown(answer.set_experimental_result_code(5004)), "experimental_5004 ERROR_ROAMING_NOT_ALLOWED");
        assert_eq!(ResultCode::Experimental { code: 5004, vendor: Some(193) }.to_string(), "experimental_5004");
    }

    #[test]
    fn metrics_keep_the_codes_that_have_names_and_the_kind_of_the_rest() {
        for code in 1000..6000 {
            let plain = Outcome::new(code, false);
            assert_eq!(plain.coarsened() == plain, ResultCode::Plain(code).name().is_some(), "{code}");
            let experimental = Outcome::new(code, true);
            let name = ResultCode::Experimental { code, vendor: Some(VENDOR_3GPP) }.name();
            assert_eq!(experimental.coarsened() == experimental, name.is_some(), "{code}");
        }
        let classes = [false, true].map(|is_experimental| Outcome::new(5999, is_experimental).coarsened());
        assert_eq!(classes.map(|class| class.to_string()), ["5xxx", "experimental_5xxx"]);
        assert!(classes.iter().all(|class| class.is_failure()));
    }

    #[test]
    fn an_error_message_is_cut_and_cannot_drive_a_terminal() {
        let mut answer = Message::request(0, 0);
        answer.push(avp::ERROR_MESSAGE, format!("no\r\n\x1b[2J\u{9b}{}", "x".repeat(1000)));
        assert_eq!(error_message(answer.as_bytes()), Some(format!("no   [2J {}", "x".repeat(245))));
    }
}
