//! Names and types, for people. Relaying needs none of them.

mod definitions;
mod json;
mod kind;
mod names;
mod tree;
mod wireshark;

pub use definitions::{Definition, Dictionary};
pub use kind::Kind;
pub use names::{applications, commands, is_3gpp_application, nearest};
pub use tree::tree;
