//! The control core: it compiles configurations, admits and dials peers, logs, and serves operators.
//!
//! `core` runs the loop. It holds these parts, each of which owns its state, and passes results between them:
//!
//! | Part | Owns |
//! |---|---|
//! | `configuration` | What a reload may not change, the snapshots in use, and how many were applied or refused |
//! | `connections` | Listeners, pending CERs, dials and SCTP paths: a socket until a worker has it |
//! | `discovery` | DNS look-ups, and how long their results are kept |
//! | `gateways` | Which restarts of peers the store has been told of |
//! | `load_summary` | The workers' load samples, and the summary that they are sent |
//! | `observation` | The log, metrics, traces and explain requests |
//! | `peers` | The registry of peers under the running configuration, which the other parts are lent |
//! | `recorder` | The threads that keep the history and write `records` |
//! | `store` | The store's threads, which serve the workers without the control core |
//! | `workers` | The worker threads, and the channels to them |
//!
//! `router` starts the thread. `admin` reaches the loop through `handle`, and `changes` takes a new
//! configuration there. `diff` and `replay` say what one would do.

mod admin;
mod changes;
mod configuration;
mod connections;
mod core;
mod diff;
mod discovery;
mod explain;
mod gateways;
mod handle;
mod http_client;
mod load_summary;
mod observation;
mod peers;
mod recorder;
mod reload_socket;
mod replay;
mod router;
mod secrets;
mod store;
mod workers;

pub use changes::Trial;
pub use configuration::{Config, ConfigError, Source, keep_copy};
pub use explain::Description;
pub use handle::ProcessOptions;
pub use http_client::HttpClient;
pub use load_summary::LoadSummaries;
pub use observation::{Format, HistoryRequest, TraceRequest};
#[cfg(any(test, fuzzing))]
pub use peers::Remote;
pub use peers::{Arrival, CerSource, Registry};
pub use reload_socket::request_reload;
pub use replay::{Captured, NamedSender, ReplayStart};
pub use router::{Router, StartError, StartMode};
pub use store::BindingQuery;
