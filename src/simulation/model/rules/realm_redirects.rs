//! What follows a 3011 (RFC 7075). It changes the route, so the other subjects' rules on policy leave the request out.

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::decision::{self, Decision};
use crate::simulation::model::history::SLACK;
use crate::simulation::model::message::{Message, avp};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    ROUTED_AGAIN = "after a realm redirect, a request is routed again with that realm and no Destination-Host";
    LEADS_NOWHERE = "the client gets a realm redirect that leads to no peer";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        let is_plain = case.is_steady && !case.transaction.is_duplicated && case.remembered_hosts.is_empty();
        if is_plain && let Some(realm) = realm_after_first_attempt(case) {
            judge_second_attempt(case, realm, verdicts);
        }
    }
}

/// If a trusted peer has redirected a trusted peer's request, and surely in time.
fn realm_after_first_attempt<'a>(case: &Case<'a>) -> Option<&'a str> {
    let attempt = case.attempts().first()?;
    let answer = attempt.answer.as_ref()?;
    let is_in_time = answer.at + SLACK < attempt.request.at + case.config.deadlines().min()?;
    let is_inside = case.config.is_trusted(attempt.peer) && case.config.is_trusted(case.transaction.sender);
    answer.message.redirect_realm().filter(|_| is_in_time && is_inside)
}

fn judge_second_attempt(case: &Case, realm: &str, verdicts: &mut Verdicts) {
    let request = readdressed(case.request, realm);
    let members = match decision::decide(case.config, case.transaction.sender, &request, None) {
        // Where a session goes depends on the store.
        Decision::Relay(plan) if plan.policy.bind => return,
        Decision::Relay(plan) => case.available_members(&plan, case.life),
        Decision::Refuse { .. } => Vec::new(),
    };
    let second = case.attempts().get(1);
    if members.is_empty() {
        let is_passed_on = case.relayed_answer().is_some_and(|answer| answer.redirect_realm() == Some(realm));
        return verdicts.check(LEADS_NOWHERE, case, second.is_none() && is_passed_on);
    }
    let is_routed_again = second.is_some_and(|second| {
        let sent = &second.request.message;
        let is_readdressed =
            sent.text(avp::DESTINATION_REALM) == Some(realm) && sent.data(avp::DESTINATION_HOST).is_none();
        is_readdressed && members.iter().any(|member| member.host == second.peer)
    });
    verdicts.check(ROUTED_AGAIN, case, is_routed_again);
}

fn readdressed(request: &Message, realm: &str) -> Message {
    let mut request = request.clone();
    request.avps.retain(|avp| avp.code != avp::DESTINATION_HOST);
    for avp in request.avps.iter_mut().filter(|avp| avp.code == avp::DESTINATION_REALM) {
        avp.data = realm.into();
    }
    request
}
