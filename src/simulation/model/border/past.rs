//! What the store must hold about a request's subscriber, by the ULRs before it.

use super::config::Owner;
use super::journey::Journey;
use crate::simulation::model::history::{SLACK, Span};
use crate::simulation::model::message::{avp, command};

/// The bit of ULR-Flags that an MME sets, and an SGSN does not (TS 29.272 §7.3.7).
const S6A_INDICATOR: u32 = 1 << 1;

/// Which hosts of the subscriber's have registered. `None` stands for nobody.
pub struct Registered<'a> {
    pub mme: Option<&'a str>,
    pub sgsn: Option<&'a str>,
}

/// For a subscriber of ours. `None` if a race, or a ULR that left, makes it unclear.
pub fn serving_nodes<'a>(journey: &Journey<'a>, all: &[Journey<'a>]) -> Option<Registered<'a>> {
    let ulrs = successful_ulrs(journey, all);
    if journey.subscribers_owner() != Some(Owner::Home) || ulrs.iter().any(|ulr| !ulr.departures().is_empty()) {
        return None;
    }
    let is_of_mme = |ulr: &&Journey| ulr.request.number(avp::ULR_FLAGS).is_none_or(|flags| flags & S6A_INDICATOR != 0);
    let (of_mmes, of_sgsns): (Vec<_>, Vec<_>) = ulrs.into_iter().partition(is_of_mme);
    let mme = latest(journey, &of_mmes)?;
    let sgsn = latest(journey, &of_sgsns)?;
    Some(Registered {
        mme: mme.map(|ulr| ulr.text(avp::ORIGIN_HOST)),
        sgsn: sgsn.map(|ulr| ulr.text(avp::ORIGIN_HOST)),
    })
}

/// The visitor's last successful ULR from one of our nodes, if there is one. `None` if that is unclear.
pub fn visitors_ulr<'a, 'j>(journey: &Journey<'a>, all: &'j [Journey<'a>]) -> Option<Option<&'j Journey<'a>>> {
    let mut ulrs = successful_ulrs(journey, all);
    if ulrs.iter().any(|ulr| ulr.departures().is_empty()) {
        return None;
    }
    ulrs.retain(|ulr| !ulr.is_from_outside());
    latest(journey, &ulrs)
}

/// The visitor's last ULR from one of our nodes, if it left before the request came. `None` if there is a race.
pub fn departed_ulr<'a, 'j>(journey: &Journey<'a>, all: &'j [Journey<'a>]) -> Option<Option<&'j Journey<'a>>> {
    let mut ulrs = ulrs(journey, all);
    ulrs.retain(|ulr| !ulr.is_from_outside());
    let Some((last, earlier)) = ulrs.split_last() else { return Some(None) };
    let has_left = last.departures().first().is_some_and(|attempt| attempt.request.at < journey.life().from);
    let is_last = earlier.iter().all(|ulr| ulr.life().to < last.life().from);
    (has_left && is_last).then_some(Some(last))
}

/// Those that began before the request ended.
fn ulrs<'a, 'j>(journey: &Journey<'a>, all: &'j [Journey<'a>]) -> Vec<&'j Journey<'a>> {
    let is_earlier_ulr = |other: &&Journey| other.is_s6a(command::ULR) && other.life().from <= journey.life().to;
    all.iter().filter(is_earlier_ulr).filter(|ulr| ulr.imsi() == journey.imsi()).collect()
}

fn successful_ulrs<'a, 'j>(journey: &Journey<'a>, all: &'j [Journey<'a>]) -> Vec<&'j Journey<'a>> {
    ulrs(journey, all).into_iter().filter(|ulr| ulr.result() == Some(2001)).collect()
}

/// `None` if it overlaps the request or another of `ulrs`.
fn latest<'a, 'j>(journey: &Journey<'a>, ulrs: &[&'j Journey<'a>]) -> Option<Option<&'j Journey<'a>>> {
    let Some((last, earlier)) = ulrs.split_last() else { return Some(None) };
    let precedes = |one: Span, other: Span| one.to + SLACK < other.from;
    let is_last = earlier.iter().all(|ulr| precedes(ulr.life(), last.life()));
    (is_last && precedes(last.life(), journey.life())).then_some(Some(last))
}
