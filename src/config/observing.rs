//! What the router keeps and tells of its traffic: `history`, `records`, `privacy` and `trouble`.

use std::path::PathBuf;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::Span;

/// The recent failures and screening hits, which are kept in memory.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct History {
    /// The most memory that the history may take. With 0 it keeps nothing.
    pub bytes: usize,
}

impl Default for History {
    fn default() -> History {
        History { bytes: 128 << 20 }
    }
}

/// One line of JSON for each transaction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Records {
    /// A path, or `-` for standard output.
    pub file: PathBuf,
    /// Which transactions are written.
    #[serde(default)]
    pub include: Include,
    /// The most that the file and its rotated predecessors take together.
    #[serde(default = "Records::default_total_bytes")]
    pub total_bytes: u64,
    /// The size at which the file is rotated. The default is a tenth of `total_bytes`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file_bytes: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Include {
    /// The transactions whose client got a failure, or no answer.
    #[default]
    Failures,
    /// All that the history keeps: also those with a failed attempt or a screening hit.
    History,
    All,
}

impl Records {
    /// How many full files the total may make. Each rotation renames them all.
    pub const MAX_FILES: u64 = 1000;

    pub(super) fn default_total_bytes() -> u64 {
        1 << 30
    }

    pub fn is_standard_output(&self) -> bool {
        self.file.as_os_str() == "-"
    }

    pub fn rotation_bytes(&self) -> u64 {
        self.file_bytes.unwrap_or(self.total_bytes / 10)
    }
}

/// How subscribers' identities are shown.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Privacy {
    /// How identities are shown in records, the history and the log, unless the key for one of those says otherwise.
    pub identities: Identities,
    /// How identities are shown in records.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub records: Option<Identities>,
    /// How identities are shown in the history.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<Identities>,
    /// How identities are shown in the log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<Identities>,
    /// Holds the key for `hashed`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Identities {
    #[default]
    Clear,
    Masked,
    Hashed,
}

impl Privacy {
    pub fn in_records(&self) -> Identities {
        self.records.unwrap_or(self.identities)
    }

    pub fn in_history(&self) -> Identities {
        self.history.unwrap_or(self.identities)
    }

    pub fn in_log(&self) -> Identities {
        self.log.unwrap_or(self.identities)
    }
}

/// When a peer, a pool or a partner is shown as failing or slow. It changes no routing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Trouble {
    /// It is failing when this share of its last minute's requests failed.
    pub failure_percent: u8,
    /// It is slow when its last minute's requests took this long on average.
    pub latency: Span,
    /// Replaces `latency` for an untrusted peer, a pool that has one, and a partner.
    pub outside_latency: Span,
}

impl Default for Trouble {
    fn default() -> Trouble {
        Trouble {
            failure_percent: 20,
            latency: Span(Duration::from_millis(250)),
            outside_latency: Span(Duration::from_secs(1)),
        }
    }
}
