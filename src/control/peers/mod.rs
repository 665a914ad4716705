//! The peers that the router knows: their ids and connections, who is admitted, and what a reload does to them.

mod admission;
mod arrival;
mod cer_source;
mod drops;
mod entry;
mod home_names;
mod refusal;
mod registry;
mod reload;
mod sides;

pub use arrival::Arrival;
pub use cer_source::CerSource;
pub use drops::DroppedLinks;
pub use entry::{Entry, PeerConnection, Remote};
pub use refusal::Refused;
pub use registry::Registry;
pub use reload::Changes;
