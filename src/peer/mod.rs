//! What happens between two adjacent nodes: capabilities, the state machine, the watchdog.

mod capabilities;
mod cause;
pub mod control;
mod event;
mod identity;
mod machine;
mod product;
mod redial;
mod rejection;
mod renewal;
mod state;
mod status;
mod watchdog;

pub use capabilities::{Capabilities, Offer, Security, Unacceptable};
pub use cause::{Cause, DisconnectCause};
pub use event::{Context, Event, Step};
pub use identity::{Identity, LinkId, PeerId, Profile, is_plain_or_numbered, route_record, split_numbered_name};
pub use machine::Machine;
pub use status::Status;
pub use watchdog::{Verdict, Watchdog};
