//! What can be wrong with a well-framed message, and the Result-Code for it (RFC 6733 §7.1).

use super::codes::{avp, result};
use super::header::VERSION;
use super::{Frame, flags};

/// The first fault found in a message. Slices hold the offending AVP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed<'a> {
    Version,
    MessageLength,
    TooLong,
    HeaderFlags,
    /// Holds everything from the AVP's start, as its end is unknown.
    AvpLength(&'a [u8]),
    DataLength(&'a [u8]),
    Missing(u32),
    Repeated(&'a [u8]),
    BadValue(&'a [u8]),
    Unsupported(&'a [u8]),
    /// Holds the members of the Vendor-Specific-Application-Id.
    TwoApplicationIds(&'a [u8]),
    TooManyRouteRecords,
}

impl Malformed<'_> {
    #[inline]
    pub fn check_header(frame: Frame) -> Result<(), Malformed<'static>> {
        let header = frame.header();
        if !frame.is_whole() {
            Err(Malformed::TooLong)
        } else if header.version != VERSION {
            Err(Malformed::Version)
        } else if !header.length.is_multiple_of(4) {
            Err(Malformed::MessageLength)
        } else if header.has(flags::REQUEST) && header.has(flags::ERROR) {
            Err(Malformed::HeaderFlags)
        } else {
            Ok(())
        }
    }

    pub fn result_code(self) -> u32 {
        match self {
            Self::Version => result::UNSUPPORTED_VERSION,
            Self::MessageLength | Self::TooLong => result::INVALID_MESSAGE_LENGTH,
            Self::HeaderFlags => result::INVALID_HDR_BITS,
            Self::AvpLength(_) | Self::DataLength(_) => result::INVALID_AVP_LENGTH,
            Self::Missing(_) => result::MISSING_AVP,
            Self::Repeated(_) | Self::TwoApplicationIds(_) => result::AVP_OCCURS_TOO_MANY_TIMES,
            Self::BadValue(_) => result::INVALID_AVP_VALUE,
            Self::Unsupported(_) => result::AVP_UNSUPPORTED,
            Self::TooManyRouteRecords => result::LOOP_DETECTED,
        }
    }

    pub fn text(self) -> &'static str {
        match self {
            Self::Version => "the Diameter version is not 1",
            Self::MessageLength => "the message length is not a multiple of 4",
            Self::TooLong => "the message is longer than the limit",
            Self::HeaderFlags => "a request has the E bit set",
            Self::AvpLength(_) => "an AVP is shorter than its header or runs past the end",
            Self::DataLength(_) => "an AVP has the wrong length for its type",
            Self::Missing(avp::ORIGIN_HOST) => "Origin-Host is missing",
            Self::Missing(avp::ORIGIN_REALM) => "Origin-Realm is missing",
            Self::Missing(_) => "a required AVP is missing",
            Self::Repeated(_) => "an AVP that may occur once is repeated",
            Self::BadValue(_) => "an AVP has a value that is not allowed",
            Self::Unsupported(_) => "an unknown AVP has the M bit set",
            Self::TwoApplicationIds(_) => "a Vendor-Specific-Application-Id holds two application ids",
            Self::TooManyRouteRecords => "the request has passed more than 32 agents",
        }
    }
}
