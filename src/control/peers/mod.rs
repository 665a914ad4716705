//! The peers that the router knows: their ids and connections, who is admitted, and what a reload does to them.

mod admission;
mod entry;
mod registry;
mod reload;

pub use admission::{CerSource, Refused};
pub use entry::{Entry, PeerConnection, Remote};
pub use registry::Registry;
pub use reload::Changes;
