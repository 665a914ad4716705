//! Everything that the workers need from one configuration.

use std::sync::Arc;
use std::time::Duration;

use super::binding_rules::BindingRules;
use crate::config::{Bindings, Discovery, Include, Limits, Overload, RouteRecord};
use crate::edge::{Border, Extensions, Recipient, Rewriter};
use crate::peer::{Identity, Profile};
use crate::routing::Table;
use crate::wire::PartnerId;

#[derive(Debug)]
pub struct Snapshot {
    pub identity: Identity,
    pub route_record: RouteRecord,
    pub limits: Limits,
    pub busy_poll: Duration,
    pub overload: Overload,
    pub discovery: Discovery,
    pub border: Option<Arc<Border>>,
    /// Only those of the first snapshot count.
    pub extensions: Extensions,
    pub bindings: Bindings,
    pub binding_rules: BindingRules,
    /// Successful ULRs are to be remembered.
    pub keeps_registrations: bool,
    /// It keeps registrations, or a route binds.
    pub uses_store: bool,
    /// What `records` includes.
    pub records: Option<Include>,
    pub table: Arc<Table>,
    /// In the document's order, which is how the table refers to them.
    pub peers: Vec<Arc<Profile>>,
}

impl Snapshot {
    /// The border, if there is one and `peer` is beyond it.
    #[inline]
    pub fn border_with(&self, peer: &Profile) -> Option<&Border> {
        self.border.as_deref().filter(|_| !peer.config.trusted)
    }

    /// What hiding needs to know of a peer that is outside.
    pub fn recipient<'a>(&'a self, peer: &'a Profile, partner: Option<PartnerId>) -> Recipient<'a> {
        let known_realm = peer.config.local.realm.as_ref().unwrap_or(&self.identity.origin.realm);
        Recipient { known_as: self.identity.host_for(&peer.config), known_realm, partner }
    }

    pub fn rewriter(&self) -> Rewriter<'_> {
        Rewriter { border: self.border.as_deref(), own_name: &self.identity.origin.host }
    }

    /// For an answer to `client`, in which a step may name us.
    pub fn rewriter_for<'a>(&'a self, client: &'a Profile) -> Rewriter<'a> {
        Rewriter { own_name: self.identity.host_for(&client.config), ..self.rewriter() }
    }
}
