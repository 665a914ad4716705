//! What a peer says when it refuses our CER.

use std::fmt;

use crate::wire::codes::avp;
use crate::wire::{Answer, Avps};

/// As much of an Error-Message as is kept.
const MAX_MESSAGE_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    code: Code,
    /// Empty if it gave none.
    message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Code {
    Plain(u32),
    /// Its meaning is the vendor's own, whatever the plain code of that number means (RFC 6733 §7.6).
    Experimental {
        vendor: Option<u32>,
        code: u32,
    },
}

impl Rejection {
    /// `None` if the answer has no result of either kind.
    pub fn read(answer: &Answer) -> Option<Rejection> {
        let code = answer.result_code.map(Code::Plain).or_else(|| experimental_code(answer))?;
        let text = Avps::of(answer.bytes).first(avp::ERROR_MESSAGE).map_or(&[][..], |message| message.data);
        let kept = &text[..text.len().min(MAX_MESSAGE_BYTES)];
        let mut message = String::from_utf8_lossy(kept).into_owned();
        if kept.len() < text.len() {
            message.push_str("...");
        }
        Some(Rejection { code, message })
    }
}

fn experimental_code(answer: &Answer) -> Option<Code> {
    let group = Avps::of(answer.bytes).first(avp::EXPERIMENTAL_RESULT)?;
    let number = |code: u32| group.members().first(code)?.u32().ok();
    Some(Code::Experimental { vendor: number(avp::VENDOR_ID), code: number(avp::EXPERIMENTAL_RESULT_CODE)? })
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.code {
            Code::Plain(code) => match name_of(code) {
                Some(name) => write!(f, "{code} (DIAMETER_{name})")?,
                None => write!(f, "{code}")?,
            },
            Code::Experimental { vendor: Some(vendor), code } => write!(f, "experimental {code} of vendor {vendor}")?,
            Code::Experimental { vendor: None, code } => write!(f, "experimental {code}")?,
        }
        if self.message.is_empty() {
            return Ok(());
        }
        // Quoted, with escapes for all that a terminal or a log would act on.
        write!(f, ": {:?}", self.message)
    }
}

/// RFC 6733 §7.1.
fn name_of(code: u32) -> Option<&'static str> {
    let name = match code {
        1001 => "MULTI_ROUND_AUTH",
        2002 => "LIMITED_SUCCESS",
        3001 => "COMMAND_UNSUPPORTED",
        3002 => "UNABLE_TO_DELIVER",
        3003 => "REALM_NOT_SERVED",
        3004 => "TOO_BUSY",
        3005 => "LOOP_DETECTED",
        3006 => "REDIRECT_INDICATION",
        3007 => "APPLICATION_UNSUPPORTED",
        3008 => "INVALID_HDR_BITS",
        3009 => "INVALID_AVP_BITS",
        3010 => "UNKNOWN_PEER",
        3011 => "REALM_REDIRECT_INDICATION",
        4001 => "AUTHENTICATION_REJECTED",
        4002 => "OUT_OF_SPACE",
        4003 => "ELECTION_LOST",
        5001 => "AVP_UNSUPPORTED",
        5002 => "UNKNOWN_SESSION_ID",
        5003 => "AUTHORIZATION_REJECTED",
        5004 => "INVALID_AVP_VALUE",
        5005 => "MISSING_AVP",
        5006 => "RESOURCES_EXCEEDED",
        5007 => "CONTRADICTING_AVPS",
        5008 => "AVP_NOT_ALLOWED",
        5009 => "AVP_OCCURS_TOO_MANY_TIMES",
        5010 => "NO_COMMON_APPLICATION",
        5011 => "UNSUPPORTED_VERSION",
        5012 => "UNABLE_TO_COMPLY",
        5013 => "INVALID_BIT_IN_HEADER",
        5014 => "INVALID_AVP_LENGTH",
        5015 => "INVALID_MESSAGE_LENGTH",
        5016 => "INVALID_AVP_BIT_COMBO",
        5017 => "NO_COMMON_SECURITY",
        _ => return None,
    };
    Some(name)
}
