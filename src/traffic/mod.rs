//! How much traffic goes where: Load (RFC 8583), overload (RFC 7683, 8581, 8582), priority (RFC 7944), limits.

mod allotment;
mod class;
pub mod doic;
pub mod load;
mod load_summary;
mod overload;
mod quota;
mod quota_key;
mod smoother;
mod utilisation;

pub use class::Class;
pub use doic::{Abatement, Scope};
pub use load_summary::{LoadAggregator, LoadSample, LoadSummary};
pub use overload::{Overloads, Subject};
pub use quota::Quotas;
pub use quota_key::QuotaKey;
pub use utilisation::Utilisation;
