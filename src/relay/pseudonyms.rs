//! The steps of the path that keep a host's several pseudonyms from harming an attach, a session or a reset.

use std::rc::Rc;

use super::Relay;
use super::outcome::AttemptEnd;
use super::passage::Reset;
use super::transactions::Transaction;
use crate::edge::is_from_sessions_client;
use crate::store::{Found, Reply};
use crate::time::Time;
use crate::wire::Frame;
use crate::wire::codes::result;

impl Relay {
    /// An HSS takes an MME's new pseudonym for another MME, and cancels the old one. That CLR would end the very
    /// attach that caused it, so it is answered here. Returns true if it has been.
    pub(super) fn answer_if_only_renamed(&mut self, transaction: &mut Transaction, reply: Reply<&[u8]>) -> bool {
        let Transaction { request, source, progress, .. } = transaction;
        let Reply::Found(Found { host, note: fingerprint, .. }) = reply else { return false };
        let is_renamed = self.editor.is_for_former_name(request, host, fingerprint);
        if is_renamed {
            self.editor.answer_cancellation(source, request, &mut progress.ready_answer);
        }
        is_renamed
    }

    /// A partner that does not know our session may know it by the Session-Id that it had before a change of keys.
    pub(super) fn may_know_former_session_id(&self, transaction: &Transaction, end: AttemptEnd) -> bool {
        let Transaction { source, progress, .. } = transaction;
        let Some(answer) = end.answer().filter(|it| it.result_code == Some(result::UNKNOWN_SESSION_ID)) else {
            return false;
        };
        let server = self.selection.profile(progress.hop.peer);
        progress.border.key + 1 < self.editor.names_per_session()
            && is_from_sessions_client(answer.header.command)
            && source.profile.config.trusted
            && server.is_some_and(|server| !server.config.trusted)
    }

    /// A reset has left under its HSS's first name. It awaits its answer, and a copy is made for each other name.
    #[cold]
    pub(super) fn await_reset(&mut self, mut reset: Box<Transaction>, id: u32, deadline: Time) {
        reset.progress.border.reset = Reset::CopiesMade;
        let source = Rc::clone(&reset.source);
        let mut draft = self.editor.lend_draft();
        draft.revise(&[], |_, out| out.extend_from_slice(&reset.request));
        self.transactions.insert(id, deadline, reset);
        if let Some(frame) = draft.result(&[]).and_then(Frame::new) {
            for name in 1..self.editor.names_per_host() {
                let mut copy = self.transactions.begin(&source, frame, self.now);
                copy.progress.sender = self.connections.request_began(source.link);
                copy.progress.border.reset = Reset::Copy(name);
                let next = self.later_attempt(&mut copy);
                self.proceed(copy, next);
            }
        }
        self.editor.return_draft(draft);
    }
}
