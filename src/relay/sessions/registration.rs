//! Where each subscriber last registered, which the stateful screening checks go by.

use crate::edge::Registration;
use crate::peer::Profile;
use crate::relay::snapshot::Snapshot;
use crate::relay::source::Source;
use crate::store::{Keys, Operation, Reply, Verb};
use crate::wire::codes::{application, avp, command};
use crate::wire::{Answer, Avps, Plmn, Request};

/// Whether a check applies to the request that needs its subscriber's registration.
pub fn needs_registration(snapshot: &Snapshot, source: &Source, arrived: &Request) -> bool {
    let border = snapshot.border_with(&source.profile);
    border.is_some_and(|border| border.stateful_check(arrived, source.host()).is_some())
}

pub fn registration_in(reply: Reply<&[u8]>) -> Option<Registration<'_>> {
    let Reply::Found { host, note, age } = reply else { return None };
    Some(Registration { host, visited: Plmn::from_number(note), age })
}

pub(super) fn look_up(request: &[u8], queue: impl FnOnce(Operation)) {
    let imsi = Request::read(request).map(|request| request.s6a_imsi());
    let keys = Keys::of_registration(imsi.unwrap_or_default());
    queue(Operation { verb: Verb::Find, keys: &keys.0[..1], ..Operation::default() });
}

/// Remembers a successful ULR with the node outside: our subscriber's MME, or a visitor's HSS.
#[inline]
pub(super) fn record(
    request: &[u8],
    answer: &Answer,
    client: &Profile,
    server: Option<&Profile>,
    queue: impl FnOnce(Operation),
) {
    let is_ula = answer.header.application == application::S6A && answer.header.command == command::UPDATE_LOCATION;
    let went_outside = server.is_some_and(|server| !server.config.trusted);
    let is_in_transit = went_outside && !client.config.trusted;
    if !is_ula || is_in_transit || !answer.outcome().is_success() {
        return;
    }
    let Some(ulr) = Request::read(request).filter(|request| request.header.command == command::UPDATE_LOCATION) else {
        return;
    };
    let host = if went_outside {
        Avps::of(answer.bytes).first(avp::ORIGIN_HOST).map(|host| host.data).unwrap_or_default()
    } else {
        ulr.origin_host
    };
    let keys = Keys::of_registration(ulr.s6a_imsi());
    let note = ulr.visited_plmn().map_or(0, Plmn::number);
    queue(Operation { verb: Verb::Write, keys: &keys.0, host, note, ..Operation::default() });
}
