//! Patterns of names.
