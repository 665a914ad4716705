//! The configurations and links in the manual.
