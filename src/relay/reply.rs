//! The answers that this agent gives itself.

use super::compose::{Doic, Homeward};
use super::incident::Refusal;
use super::link::Source;
use super::pending::Transaction;
use super::{Redirection, Relay, peering};
use crate::peer::LinkId;
use crate::wire::{Builder, Frame, Origin, Request, with_result, write_answer};

impl Relay {
    /// Answers a request that came on `link` with an error.
    pub(super) fn refuse(&mut self, link: LinkId, request: Frame, refusal: Refusal) {
        self.refuse_attempt(link, request, refusal, None);
    }

    /// `attempt` is the last one that was made, if any was.
    #[cold]
    pub(super) fn refuse_attempt(
        &mut self,
        link: LinkId,
        request: Frame,
        refusal: Refusal,
        attempt: Option<&Transaction>,
    ) {
        let (incident, code, text) = refusal.parts(&self.snapshot.table);
        match refusal {
            Refusal::Dropped => return,
            Refusal::Screened(_) => self.counts.incidents[incident as usize] += 1,
            Refusal::Redirected(_) => self.counts.redirects[Redirection::Given as usize] += 1,
            _ => self.record(incident, text, Some(code), link, request),
        }
        let Some(client) = self.links.get(link).and_then(|link| link.source.clone()) else { return };
        // The outside is not told why.
        let told = if self.snapshot.border_with(&client.profile).is_some() { "" } else { text };
        let write = |relay: &mut Relay, origin: &Origin, out: &mut Vec<u8>| {
            let mut answer = write_answer(out, request, origin, code, told);
            match refusal {
                Refusal::Malformed(fault) => fault.write_failed_avp(&mut answer),
                Refusal::Redirected(position) => _ = answer.encoded(&relay.snapshot.table.redirects[position].avps),
                _ => {}
            }
            drop(answer);
            if matches!(refusal, Refusal::Unbound(outcome) if outcome.is_experimental()) {
                relay.with_draft(|_, draft| {
                    draft.revise(out, |plain, changed| with_result(changed, plain, code, true));
                    draft.result(&[]).unwrap_or_default().clone_into(out);
                });
            }
        };
        self.reply(&client, request, attempt, Some(text), write);
    }

    /// Has a library user's handler answer.
    pub(super) fn serve_locally(&mut self, client: &Source, arrived: &Request, request: &Request) {
        if let Some((arrived, request)) = Frame::new(arrived.bytes).zip(Frame::new(request.bytes)) {
            self.reply(client, arrived, None, None, |relay, origin, out| relay.plugged.handle(request, origin, out));
        }
    }

    fn reply(
        &mut self,
        client: &Source,
        request: Frame,
        attempt: Option<&Transaction>,
        note: Option<&'static str>,
        write: impl FnOnce(&mut Relay, &Origin, &mut Vec<u8>),
    ) {
        let origin = &client.own;
        self.with_draft(|relay, draft| {
            if peering::is_between_peers(request.header()) {
                draft.revise(&[], |_, out| write(relay, origin, out));
                relay
                    .links
                    .writer(client.link)
                    .into_iter()
                    .for_each(|link| link.output.extend_from_slice(draft.result(&[]).unwrap_or_default()));
                return;
            }
            draft.revise(&[], |_, out| {
                write(relay, origin, out);
                let homeward =
                    Homeward { client, doic: Doic::of(request.bytes(), client), load_summary: &relay.load_summary };
                homeward.append_own_reports(&mut Builder::reopen(out), false);
            });
            relay.edit_answer(draft, client, request.bytes(), true);
            if let Some(answer) = draft.result(&[]) {
                relay.queue_answer(client.link, answer, request.bytes(), attempt, note);
            }
        });
    }
}
