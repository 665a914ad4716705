//! The checks that go by a subscriber's last successful ULR (docs/reference/screening.md, "Stateful screening").

use std::time::Duration;

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::config::{Check, Reaction};
use crate::simulation::model::history::SLACK;
use crate::simulation::model::message::{Message, avp, command};
use crate::simulation::model::screening;
use crate::simulation::model::verdicts::Verdicts;

rules! {
    OTHER_MME = "registered_mme stops a PUR or NOR from any MME but the one that registered";
    TOO_QUICK = "travel stops an AIR or ULR from another network too soon after a registration";
    CHECKED_THOUGH_BOUND = "registered_mme and travel stop a request on a route with bind too";
    REGISTERED_MME = "registered_mme passes the MME of the last successful ULR";
    REGISTERED_THOUGH_BOUND = "a successful ULR on a route with bind is remembered too";
    PLAUSIBLE = "travel passes a subscriber who last registered in the same network, long enough ago, or never";
}

enum Registration<'a, 'c> {
    Never,
    By(&'c Case<'a>),
    Unclear,
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        let check = screening::stateful_check(case.config, case.transaction.sender, case.request);
        let (Some((check, Reaction::Answer(_))), Some(edge)) = (check, &case.config.edge) else { continue };
        // With nowhere to go, it may be refused for that instead.
        let is_deliverable = !case.attempts().is_empty() || case.is_stopped_by_stateful_check();
        if !case.is_prompt || case.plan().is_none() || !is_deliverable {
            continue;
        }
        let ulr = match registration(case, cases) {
            Registration::Never => None,
            Registration::By(ulr) => Some(ulr),
            Registration::Unclear => continue,
        };
        if check == Check::Travel {
            judge_travel(case, ulr, edge.travel, verdicts);
        } else {
            judge_mme(case, ulr, verdicts);
        }
    }
}

fn binds(case: &Case) -> bool {
    case.plan().is_some_and(|plan| plan.policy.bind)
}

fn judge_mme(case: &Case, ulr: Option<&Case>, verdicts: &mut Verdicts) {
    let is_stopped = case.is_stopped_by_stateful_check();
    match ulr.filter(|ulr| ulr.request.data(avp::ORIGIN_HOST) == case.request.data(avp::ORIGIN_HOST)) {
        Some(ulr) if binds(ulr) => verdicts.check(REGISTERED_THOUGH_BOUND, case, !is_stopped),
        Some(_) => verdicts.check(REGISTERED_MME, case, !is_stopped),
        None if binds(case) => verdicts.check(CHECKED_THOUGH_BOUND, case, is_stopped),
        None => verdicts.check(OTHER_MME, case, is_stopped),
    }
}

fn judge_travel(case: &Case, ulr: Option<&Case>, least: Duration, verdicts: &mut Verdicts) {
    let is_stopped = case.is_stopped_by_stateful_check();
    let elsewhere = ulr.filter(|ulr| ulr.request.data(avp::VISITED_PLMN_ID) != case.request.data(avp::VISITED_PLMN_ID));
    match elsewhere.map(|ulr| case.life.from - ulr.life.to) {
        Some(age) if age.abs_diff(least) <= 2 * SLACK => {}
        Some(age) if age < least => {
            verdicts.check(if binds(case) { CHECKED_THOUGH_BOUND } else { TOO_QUICK }, case, is_stopped);
        }
        _ => verdicts.check(PLAUSIBLE, case, !is_stopped),
    }
}

fn registration<'a, 'c>(case: &Case<'a>, cases: &'c Cases<'a>) -> Registration<'a, 'c> {
    let others = cases.of_same_subscriber(case, case.first_choice().to);
    let may_register = |other: &&Case| {
        other.request.command == command::ULR
            && (other.transaction.is_duplicated || other.has_read(Message::is_success))
    };
    let ulrs = Vec::from_iter(others.filter(may_register));
    let Some(last) = ulrs.iter().max_by_key(|ulr| ulr.life.to) else { return Registration::Never };
    let is_written = last.is_prompt && last.relayed_answer().is_some_and(Message::is_success);
    // A ULR that crosses the pair is written by both nodes.
    let is_superseded = |ulr: &&Case| {
        ulr.life.to + SLACK < last.life.to || ulr.request.data(avp::SERIAL) == last.request.data(avp::SERIAL)
    };
    if is_written && last.life.to + SLACK < case.life.from && ulrs.iter().all(is_superseded) {
        Registration::By(last)
    } else {
        Registration::Unclear
    }
}
