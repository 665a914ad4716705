//! Where each subscriber last registered, which the stateful screening checks go by.

use crate::edge::{Border, Registration, ServingNode};
use crate::peer::Profile;
use crate::store::{Keys, Operation, Reply, Verb};
use crate::wire::codes::{application, avp, command};
use crate::wire::{Answer, Avps, Header, Plmn, Request};

/// What a successful ULR leaves behind.
pub(super) struct NewRegistration<'a> {
    keys: Keys,
    /// Our subscriber's MME or SGSN, or a visitor's HSS.
    host: &'a [u8],
    visited: Option<Plmn>,
}

#[inline]
pub fn is_ulr(header: Header) -> bool {
    header.application == application::S6A && header.command == command::UPDATE_LOCATION
}

pub fn registration_in(reply: Reply<&[u8]>) -> Option<Registration<'_>> {
    let Reply::Found { host, note, age } = reply else { return None };
    Some(Registration { host, visited: Plmn::from_number(note), age })
}

pub(super) fn look_up(request: &[u8], node: ServingNode, queue: impl FnOnce(Operation)) {
    let imsi = Request::read(request).map(|request| request.s6a_imsi());
    let keys = keys_of(imsi.unwrap_or_default(), node);
    queue(Operation { verb: Verb::Find, keys: &keys.0[..1], ..Operation::default() });
}

/// It goes by who wrote the two messages, so that both nodes of a pair record the same.
#[inline]
pub(super) fn made_by<'a>(
    request: &'a [u8],
    answer: &Answer<'a>,
    client: &Profile,
    server: Option<&Profile>,
    border: &Border,
) -> Option<NewRegistration<'a>> {
    if !is_ulr(answer.header) || !answer.outcome().is_success() {
        return None;
    }
    let ulr = Request::read(request).filter(|request| is_ulr(request.header))?;
    let of_answer = |code| Avps::of(answer.bytes).first(code).map(|avp| avp.data).unwrap_or_default();
    let is_mme_outside = !client.config.trusted || border.sender_of(&ulr, &client.config).is_some();
    let is_hss_outside =
        server.is_some_and(|server| !server.config.trusted) || border.is_partners_realm(of_answer(avp::ORIGIN_REALM));
    let (host, keys) = match (is_mme_outside, is_hss_outside) {
        (true, true) => return None,
        (false, true) => (of_answer(avp::ORIGIN_HOST), Keys::of_registration(ulr.s6a_imsi())),
        (_, false) => (ulr.origin_host, keys_of(ulr.s6a_imsi(), ServingNode::of(&ulr))),
    };
    Some(NewRegistration { keys, host, visited: ulr.visited_plmn() })
}

impl NewRegistration<'_> {
    pub(super) fn write(&self, queue: impl FnOnce(Operation)) {
        let note = self.visited.map_or(0, Plmn::number);
        queue(Operation { verb: Verb::Write, keys: &self.keys.0, host: self.host, note, ..Operation::default() });
    }
}

fn keys_of(imsi: &[u8], node: ServingNode) -> Keys {
    match node {
        ServingNode::Mme => Keys::of_registration(imsi),
        ServingNode::Sgsn => Keys::of_sgsn_registration(imsi),
    }
}
