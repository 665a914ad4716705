//! What `ctl explain` asks, and what it is told.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::Reaction;
use crate::peer::Profile;
use crate::wire::Name;

#[derive(Debug)]
pub struct ExplainRequest {
    pub request: Vec<u8>,
    pub sender: Arc<Profile>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Explanation {
    /// The identities that were found in the request as it is routed.
    #[serde(default)]
    pub subscriber: BTreeMap<String, String>,
    /// The partner that sent it, and the one that it is for.
    pub from_partner: Option<String>,
    pub to_partner: Option<String>,
    /// The checks that it fails, if it is screened.
    pub screening: Option<Vec<Hit>>,
    /// The check that needs the subscriber's registration, and so is not made here.
    pub stateful_check: Option<String>,
    /// The position in `routes` of the route that decides.
    pub route: Option<usize>,
    /// How the next hop is found, in words.
    pub by: Option<String>,
    /// The `id` of the pool that it is found in.
    pub pool: Option<String>,
    pub binding: Option<String>,
    /// The servers among which a Destination-Host would be chosen.
    pub servers: Vec<Name>,
    pub peers: Vec<Candidate>,
    /// The peer, where it does not depend on whose turn it is.
    pub chosen: Option<Name>,
    /// The router's own answer, if it would give one.
    pub refusal: Option<Verdict>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Candidate {
    pub host: Name,
    pub eligible: bool,
    /// Why not, or what else bears on its share.
    pub reason: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Hit {
    /// A check's name, or a rule's `id`.
    pub check: String,
    pub reaction: Reaction,
    pub cause: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Verdict {
    /// Absent if it is dropped.
    pub code: Option<u32>,
    pub code_name: Option<String>,
    #[serde(default)]
    pub experimental: bool,
    pub cause: String,
}
