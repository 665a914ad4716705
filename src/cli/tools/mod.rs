//! `send`, `serve`, `bench` and `decode`.

pub mod bench;
pub mod decode;
mod options;
mod responder;
pub mod send;
pub mod serve;
mod templates;
