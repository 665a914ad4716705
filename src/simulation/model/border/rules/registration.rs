//! What becomes of a partner's request by what the store holds about its subscriber.

use crate::simulation::model::border::config::{NOT_REGISTERED_HSS, NOT_REGISTERED_MME};
use crate::simulation::model::border::fate::Fate;
use crate::simulation::model::border::journey::Journey;
use crate::simulation::model::border::past;
use crate::simulation::model::message::avp;
use crate::simulation::model::message::command::{CLR, DSR, IDR, NOR, PUR};
use crate::simulation::model::verdicts::Verdicts;

/// The Cancellation-Types that a ULR from another node causes (TS 29.272 §7.3.24).
const FOR_A_MOVE: [u32; 4] = [0, 1, 3, 4];

rules! {
    REGISTERED_NODE = "registered_mme passes the subscriber's MME or SGSN";
    REGISTERED_APART = "an MME and an SGSN are both registered, and neither displaces the other";
    OTHER_NODE = "registered_mme stops a node that is neither the subscriber's MME nor its SGSN";
    REGISTERED_HSS = "registered_hss passes the HSS that accepted the visitor";
    REGISTERED_BY_MATE = "a visitor's ULR that leaves through the mate records the partner's HSS";
    OTHER_HSS = "registered_hss stops any other host than the HSS that accepted the visitor";
    RENAMED = "once a visitor's ULR has left, a CLR for a move that names its MME by another pseudonym is answered 2001 here";
    CANCELLED = "any other CLR is not answered here";
}

/// Whether a step that needs the store has ended the request, rightly or not.
pub fn has_stopped(journey: &Journey) -> bool {
    let is_refused = reaction(journey).is_some_and(|code| journey.is_refused_with(code));
    is_refused || (is_clr_to_pseudonym(journey) && journey.is_refused_with(2001))
}

pub fn judge<'a>(journey: &Journey<'a>, fate: Fate, all: &[Journey<'a>], verdicts: &mut Verdicts) {
    if !matches!(fate, Fate::HomeServers | Fate::NamedHost(_)) {
        return;
    }
    match reaction(journey) {
        Some(NOT_REGISTERED_MME) => judge_serving_node(journey, all, verdicts),
        Some(_) => judge_hss(journey, all, verdicts),
        None => {}
    }
    if let Fate::NamedHost(host) = fate
        && is_clr_to_pseudonym(journey)
        && !journey.is_refused_with(NOT_REGISTERED_HSS)
    {
        judge_cancellation(journey, host, all, verdicts);
    }
}

/// That of the check on registrations that applies, if one does.
fn reaction(journey: &Journey) -> Option<u32> {
    let is_checked = journey.config.checks_registrations && journey.is_from_outside();
    match journey.request.command {
        command if !is_checked || !journey.is_s6a(command) => None,
        PUR | NOR => Some(NOT_REGISTERED_MME),
        CLR | IDR | DSR => Some(NOT_REGISTERED_HSS),
        _ => None,
    }
}

fn is_clr_to_pseudonym(journey: &Journey) -> bool {
    journey.config.hides() && journey.is_from_outside() && journey.is_s6a(CLR)
}

fn judge_serving_node<'a>(journey: &Journey<'a>, all: &[Journey<'a>], verdicts: &mut Verdicts) {
    let Some(registered) = past::serving_nodes(journey, all) else { return };
    let is_stopped = journey.is_refused_with(NOT_REGISTERED_MME);
    let nodes = [registered.mme, registered.sgsn];
    if !nodes.contains(&Some(journey.text(avp::ORIGIN_HOST))) {
        return journey.check(OTHER_NODE, is_stopped, verdicts);
    }
    let has_both = !nodes.contains(&None) && registered.mme != registered.sgsn;
    journey.check(if has_both { REGISTERED_APART } else { REGISTERED_NODE }, !is_stopped, verdicts);
}

fn judge_hss<'a>(journey: &Journey<'a>, all: &[Journey<'a>], verdicts: &mut Verdicts) {
    let Some(ulr) = past::visitors_ulr(journey, all) else { return };
    let is_stopped = journey.is_refused_with(NOT_REGISTERED_HSS);
    let sender = journey.request.data(avp::ORIGIN_HOST);
    match ulr.filter(|ulr| ulr.answer().is_some_and(|ula| ula.data(avp::ORIGIN_HOST) == sender)) {
        Some(ulr) if ulr.has_passed_mate() => journey.check(REGISTERED_BY_MATE, !is_stopped, verdicts),
        Some(_) => journey.check(REGISTERED_HSS, !is_stopped, verdicts),
        None => journey.check(OTHER_HSS, is_stopped, verdicts),
    }
}

/// An HSS takes an MME's new pseudonym for another MME. Its CLR would end the very attach that caused it.
fn judge_cancellation<'a>(clr: &Journey<'a>, named: &str, all: &[Journey<'a>], verdicts: &mut Verdicts) {
    let Some(ulr) = past::departed_ulr(clr, all) else { return };
    let is_for_move = clr.request.number(avp::CANCELLATION_TYPE).is_some_and(|kind| FOR_A_MOVE.contains(&kind));
    let is_renamed = ulr.is_some_and(|ulr| {
        let left_as = ulr.departures()[0].request.message.data(avp::ORIGIN_HOST);
        ulr.peer == named && left_as != clr.request.data(avp::DESTINATION_HOST)
    });
    let is_answered_here = clr.is_refused_with(2001);
    let describe = || ulr.map_or(clr.to_string(), |ulr| format!("{clr}\nafter {ulr}"));
    if is_for_move && is_renamed {
        verdicts.check_other(RENAMED, is_answered_here, describe);
    } else {
        verdicts.check_other(CANCELLED, !is_answered_here, describe);
    }
}
