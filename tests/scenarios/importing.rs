//! `ringroad import freediameter`.
