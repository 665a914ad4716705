//! How much traffic goes where: Load (RFC 8583), overload (RFC 7683, 8581, 8582), priority (RFC 7944), limits,
//! and the health of peers.

mod allotment;
mod bucket;
mod class;
pub mod doic;
mod fair_share;
mod health;
pub mod load;
mod load_summary;
mod overload;
mod partner_backlogs;
mod quota;
mod quota_key;
mod retry_gate;
mod smoother;
mod table_share;
mod utilisation;

pub use class::Class;
pub use doic::{Abatement, Scope};
pub use health::{Health, Sickness, Stamp, Standing, Transition};
pub use load_summary::{LoadAggregator, LoadSample, LoadSummary};
pub use overload::{Entry as OverloadEntry, Overloads, Reporter, Subject};
pub use partner_backlogs::PartnerBacklogs;
pub use quota::{Fit, QuotaRequest, Quotas};
pub use quota_key::QuotaKey;
pub use retry_gate::{Gate, RequestKind, RetryGates};
pub use table_share::Held;
pub use utilisation::Utilisation;
