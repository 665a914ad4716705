//! The YAML parser's settings and bounds.

use serde::de::DeserializeOwned;
use serde_saphyr::DuplicateKeyPolicy;

/// JSON is held to it too.
pub const MAX_NESTING: usize = 32;
/// Counts what aliases expand to as well.
const MAX_NODES: usize = 4_000_000;

pub fn parse<T: DeserializeOwned>(
    text: &str,
    duplicate_keys: DuplicateKeyPolicy,
) -> Result<T, Box<serde_saphyr::Error>> {
    let budget = serde_saphyr::budget! {
        max_depth: MAX_NESTING,
        max_nodes: MAX_NODES,
        max_events: 2 * MAX_NODES,
    };
    let options = serde_saphyr::options! {
        budget: budget,
        // An IMSI prefix such as 00101 keeps its zeros, and a pool may be called `no`.
        leading_zero_numbers_as_strings: true,
        strict_booleans: true,
        with_snippet: false,
        duplicate_keys: duplicate_keys,
    };
    serde_saphyr::from_str_with_options(text, options).map_err(Box::new)
}
