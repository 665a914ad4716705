//! Answers a request through a library user's handler.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::channel::Channel;
use crate::wire::codes::result;
use crate::wire::{Frame, Message, Origin, Request, write_answer};

/// Has the handler answer a request that has been scanned. If it panics, the answer is 5012.
pub fn answer_with(handler: &mut impl FnMut(&Message, &mut Message), frame: Frame, origin: &Origin, out: &mut Vec<u8>) {
    let request = Message::written(|bytes| bytes.extend_from_slice(frame.bytes()));
    let mut answer = Message::written(|bytes| {
        write_answer(bytes, frame, origin, result::SUCCESS, "");
    });
    let handled = catch_unwind(AssertUnwindSafe(|| handler(&request, &mut answer)));
    if handled.is_ok() {
        answer.write_as(frame.header(), out);
    } else {
        write_answer(out, frame, origin, result::UNABLE_TO_COMPLY, "");
    }
}

/// Answers the requests that no handler is given: a DWR, a DPR, or one that is malformed. Returns false for any other.
pub fn answer_without_handler(frame: Frame, origin: &Origin, out: &mut Vec<u8>) -> bool {
    let is_base = Channel::answer_base(frame, origin, out);
    if is_base {
        return true;
    }
    let Err(fault) = Request::default().scan(frame) else { return false };
    let mut answer = write_answer(out, frame, origin, fault.result_code(), fault.text());
    fault.write_failed_avp(&mut answer);
    true
}
