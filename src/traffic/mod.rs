//! How much traffic goes where: Load (RFC 8583), overload (RFC 7683, 8581, 8582), priority (RFC 7944), limits.

mod allotment;
mod class;
pub mod doic;
pub mod load;
mod load_summary;
mod overload;
mod quota;
mod smoother;
mod utilisation;

pub use class::Class;
pub use load_summary::{LoadAggregator, LoadSample, LoadSummary};
pub use overload::{Cut, Overloads, Scope, Subject};
pub use quota::{QuotaKey, Quotas};
pub use utilisation::Utilisation;
