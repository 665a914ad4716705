//! TLS, with rustls.

mod credentials;
mod failure;
mod provider;
mod record_limit;
mod session;
mod trust;

pub use credentials::{Credentials, read_certificates};
pub(super) use failure::reworded;
pub use failure::{describe, describe_handshake, is_cause_of};
pub use provider::provider;
pub(super) use record_limit::RecordCount;
pub(super) use session::Received;
pub use session::Session;
pub use trust::names;
