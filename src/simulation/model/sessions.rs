//! What the store holds of a subscriber's Gx and Rx sessions (docs/reference/binding.md).

use std::collections::BTreeMap;

use super::case::Case;
use super::cases::Cases;
use super::decision::Target;
use super::history::SLACK;
use super::message::{Message, application, avp};
pub use super::session_step::{Kind, kind_of};

fn claims(case: &Case) -> bool {
    case.is_looked_up() && kind_of(case.request) == Some(Kind::Initial)
}

/// What a request's look-up finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding<'a> {
    To(&'a str),
    /// Another initial CCR is waiting for this PCRF.
    ClaimedFor(&'a str),
    None,
    /// There is none, but an earlier initial CCR had claimed a PCRF.
    ClaimEnded(ClaimEnd),
    Unclear,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClaimEnd {
    ErrorAnswer,
    NoAnswer,
    SenderGone,
}

/// What a finished request did to its session's record.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect<'a> {
    Bind(&'a str),
    End,
    Nothing,
    Unclear,
}

pub fn binding_of<'a>(case: &Case<'a>, cases: &Cases<'a>) -> Binding<'a> {
    let others = cases.of_same_subscriber(case, case.first_choice().to + SLACK);
    let others = others.filter(|other| kind_of(other.request).is_some());
    let (mut finished, racing): (Vec<_>, Vec<_>) = others.partition(|other| other.life.to + SLACK < case.life.from);
    finished.sort_by_key(|other| other.life.to);
    let Some(settled) = replay(case, &finished) else { return Binding::Unclear };
    // A timeout also withdraws the subscriber's other claims.
    let is_after_the_rest = |rival: &Case| finished.iter().all(|other| other.life.to + SLACK < rival.life.from);
    match (settled, &racing[..]) {
        (_, []) => settled,
        (Binding::None | Binding::ClaimEnded(_), [rival]) if claims(case) && is_after_the_rest(rival) => {
            claim_of(rival, case)
        }
        _ => Binding::Unclear,
    }
}

/// `None` if the order or the effect of the finished requests is in doubt.
fn replay<'a>(case: &Case<'a>, finished: &[&Case<'a>]) -> Option<Binding<'a>> {
    let session = |case: &Case<'a>| case.request.data(avp::SESSION_ID);
    let mut records = BTreeMap::new();
    let mut unbound = Binding::None;
    for (position, other) in finished.iter().enumerate() {
        let effect = effect_of(other);
        let mut overlapping = finished[..position].iter().filter(|it| it.life.overlaps(other.life.with_slack()));
        if overlapping.any(|it| session(it) == session(other) && effect_of(it) != effect) {
            return None;
        }
        match effect {
            Effect::Bind(host) => _ = records.insert(session(other), (other.request.application, host)),
            Effect::End => _ = records.remove(&session(other)),
            Effect::Nothing if claims(other) && !other.attempts().is_empty() => {
                unbound = Binding::ClaimEnded(claim_end(other));
            }
            Effect::Nothing => {}
            Effect::Unclear => return None,
        }
    }
    if let Some((_, host)) = records.get(&session(case)) {
        return Some(Binding::To(host));
    }
    let of_gx = records.values().filter(|(application, _)| *application == application::GX);
    let mut hosts = of_gx.map(|(_, host)| *host);
    match hosts.next() {
        None => Some(unbound),
        Some(host) if hosts.all(|other| other == host) => Some(Binding::To(host)),
        Some(_) => None,
    }
}

fn claim_end(case: &Case) -> ClaimEnd {
    match (case.answer(), case.relayed_answer()) {
        (None, _) => ClaimEnd::SenderGone,
        (Some(_), None) => ClaimEnd::NoAnswer,
        (Some(_), Some(_)) => ClaimEnd::ErrorAnswer,
    }
}

fn effect_of<'a>(case: &Case<'a>) -> Effect<'a> {
    if !case.is_prompt || case.decision.is_none() {
        return Effect::Unclear;
    }
    let Some(plan) = case.plan() else { return Effect::Nothing };
    let ends = kind_of(case.request) == Some(Kind::Termination);
    let names_host = case.request.data(avp::DESTINATION_HOST).is_some();
    if ends && (plan.policy.bind || names_host) {
        // After a protocol error, or with no answer, the record stays for a while to lead a repeat to its PCRF.
        let is_final = case.relayed_answer().is_some_and(|answer| !matches!(answer.result, Some(3000..4000)));
        // One from outside ends only a session that was opened there.
        let mut partners = case.config.edge.iter().flat_map(|edge| &edge.partners);
        let is_from_outside = partners.any(|partner| case.request.text(avp::ORIGIN_REALM) == Some(partner.realm));
        return if is_final && plan.policy.bind && !is_from_outside { Effect::End } else { Effect::Unclear };
    }
    match case.relayed_answer() {
        _ if !case.has_read(Message::is_success) => Effect::Nothing,
        // The documents leave open whether the route's `bind` counts for a peer that is not in its pool.
        _ if matches!(plan.target, Target::NonMember(_)) => Effect::Unclear,
        _ if !plan.policy.bind => Effect::Nothing,
        Some(answer) if answer.is_success() => answer.text(avp::ORIGIN_HOST).map_or(Effect::Unclear, Effect::Bind),
        _ if case.answer().is_none() => Effect::Unclear,
        _ => Effect::Nothing,
    }
}

/// The rival's claim, if it stands all the while that `case` makes its own.
fn claim_of<'a>(rival: &Case<'a>, case: &Case<'a>) -> Binding<'a> {
    let (Some(plan), Some(attempt)) = (rival.plan(), rival.attempts().first()) else { return Binding::Unclear };
    let due = attempt.request.at + rival.deadline(&plan);
    let ends = attempt.answer.as_ref().map_or(due, |answer| answer.at.min(due));
    // If both claims are under way at once, the rival must be able to take the other's PCRF, or it claims again.
    let suits_rival = |pcrf| plan.is_in_pool(pcrf) && rival.is_available(pcrf, rival.life) && !rival.is_agent(pcrf);
    let must_agree = attempt.request.at < case.life.from || case.first_peer().is_some_and(suits_rival);
    let stands = must_agree && rival.life.from < case.life.from && case.first_choice().to + SLACK < ends;
    let is_plain = claims(rival)
        && case.first_peer().is_none_or(|pcrf| case.is_in_rotation(pcrf, rival.life))
        && rival.is_steady
        && rival.remembered_hosts.is_empty();
    if is_plain && stands && !case.is_agent(attempt.peer) {
        Binding::ClaimedFor(attempt.peer)
    } else {
        Binding::Unclear
    }
}
