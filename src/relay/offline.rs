//! The stages that `explain` runs, apart from any worker.

use std::sync::Arc;

use fastrand::Rng;

use super::editing::Editor;
use super::explain;
use super::explanation::{ExplainRequest, Explanation};
use super::selection::Selection;
use super::snapshot::Snapshot;
use crate::peer::{Capabilities, Profile};

/// It takes every configured peer to be up, and to serve every application until it is told otherwise.
pub struct OfflineRelay {
    snapshot: Arc<Snapshot>,
    editor: Editor,
    selection: Selection,
}

impl OfflineRelay {
    pub fn new(snapshot: Arc<Snapshot>) -> OfflineRelay {
        let mut selection = Selection::new(0, 1, snapshot.clone(), Rng::with_seed(0));
        for profile in &snapshot.peers {
            selection.assume_open(profile, None);
        }
        OfflineRelay { editor: Editor::new(snapshot.clone()), selection, snapshot }
    }

    /// Takes a peer to be up, and to have announced this.
    pub fn assume_open(&mut self, profile: &Arc<Profile>, announced: Option<Capabilities>) {
        self.selection.assume_open(profile, announced);
    }

    pub fn explain(&mut self, request: &ExplainRequest) -> Explanation {
        explain::explain(&self.snapshot, &mut self.editor, &mut self.selection, request)
    }
}
