//! The changes to a request once its peer is chosen, and to its answer. Those before routing are in `prepare`.

use std::rc::Rc;

use super::Relay;
use super::incident::Incident;
use super::link::Source;
use super::pending::Transaction;
use crate::edge::restore_echoes;
use crate::peer::{LinkId, PeerId};
use crate::routing::Policy;
use crate::wire::{Answer, Draft, Frame};

impl Relay {
    /// Changes the request in `draft` for `peer`: the route's steps, the peer's, then hiding.
    pub(super) fn edit_request(&mut self, draft: &mut Draft, source: &Source, peer: PeerId, policy: &Policy) {
        let (snapshot, Some(peer)) = (&self.snapshot, self.directory.get(peer)) else { return };
        snapshot.rewriter().apply(&policy.rewrite, &[], draft);
        snapshot.rewriter().apply(&peer.profile.config.rewrite.requests_out, &[], draft);
        if let (Some(border), Some(hider)) = (snapshot.border_with(&peer.profile), &mut self.hider) {
            draft.revise(&[], |request, out| hider.hide_request(border, request, source.profile.config.trusted, out));
        }
    }

    /// Screens an answer, and applies its sender's steps. The result is in `draft`, if it differs.
    pub(super) fn receive_answer(
        &mut self,
        draft: &mut Draft,
        transaction: &Transaction,
        link: LinkId,
        answer: &Answer,
    ) -> Result<(), Incident> {
        let (snapshot, frame) = (Rc::clone(&self.snapshot), Frame::new(answer.bytes).ok_or(Incident::BadAnswer)?);
        let Some(server) = self.directory.get(transaction.peer).map(|peer| &peer.profile) else { return Ok(()) };
        let border = snapshot.border_with(server);
        let hits = border.map(|border| border.screen_answer(answer, server.config.host.as_ref()));
        if border.is_some() && self.hider.is_some() {
            draft.revise(answer.bytes, |answer, out| restore_echoes(out, answer, &transaction.request));
        }
        snapshot.rewriter().apply(&server.config.rewrite.answers_in, answer.bytes, draft);
        hits.map_or(Ok(()), |hits| self.react(hits, link, frame).map_err(|_| Incident::ScreenedAnswer))
    }

    /// Changes the server's answer in `draft`: the route's steps, and the library user's stages.
    pub(super) fn edit_relayed_answer(&mut self, draft: &mut Draft, transaction: &Transaction, client: &Source) {
        if let Some((snapshot, route)) = &transaction.route {
            snapshot.rewriter().apply(&snapshot.table.policy(*route).rewrite_answers, &[], draft);
        }
        if self.plugged.has_stages() {
            draft.revise(&[], |answer, out| self.plugged.answer(client.profile.config.host.as_str(), answer, out));
        }
    }

    /// Changes any answer in `draft` for its client: the client's steps, then hiding. `is_ours` is false in transit.
    pub(super) fn edit_answer(&mut self, draft: &mut Draft, client: &Source, request: &[u8], is_ours: bool) {
        self.snapshot.rewriter().apply(&client.profile.config.rewrite.answers_out, &[], draft);
        if let (Some(border), Some(hider)) = (self.snapshot.border_with(&client.profile), &mut self.hider) {
            draft.revise(&[], |answer, out| hider.hide_answer(border, answer, request, is_ours, out));
        }
    }

    /// Calls `work` with an empty draft.
    pub(super) fn with_draft<T>(&mut self, work: impl FnOnce(&mut Relay, &mut Draft) -> T) -> T {
        let mut draft = self.drafts.pop().unwrap_or_default();
        draft.clear();
        let outcome = work(self, &mut draft);
        self.drafts.push(draft);
        outcome
    }
}
