//! SCTP on the kernel's stack, with one association on each socket (RFC 6458 §4).

mod options;
mod sender;

pub use options::{Path, PathState, bind, connect, local_addresses, open, paths, tune};
pub use sender::Sender;
