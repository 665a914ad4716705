//! A deliberately naive model of the documented rules, which judges a run once it is over.
//!
//! It imports nothing from outside this folder, so that it cannot share the engine's mistakes. Where a race leaves
//! more than one right result, it says nothing. To add a rule, see `rules`.

/// Declares a constant for each rule, and `RULES` with all of them.
macro_rules! rules {
    ($($name:ident = $text:literal;)*) => {
        $(const $name: &str = $text;)*
        pub const RULES: &[&str] = &[$($name),*];
    };
}

pub mod border;
mod case;
mod cases;
pub mod config;
mod decision;
mod health;
pub mod history;
pub mod message;
mod redirects;
mod rules;
mod screening;
mod session_step;
mod sessions;
mod verdicts;

pub use rules::{all_rules, judge, judge_stop};
pub use verdicts::{Rule, Verdicts};
