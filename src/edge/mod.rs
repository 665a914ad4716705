//! What makes a relay a proxy and an edge agent: rewriting, screening, topology hiding, and users' own stages.

// The `edge` section, compiled.
mod border;
mod commands;
mod inside_names;
mod owners;
mod partner;
mod rules;

// What it decides for a message.
mod hiding;
mod partner_routes;
mod screening;
mod transit;

mod extensions;
mod pseudonym;
mod rewrite;

pub use border::Border;
pub use commands::is_from_sessions_client;
pub use extensions::{Extensions, Stage, WorkerExtensions};
pub use hiding::{Author, Forged, Hider, Naming, Recipient, restore_echoes};
pub use rewrite::{Rewriter, may_readdress};
pub use screening::{Criterion, Finding, Hit, Registration, ServingNode};
pub use transit::{Destination, Transit};
