//! Under which pseudonym each visitor's ULR has just left, so that a change of name can be told from a move.

use std::time::Duration;

use crate::store::{Operation, Subject, Verb, Writing, keys};
use crate::wire::codes::{application, command, tgpp};
use crate::wire::{Avps, Request};

/// An HSS sends its CLR while it deals with the ULR, or just after.
const LIFE: Duration = Duration::from_secs(30);

/// The Cancellation-Types that a ULR from another node causes (TS 29.272 §7.3.24).
const MME_UPDATE_PROCEDURE: u32 = 0;
const SGSN_UPDATE_PROCEDURE: u32 = 1;
const UPDATE_PROCEDURE_IWF: u32 = 3;
const INITIAL_ATTACH_PROCEDURE: u32 = 4;

#[inline]
pub fn is_cancellation_for_move(request: &Request) -> bool {
    let is_clr = request.header.application == application::S6A && request.header.command == command::CANCEL_LOCATION;
    let kind = || Avps::of(request.bytes).first(tgpp::CANCELLATION_TYPE)?.as_u32();
    is_clr
        && request.destination_host.is_some()
        && matches!(
            kind(),
            Some(MME_UPDATE_PROCEDURE | SGSN_UPDATE_PROCEDURE | UPDATE_PROCEDURE_IWF | INITIAL_ATTACH_PROCEDURE)
        )
}

pub(super) fn note(ulr: &[u8], fingerprint: u32, queue: impl FnOnce(Operation)) {
    let ulr = Request::read(ulr).unwrap_or_default();
    let subject = Subject::registration(keys::latest_name(ulr.s6a_imsi()));
    let write = Operation::new(Verb::Write(Writing::Merges), &subject);
    queue(Operation { host: ulr.origin_host, note: fingerprint, life: LIFE, ..write });
}

pub(super) fn look_up(clr: &[u8], queue: impl FnOnce(Operation)) {
    let subject = Subject::registration(keys::latest_name(Request::read(clr).unwrap_or_default().s6a_imsi()));
    queue(Operation::new(Verb::Find, &subject));
}
