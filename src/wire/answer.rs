//! Answers that a node makes in its own name (RFC 6733 §6.2, §7.2).

use super::codes::avp;
use super::{Avps, Builder, Frame, Name, flags};

/// The names a node signs its messages with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub host: Name,
    pub realm: Name,
}

impl Origin {
    pub fn write(&self, message: &mut Builder) {
        message.avp(avp::ORIGIN_HOST, &self.host).avp(avp::ORIGIN_REALM, &self.realm);
    }
}

/// Starts the answer to `request`, which may be malformed or cut short: what can be read is echoed.
pub fn write_answer<'a>(out: &'a mut Vec<u8>, request: Frame, origin: &Origin, code: u32, text: &str) -> Builder<'a> {
    let mut header = request.header().answer();
    let request = request.bytes();
    // A relay knows no command's own answer grammar, so it uses the E-bit form wherever §7.1 allows.
    if matches!(code / 1000, 3 | 5) {
        header.flags |= flags::ERROR;
    }
    let mut answer = Builder::new(out, header);
    if let Some(session) = Avps::of(request).first(avp::SESSION_ID) {
        answer.encoded(session.bytes);
    }
    origin.write(&mut answer);
    answer.u32(avp::RESULT_CODE, code);
    if !text.is_empty() {
        answer.optional(avp::ERROR_MESSAGE, text);
    }
    for proxy_info in Avps::of(request).flatten().filter(|avp| avp.is(avp::PROXY_INFO)) {
        answer.encoded(proxy_info.bytes);
    }
    answer
}
