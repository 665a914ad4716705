//! The store in Redis: one server, the primary that sentinels name, or a cluster.
//!
//! Every command has one key, so the same commands serve all three. From the top down:
//!
//! | File | Job |
//! |---|---|
//! | `dispatcher` | Takes the workers' operations, runs them, and gives back replies |
//! | `schedule`, `kept` | Which operation runs next, and which are given up. The writes that could not be made |
//! | `withdrawals` | Which claims wait for an earlier one to be withdrawn |
//! | `restarts` | Removes the records of a gateway that has restarted |
//! | `verbs` | What each verb reads and writes |
//! | `format2`, `format1` | The keys and values of this release, and those of 574c544 |
//! | `primaries`, `layout` | Which server has a key, redirects, and the store's health |
//! | `node` | One server's connection and pipelines |

mod dispatcher;
mod failure;
mod format1;
mod format2;
mod kept;
mod layout;
mod node;
mod primaries;
mod restarts;
mod schedule;
mod settings;
mod stored;
mod task;
mod verbs;
mod withdrawals;
mod wording;

pub use dispatcher::serve;
pub use settings::Redis;
