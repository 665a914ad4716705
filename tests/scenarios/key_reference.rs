//! The reference of keys, against the types.
