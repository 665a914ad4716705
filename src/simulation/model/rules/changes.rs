//! What is changed in a request and in its answer (docs/guides/edge.md, "Rewriting").

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::config::Step;
use crate::simulation::model::decision::{Plan, Target};
use crate::simulation::model::history::Attempt;
use crate::simulation::model::message::{Avp, Message, avp};
use crate::simulation::model::verdicts::Verdicts;

/// Each hop may add or remove these.
const PER_HOP: [u32; 4] = [avp::LOAD, avp::OC_SUPPORTED_FEATURES, avp::OC_OLR, avp::DRMP];

rules! {
    ROUTE_RECORD = "each attempt keeps its Route-Records and ends them with the sender's name, and only a mate gets more";
    DECLINED = "the further Route-Records that a mate gets are of peers that were tried, are out of rotation or keep failing";
    DESTINATION_HOST = "Destination-Host is kept but for when_host_down, and is added only to reach a bound PCRF by an agent";
    UNCHANGED = "without a route's rewrite, an attempt has only the receiver's changes";
    REWRITTEN = "each attempt has the route's rewrite once, and then the receiver's";
    NAMED_REWRITTEN = "a request that names a member of its route's pool has that route's rewrite";
    ANSWER_UNCHANGED = "without rewrite_answers, an answer keeps its AVPs";
    ANSWER_REWRITTEN = "an answer has the route's rewrite_answers";
    NAMED_ANSWER_REWRITTEN = "the answer to a request that names a member of its route's pool has its rewrite_answers";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        let Some(plan) = case.plan() else { continue };
        for attempt in case.attempts() {
            judge_addressing(case, &plan, attempt, verdicts);
            judge_request(case, &plan, attempt, verdicts);
        }
        if let Some(answer) = case.relayed_answer() {
            judge_answer(case, &plan, answer, verdicts);
        }
    }
}

fn judge_addressing(case: &Case, plan: &Plan, attempt: &Attempt, verdicts: &mut Verdicts) {
    let sent = &attempt.request.message;
    let own = case.route_records();
    let records = sent.route_records();
    let added = records.strip_prefix(&own[..]).and_then(|added| added.strip_suffix(&[case.transaction.sender]));
    verdicts.check(ROUTE_RECORD, case, added.is_some_and(|added| added.is_empty() || case.is_mate(attempt.peer)));
    // Without room, an attempt may never be seen, and a report may decline a request.
    if let Some(declined @ [_, ..]) = added.filter(|_| case.is_prompt) {
        let was_tried = |host: &&str| case.attempts().iter().any(|earlier| earlier.peer == *host);
        let is_justified = |host: &&str| {
            let may_be_passed_over =
                !case.is_in_rotation(host, case.life) || case.may_be_spared_retries(host, case.life);
            let times = declined.iter().filter(|listed| *listed == host).count();
            (was_tried(host) && times <= 2) || (may_be_passed_over && times == 1)
        };
        verdicts.check(DECLINED, case, declined.iter().all(is_justified));
    }
    let is_kept = sent.data(avp::DESTINATION_HOST) == case.request.data(avp::DESTINATION_HOST);
    let is_added = case.is_looked_up() && case.is_agent(attempt.peer);
    let is_removed = case.may_lose_its_host(plan) && sent.data(avp::DESTINATION_HOST).is_none();
    verdicts.check(DESTINATION_HOST, case, is_kept || is_added || is_removed);
}

fn judge_request(case: &Case, plan: &Plan, attempt: &Attempt, verdicts: &mut Verdicts) {
    let rule = match plan.target {
        _ if plan.policy.rewrite.is_empty() => UNCHANGED,
        Target::Member(_) => NAMED_REWRITTEN,
        _ => REWRITTEN,
    };
    let mut expected = content(case.request);
    apply(&plan.policy.rewrite, &mut expected);
    if let Some(receiver) = case.config.peer(attempt.peer) {
        apply(&receiver.requests_out, &mut expected);
    }
    verdicts.check(rule, case, content(&attempt.request.message) == expected);
}

fn judge_answer(case: &Case, plan: &Plan, answer: &Message, verdicts: &mut Verdicts) {
    let rule = match plan.target {
        _ if plan.policy.rewrite_answers.is_empty() => ANSWER_UNCHANGED,
        Target::Member(_) => NAMED_ANSWER_REWRITTEN,
        _ => ANSWER_REWRITTEN,
    };
    let passed = content(answer);
    let is_its_source = |read: &Message| {
        let mut expected = content(read);
        apply(&plan.policy.rewrite_answers, &mut expected);
        expected == passed
    };
    verdicts.check(rule, case, case.has_read(is_its_source));
}

/// The AVPs that keep their order and bytes unless a step changes them.
fn content(message: &Message) -> Vec<Avp> {
    let is_addressing = |code| matches!(code, avp::ROUTE_RECORD | avp::DESTINATION_HOST);
    message.avps.iter().filter(|avp| !is_addressing(avp.code) && !PER_HOP.contains(&avp.code)).cloned().collect()
}

fn apply(steps: &[Step], avps: &mut Vec<Avp>) {
    for step in steps {
        match *step {
            Step::Set { code, value } if avps.iter().any(|avp| avp.code == code) => {
                for avp in avps.iter_mut().filter(|avp| avp.code == code) {
                    avp.data = value.to_be_bytes().to_vec();
                }
            }
            Step::Set { code, value } | Step::Add { code, value } => {
                avps.push(Avp { code, data: value.to_be_bytes().to_vec() });
            }
            Step::Remove { code } => avps.retain(|avp| avp.code != code),
        }
    }
}
