//! Where a request goes: which route matches it, and which member of that route's pool is next.

mod balance;
mod hashing;
mod index;
mod keys;
mod lookup;
mod matcher;
mod overlaps;
mod pool;
mod precedence;
mod reachability;
mod redirect;
mod route;
mod table;
#[cfg(test)]
mod table_rows_tests;
#[cfg(test)]
mod tests;

pub use balance::{Balancer, MemberState, Pick};
pub use hashing::{connection_rank, session_key};
pub use keys::Query;
pub use matcher::Matcher;
pub use pool::{Pool, PoolId};
pub use redirect::Redirect;
pub use route::{Action, Policy, Route};
pub use table::Table;
