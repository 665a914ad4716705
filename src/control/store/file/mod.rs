//! `bindings.file`: a log of the embedded store's changes, which is rewritten whenever it has grown too long.

mod frames;
mod restore;
mod store_file;
mod writer;

pub use restore::{Restored, restore};
pub use store_file::StoreFile;
