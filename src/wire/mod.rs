//! The Diameter wire format (RFC 6733 §3, §4). Messages stay bytes; these types read and write them.

pub mod address;
mod answer;
mod avp;
mod builder;
pub mod codes;
mod draft;
mod edit;
mod failed_avp;
mod framer;
mod header;
mod id;
mod malformed;
mod message;
mod name;
mod outcome;
mod partner_id;
mod plmn;
#[cfg(test)]
mod properties;
mod repeats;
mod scan;
mod subscriber;
pub mod tbcd;
mod uri;

pub use answer::{Origin, write_answer};
pub use avp::{Avp, Avps, MANDATORY, VENDOR_SPECIFIC};
pub use builder::Builder;
pub use draft::Draft;
pub use edit::{Reach, edit_at, set_at};
pub use framer::{Frame, Framer, FramingLost};
pub use header::{HEADER_BYTES, Header, MAX_MESSAGE_BYTES, flags};
pub use id::AvpId;
pub use malformed::Malformed;
pub use message::{InvalidMessage, Message, with_result};
pub use name::{Name, NameMap, is_domain_name, is_within, same_name, undotted};
pub use outcome::Outcome;
pub use partner_id::PartnerId;
pub use plmn::Plmn;
pub use repeats::{SeenRoutingAvps, is_routing_avp};
pub use scan::{Answer, Request};
pub use subscriber::{CanonicalUri, Place, PublicIdentity, Subscriber, is_imsi, may_hold_imsi, names_subscriber};
pub use uri::Uri;
