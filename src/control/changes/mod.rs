//! A change of configuration from the request to the reply: it is read, tried or applied, told, logged and kept.
//!
//! Whatever takes time in step with a document's size runs on a side thread, so that the control core's loop goes on.

mod apply;
mod proposal;
mod report;
mod trial;

pub use self::apply::apply;
pub use self::proposal::Proposal;
pub use self::report::Report;
pub use self::trial::{Trial, dry_run};
