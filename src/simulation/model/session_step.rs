//! What a request does in a Gx or Rx session.

use super::message::{Message, avp, command};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Initial,
    Update,
    Aar,
    /// The last CCR, or an STR.
    Termination,
}

pub fn kind_of(request: &Message) -> Option<Kind> {
    match (request.command, request.number(avp::CC_REQUEST_TYPE)) {
        (command::CCR, Some(1)) => Some(Kind::Initial),
        (command::CCR, Some(3)) | (command::STR, _) => Some(Kind::Termination),
        (command::CCR, _) => Some(Kind::Update),
        (command::AAR, _) => Some(Kind::Aar),
        _ => None,
    }
}
