//! The Diameter wire format (RFC 6733 §3, §4). Messages stay bytes; these types read and write them.

mod answer;
mod avp;
mod builder;
pub mod codes;
mod draft;
mod framer;
mod header;
mod malformed;
mod name;
mod outcome;
#[cfg(test)]
mod properties;
mod scan;
mod subscriber;
mod uri;

pub use answer::{Origin, write_error};
pub use avp::{Avp, Avps};
pub use builder::Builder;
pub use draft::Draft;
pub use framer::{Frame, Framer, FramingLost};
pub use header::{HEADER_BYTES, Header, flags};
pub use malformed::Malformed;
pub use name::{Name, NameMap, is_domain_name, same_name};
pub use outcome::Outcome;
pub use scan::{Answer, Request};
pub use uri::Uri;
