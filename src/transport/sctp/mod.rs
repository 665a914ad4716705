//! SCTP on the kernel's stack, with one association on each socket (RFC 6458 §4).

mod options;
mod receiver;
mod sender;

pub use options::{Path, PathState, bind, connect, local_addresses, open, paths, tune};
pub use receiver::{Received, Restarted, receive};
pub use sender::Sender;
