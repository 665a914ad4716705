//! Every change that is made to a message: rewrites, topology hiding, library users' stages, and our own AVPs.

mod answers;
mod names;
mod prepare;
mod requests;
mod traffic_avps;

#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use requests::{Edits, NotSent};
pub use traffic_avps::{HostChange, Outgoing};

use self::traffic_avps::OwnReports;
use super::snapshot::Snapshot;
use crate::edge::{Hider, WorkerExtensions};
use crate::peer::route_record;
use crate::routing::Policy;
use crate::traffic::LoadSummary;
use crate::wire::Draft;

pub struct Editor {
    snapshot: Arc<Snapshot>,
    /// The Route-Record AVP with `node.host`.
    own_route_record: Vec<u8>,
    own_reports: OwnReports,
    hider: Option<Hider>,
    extensions: WorkerExtensions,
    /// Any request may be judged or changed before it is routed, whoever sent it.
    prepares_all: bool,
    /// Where a message that is about to be queued is changed.
    outgoing: Draft,
    spare_drafts: Vec<Draft>,
}

impl Editor {
    pub fn new(snapshot: Arc<Snapshot>) -> Editor {
        let mut editor = Editor {
            snapshot: snapshot.clone(),
            own_route_record: Vec::new(),
            own_reports: OwnReports::of(&LoadSummary::default(), 0),
            hider: None,
            extensions: WorkerExtensions::new(&snapshot.extensions),
            prepares_all: false,
            outgoing: Draft::default(),
            spare_drafts: Vec::new(),
        };
        editor.configure(snapshot);
        editor
    }

    pub fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.own_route_record = route_record(&snapshot.identity.origin.host);
        self.hider = snapshot.border.as_ref().and_then(|border| Hider::new(border, &snapshot.identity));
        self.prepares_all = snapshot.table.undecorates || snapshot.border.is_some() || self.extensions.has_stages();
        self.snapshot = snapshot;
    }

    pub fn take_summary(&mut self, summary: &LoadSummary, worker: usize) {
        self.own_reports = OwnReports::of(summary, worker);
    }

    /// Whether a library user serves the application in the router itself.
    #[inline]
    pub fn has_handler(&self, application: u32) -> bool {
        self.extensions.serves(application)
    }

    /// Whether answers under `policy` are changed, whoever the two peers are.
    #[inline]
    pub fn edits_answers(&self, policy: &Policy) -> bool {
        self.extensions.has_stages() | !policy.rewrite_answers.is_empty()
    }

    /// An empty draft, for a changed message that is read while others are written.
    pub fn lend_draft(&mut self) -> Draft {
        let mut draft = self.spare_drafts.pop().unwrap_or_default();
        draft.clear();
        draft
    }

    pub fn return_draft(&mut self, draft: Draft) {
        self.spare_drafts.push(draft);
    }
}
