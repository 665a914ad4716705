//! The changes to an answer as it comes from a server and as it goes to a client, and our own answers.

use super::Editor;
use super::traffic_avps::ToClient;
use crate::edge::{Author, Border, restore_echoes};
use crate::peer::Profile;
use crate::relay::outcome::Ending;
use crate::relay::passage::Partners;
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::source::Source;
use crate::relay::transactions::Transaction;
use crate::wire::codes::{avp, result};
use crate::wire::{Answer, Avp, Avps, Builder, Draft, Frame, PartnerId, Request, with_result};

impl Editor {
    /// Undoes the hiding in what the answer echoes, reveals pseudonyms unless it is to leave again,
    /// and applies its sender's steps. `None` if nothing changes.
    #[inline]
    pub fn receive_answer<'a>(
        &mut self,
        server: &Profile,
        transaction: &Transaction,
        answer: &Answer,
        draft: &'a mut Draft,
    ) -> Result<Option<Answer<'a>>, Incident> {
        let client = &transaction.source.profile;
        let request = &transaction.request;
        if let Some(border) = self.snapshot.border_with(server) {
            let is_from_partner =
                || Avps::of(request).first(avp::ORIGIN_REALM).is_some_and(|realm| border.is_partners_realm(realm.data));
            match &mut self.hider {
                Some(hider) if client.config.trusted && !is_from_partner() => {
                    draft.revise(answer.bytes, |answer, out| hider.reveal_answer(answer, request, out));
                }
                None if !has_other_session_id(answer.bytes, request) => {}
                _ => draft.revise(answer.bytes, |answer, out| restore_echoes(out, answer, request)),
            }
            if server.believe.load || server.believe.overload {
                draft.revise(answer.bytes, |answer, out| remove_reports_on_inside(border, answer, out));
            }
        }
        self.snapshot.rewriter_for(client).apply(&server.config.rewrite.answers_in, answer.bytes, draft);
        if !draft.is_revised() {
            return Ok(None);
        }
        let revised = draft.result(&[]).and_then(Answer::read).ok_or(Incident::Spoilt)?;
        Ok(Some(revised))
    }

    /// Has a library user's handler write its answer.
    pub fn serve(&mut self, source: &Source, request: &Request, out: &mut Vec<u8>) {
        if let Some(request) = Frame::new(request.bytes) {
            self.extensions.handle(request, &source.own, out);
        }
    }

    /// Appends what the client gets for this ending. `server` finds the peer that answered, unless it is forgotten.
    #[inline(always)]
    pub fn write_answer<'a>(
        &mut self,
        out: &mut Vec<u8>,
        client: &Source,
        transaction: &Transaction,
        ending: Ending,
        server: impl FnOnce() -> Option<&'a Profile>,
    ) -> Result<(), Incident> {
        let progress = &transaction.progress;
        match ending {
            Ending::Answered(answer) if progress.is_edited => {
                return self.write_edited(out, client, transaction, answer, server());
            }
            Ending::Answered(answer) => {
                let to_client = ToClient { client, doic: progress.doic, own_reports: &self.own_reports };
                to_client.write(out, transaction.original_hop_by_hop, answer, server);
            }
            Ending::Served => {
                self.outgoing.clear();
                self.outgoing.revise(&[], |_, draft| draft.extend_from_slice(&progress.ready_answer));
                return self.finish_own_answer(out, client, &transaction.request);
            }
            Ending::Refused(refusal) => self.write_refusal(out, client, &transaction.request, refusal),
            Ending::ClientGone => {}
        }
        Ok(())
    }

    /// The route's steps and the library user's stages come before what any answer to this client gets.
    #[inline(never)]
    fn write_edited(
        &mut self,
        out: &mut Vec<u8>,
        client: &Source,
        transaction: &Transaction,
        answer: &Answer,
        server: Option<&Profile>,
    ) -> Result<(), Incident> {
        // The client may be a node that would believe it, and cache it.
        let is_redirect =
            matches!(answer.result_code, Some(result::REDIRECT_INDICATION | result::REALM_REDIRECT_INDICATION));
        if is_redirect && self.snapshot.border.is_some() && !server.is_some_and(|server| server.config.trusted) {
            return Err(Incident::OutsideRedirect);
        }
        let to_client = ToClient { client, doic: transaction.progress.doic, own_reports: &self.own_reports };
        let draft = &mut self.outgoing;
        draft.clear();
        draft.revise(&[], |_, out| to_client.write(out, transaction.original_hop_by_hop, answer, || server));
        if let Some((snapshot, policy)) = transaction.progress.answer_policy() {
            snapshot.rewriter_for(&client.profile).apply(&policy.rewrite_answers, &[], draft);
        }
        if self.extensions.has_stages() {
            draft.revise(&[], |answer, out| self.extensions.answer(client.profile.config.host.as_str(), answer, out));
        }
        let Partners { sender, receiver } = transaction.progress.partners;
        let author = match server {
            Some(server) if !server.config.trusted => Author::Outside,
            _ if receiver.is_some() => Author::InTransit,
            _ => Author::Home,
        };
        self.finish_answer(out, client, &transaction.request, author, sender)
    }

    /// Appends our error answer, unless the request is dropped.
    #[cold]
    pub fn write_refusal(&mut self, out: &mut Vec<u8>, client: &Source, request: &[u8], refusal: Refusal) {
        let table = &self.snapshot.table;
        let (Some(frame), Some(code)) = (Frame::new(request), refusal.result_code(table)) else { return };
        let is_outside = self.snapshot.border_with(&client.profile).is_some();
        let draft = &mut self.outgoing;
        draft.clear();
        draft.revise(&[], |_, out| refusal.write(out, frame, &client.own, table, is_outside));
        if matches!(refusal, Refusal::Unbound(outcome) if outcome.is_experimental()) {
            draft.revise(&[], |plain, out| with_result(out, plain, code, true));
        }
        // If the client's own steps spoil even this answer, there is none left to give.
        let _ = self.finish_own_answer(out, client, request);
    }

    fn finish_own_answer(&mut self, out: &mut Vec<u8>, client: &Source, request: &[u8]) -> Result<(), Incident> {
        let to_client = ToClient { client, doic: client.doic_of(request), own_reports: &self.own_reports };
        self.outgoing.revise(&[], |answer, out| {
            out.extend_from_slice(answer);
            to_client.append_own_reports(&mut Builder::reopen(out), false);
        });
        self.finish_answer(out, client, request, Author::Home, None)
    }

    /// Applies the client's steps and hiding to the draft, and appends it. `partner` sent the request.
    fn finish_answer(
        &mut self,
        out: &mut Vec<u8>,
        client: &Source,
        request: &[u8],
        author: Author,
        partner: Option<PartnerId>,
    ) -> Result<(), Incident> {
        let draft = &mut self.outgoing;
        self.snapshot.rewriter_for(&client.profile).apply(&client.profile.config.rewrite.answers_out, &[], draft);
        if let (Some(border), Some(hider)) = (self.snapshot.border_with(&client.profile), &mut self.hider) {
            let recipient = self.snapshot.recipient(&client.profile, partner);
            draft.revise(&[], |answer, out| hider.hide_answer(border, answer, request, author, recipient, out));
        }
        out.extend_from_slice(draft.result(&[]).ok_or(Incident::Spoilt)?);
        Ok(())
    }
}

fn has_other_session_id(answer: &[u8], request: &[u8]) -> bool {
    let [given, own] = [answer, request].map(|message| Avps::of(message).first(avp::SESSION_ID).map(|id| id.data));
    given.is_some() && given != own
}

/// Neither we nor a mate or client may learn of an inner node's Load, overload or restart from outside.
fn remove_reports_on_inside(border: &Border, answer: &[u8], out: &mut Vec<u8>) {
    let is_inside = |name: Option<Avp>| name.is_some_and(|name| border.is_inside(name.data));
    let is_signed_as_inside =
        is_inside(Avps::of(answer).first(avp::ORIGIN_HOST)) || is_inside(Avps::of(answer).first(avp::ORIGIN_REALM));
    Builder::edit(out, answer, |_, avp| match (avp.code, avp.vendor) {
        (avp::OC_OLR | avp::ORIGIN_STATE_ID, 0) => is_signed_as_inside,
        (avp::LOAD, 0) => is_inside(avp.find(avp::SOURCE_ID)),
        _ => false,
    });
}
