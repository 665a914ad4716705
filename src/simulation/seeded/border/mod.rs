//! The scenarios about the border: several partners, and outside peers that lie. Links and nodes do not fail in them.

mod answers;
mod document;
mod heard;
mod hosts;
mod lies;
mod policy;
mod request;
mod run;
mod traffic;

pub use run::Run;
