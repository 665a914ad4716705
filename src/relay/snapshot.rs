//! Everything that the workers need from one configuration.

use std::sync::Arc;

use crate::config::{Discovery, Limits, Overload, RouteRecord};
use crate::peer::{Identity, Profile};
use crate::routing::Table;

#[derive(Debug)]
pub struct Snapshot {
    pub identity: Identity,
    pub route_record: RouteRecord,
    pub limits: Limits,
    pub overload: Overload,
    pub discovery: Discovery,
    pub table: Arc<Table>,
    /// In the document's order, which is how the table refers to them.
    pub peers: Vec<Arc<Profile>>,
}
