//! The requests of a bound session that need no binding: those of its server, and those that name it.
//!
//! They may take a route without `bind`, or none, and still show that the session lives or is over.

use super::session::{Role, Session};
use super::verdict::{Verdict, could_be_name};
use crate::peer::Profile;
use crate::relay::snapshot::Snapshot;
use crate::store::{Identities, Operation, Verb, Writing, keys};
use crate::wire::codes::{avp, command};
use crate::wire::{Answer, Avps, Header, Request};

#[inline]
pub(super) fn may_concern_session(header: Header) -> bool {
    is_from_server(header)
        || matches!(header.command, command::CREDIT_CONTROL | command::AA | command::SESSION_TERMINATION)
}

#[inline]
fn is_from_server(header: Header) -> bool {
    matches!(header.command, command::RE_AUTH | command::ABORT_SESSION | command::TDF_SESSION)
}

pub(super) fn record(
    request: &[u8],
    answer: &Answer,
    sender: &Profile,
    snapshot: &Snapshot,
    queue: impl FnOnce(Operation),
) {
    let is_bound = |header: &Header| snapshot.binding_rules.binds(header.application);
    let Some(header) = Header::read(request).filter(is_bound) else { return };
    let Some(request) = Request::read(request) else { return };
    let mut identities = Identities::of(&request);
    if is_from_server(header) {
        // A server outside has the Session-Id as it was hidden. The client answers with its own.
        let answered = Avps::of(answer.bytes).first(avp::SESSION_ID).map(|id| id.data);
        identities.session_id = answered.or(identities.session_id);
    } else if request.destination_host.is_none() {
        return;
    }
    if identities.session_id.is_none() {
        return;
    }
    let mut session = Session::new(header, &identities, snapshot);
    let ends = Role::of(header, &identities) == Some(Role::Ends);
    match Verdict::of(answer) {
        verdict if ends => {
            // A mate is trusted, and may have brought it in from a partner.
            let partner = snapshot.border.as_ref().and_then(|border| border.sender_of(&request, &sender.config));
            session.subject.gateway = keys::gateway(request.origin_host, !sender.config.trusted || partner.is_some());
            queue(session.operation(verdict.as_end(), snapshot));
        }
        // A PCRF opens an Sd session itself, and the TDF's requests are to come back to it.
        Verdict::Success(tdf) if header.command == command::TDF_SESSION && could_be_name(request.origin_host) => {
            session.subject.gateway = keys::gateway(tdf, false);
            let write = session.operation(Verb::Write(Writing::Merges), snapshot);
            queue(Operation { host: request.origin_host, peer: sender.config.host.as_ref(), ..write });
        }
        Verdict::Success(_) => queue(session.operation(Verb::Renew, snapshot)),
        Verdict::Unknown(host) => queue(Operation { host, ..session.operation(Verb::Disown, snapshot) }),
        Verdict::ProtocolError | Verdict::Failure => {}
    }
}
