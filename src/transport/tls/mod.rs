//! TLS, with rustls.

mod credentials;
mod session;
mod trust;

pub use credentials::{Credentials, provider, read_certificates};
pub use session::Session;
pub use trust::names;
