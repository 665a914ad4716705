//! What makes a relay a proxy and an edge agent: rewriting, screening, topology hiding, and users' own stages.

mod border;
mod extensions;
mod hide;
mod pseudonym;
mod registration;
mod rewrite;
mod screen;

pub use border::Border;
pub use extensions::{Extensions, Stage, WorkerExtensions};
pub use hide::{Forged, Hider, restore_echoes};
pub use registration::Registration;
pub use rewrite::Rewriter;
pub use screen::Hits;
