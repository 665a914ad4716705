//! `bindings.file`: a log of the embedded store's changes, which is rewritten whenever it has grown too long.

mod frames;
mod keeper;
mod restore;
mod writer;

pub use keeper::Keeper;
pub use restore::{Restored, restore};
