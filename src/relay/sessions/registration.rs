//! Where each subscriber last registered, which the stateful screening checks go by.

use std::time::Duration;

use crate::edge::{Border, Registration, ServingNode};
use crate::peer::Profile;
use crate::store::{Found, Key, Operation, Reply, Subject, Verb, Writing, keys};
use crate::wire::codes::{application, avp, command};
use crate::wire::{Answer, Avps, Header, Plmn, Request};

/// What a successful ULR leaves behind.
pub(super) struct NewRegistration<'a> {
    key: Key,
    /// Our subscriber's MME or SGSN, or a visitor's HSS.
    host: &'a [u8],
    visited: Option<Plmn>,
}

#[inline]
pub fn is_ulr(header: Header) -> bool {
    header.application == application::S6A && header.command == command::UPDATE_LOCATION
}

pub fn registration_in(reply: Reply<&[u8]>) -> Option<Registration<'_>> {
    let Reply::Found(Found { host, note, age, .. }) = reply else { return None };
    Some(Registration { host, visited: Plmn::from_number(note), age })
}

pub(super) fn look_up(request: &[u8], node: ServingNode, queue: impl FnOnce(Operation)) {
    let imsi = Request::read(request).map(|request| request.s6a_imsi());
    let subject = Subject::registration(key_of(imsi.unwrap_or_default(), node));
    queue(Operation::new(Verb::Find, &subject));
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
    let (host, key) = match (is_mme_outside, is_hss_outside) {
        (true, true) => return None,
        (false, true) => (of_answer(avp::ORIGIN_HOST), keys::registration(ulr.s6a_imsi())),
        (_, false) => (ulr.origin_host, key_of(ulr.s6a_imsi(), ServingNode::of(&ulr))),
    };
    Some(NewRegistration { key, host, visited: ulr.visited_plmn() })
}

impl NewRegistration<'_> {
    pub(super) fn write(&self, life: Duration, queue: impl FnOnce(Operation)) {
        let note = self.visited.map_or(0, Plmn::number);
        let subject = Subject::registration(self.key);
        queue(Operation { host: self.host, note, life, ..Operation::new(Verb::Write(Writing::Merges), &subject) });
    }
}

fn key_of(imsi: &[u8], node: ServingNode) -> Key {
    match node {
        ServingNode::Mme => keys::registration(imsi),
        ServingNode::Sgsn => keys::sgsn_registration(imsi),
    }
}
