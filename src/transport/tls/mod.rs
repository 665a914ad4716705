//! TLS, with rustls.

mod credentials;

pub use credentials::{Credentials, provider, read_certificates};
