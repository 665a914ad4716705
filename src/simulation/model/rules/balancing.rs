//! `round_robin`, the one method whose choices can be foretold. So it also shows which requests were balanced.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::config::{Member, Pool};
use crate::simulation::model::decision::Target;
use crate::simulation::model::history::Span;
use crate::simulation::model::screening;
use crate::simulation::model::sessions::{self, Binding, ClaimEnd, Kind};
use crate::simulation::model::verdicts::{Rule, Verdicts};

rules! {
    IN_TURN = "in one cycle of a worker's rotation, each member is the first choice as often as its weight";
    RETRY_DOES_NOT_TURN = "a retry does not move the rotation";
    NEW_SESSION_TURNS_ONCE = "a new subscriber's initial CCR moves the rotation once";
    AFTER_ERROR = "a claim ends with an error answer, so the subscriber's next initial CCR is balanced afresh";
    AFTER_TIMEOUT = "a claim ends with a timeout or refusal, so the subscriber's next initial CCR is balanced afresh";
    AFTER_SENDER = "a claim ends though its client has gone, so the subscriber's next initial CCR is balanced afresh";
}

/// A request that may have moved a rotation.
struct Turn<'a, 'c> {
    case: &'c Case<'a>,
    /// The rule by which it moved it once, when it was read. `None` if that is not sure.
    rule: Option<Rule>,
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    let mut by_worker = BTreeMap::<_, Vec<&Case>>::new();
    for case in cases.all() {
        by_worker.entry((case.transaction.node, case.transaction.worker)).or_default().push(case);
    }
    for read in by_worker.values() {
        let pools = read.iter().filter_map(|case| case.plan()?.pool).filter(|pool| pool.balance == "round_robin");
        let mut ids = Vec::from_iter(pools.map(|pool| pool.id));
        ids.sort_unstable();
        ids.dedup();
        for id in ids {
            let mut turns = Vec::from_iter(read.iter().filter_map(|case| turn_of(case, cases, id)));
            doubt_inherited_turns(&mut turns, cases);
            for last in 0..turns.len() {
                judge_cycle(&turns[..=last], verdicts);
            }
        }
    }
}

/// `None` if the request has nothing to do with this pool's rotation.
fn turn_of<'a, 'c>(case: &'c Case<'a>, cases: &Cases<'a>, id: &str) -> Option<Turn<'a, 'c>> {
    let unsure = Some(Turn { case, rule: None });
    if case.decision.is_none() {
        return unsure;
    }
    let plan = case.plan()?;
    let pool = plan.pool.filter(|pool| pool.id == id)?;
    if !case.is_steady || !case.remembered_hosts.is_empty() {
        return unsure;
    }
    if plan.named().is_some() && plan.named() == case.first_peer() {
        return None;
    }
    let waits_for_store = screening::stateful_check(case.config, case.transaction.sender, case.request).is_some();
    let is_addressed = plan.target != Target::Pool || case.may_be_for_absent_client(&plan);
    let has_all_members = rotation(pool)
        .all(|member| case.is_available(member.host, case.life) && case.is_in_rotation(member.host, case.life));
    if waits_for_store || is_addressed || !has_all_members || pool.balance != "round_robin" {
        return unsure;
    }
    let rule = match sessions::kind_of(case.request).filter(|_| case.is_looked_up()) {
        None => IN_TURN,
        Some(Kind::Initial) => match sessions::binding_of(case, cases) {
            Binding::None => NEW_SESSION_TURNS_ONCE,
            Binding::ClaimEnded(ClaimEnd::ErrorAnswer) => AFTER_ERROR,
            Binding::ClaimEnded(ClaimEnd::NoAnswer) => AFTER_TIMEOUT,
            Binding::ClaimEnded(ClaimEnd::SenderGone) => AFTER_SENDER,
            _ => return unsure,
        },
        Some(_) => return unsure,
    };
    Some(Turn { case, rule: Some(rule) })
}

/// A new session that follows its subscriber's PCRF leaves its turn to the next, which then moves no rotation.
fn doubt_inherited_turns<'a>(turns: &mut [Turn<'a, '_>], cases: &Cases<'a>) {
    // When each turn that may have been left was surely there to take.
    let mut left = Vec::new();
    for turn in turns {
        let case = turn.case;
        if sessions::kind_of(case.request) != Some(Kind::Initial) {
            continue;
        }
        if turn.rule.is_some() && case.is_looked_up() && !left.is_empty() {
            turn.rule = None;
            if let Some(position) = left.iter().position(|since| *since < case.life.from) {
                left.remove(position);
            }
        }
        if may_follow_another_session(case, cases) {
            left.push(case.first_choice().to);
            left.extend(case.attempts().iter().skip(1).map(|retry| retry.request.at));
        }
    }
}

fn may_follow_another_session<'a>(case: &Case<'a>, cases: &Cases<'a>) -> bool {
    let is_unbound = matches!(sessions::binding_of(case, cases), Binding::None | Binding::ClaimEnded(_));
    let mut others = cases.of_same_subscriber(case, case.life.to);
    !is_unbound || others.any(|other| other.life.overlaps(case.life))
}

/// A request may wait for the store before its turn. If a redirect chose its first peer or changed its route, the
/// balancer's first choice for it can be a later attempt's.
fn latest_turn(case: &Case) -> Duration {
    if case.decision.is_none() || !case.remembered_hosts.is_empty() { case.life.to } else { case.first_choice().to }
}

fn rotation(pool: &Pool) -> impl Iterator<Item = &Member> {
    pool.members.iter().filter(|member| member.tier == 0)
}

/// Judges the cycle that ends with the last of `turns`.
fn judge_cycle(turns: &[Turn], verdicts: &mut Verdicts) {
    let Some(Turn { case: last, rule: Some(rule) }) = turns.last() else { return };
    let Some(pool) = last.plan().and_then(|plan| plan.pool) else { return };
    let length: usize = rotation(pool).map(|member| member.weight).sum();
    if rotation(pool).count() < 2 || !pool.slow_start.is_zero() || turns.len() < length {
        return;
    }
    let (earlier, cycle) = turns.split_at(turns.len() - length);
    let span = Span { from: cycle[0].case.life.from, to: last.life.from };
    let is_unsure = |turn: &Turn| turn.rule.is_none();
    if cycle.iter().any(is_unsure) || last.history.is_disturbed(span) || last.link_changes(span) > 0 {
        return;
    }
    if earlier.iter().any(|turn| is_unsure(turn) && span.from <= latest_turn(turn.case)) {
        return;
    }
    let count = |member: &Member| cycle.iter().filter(|turn| turn.case.first_peer() == Some(member.host)).count();
    let is_fair = rotation(pool).all(|member| count(member) == member.weight);
    let mut retries = turns.iter().flat_map(|turn| turn.case.attempts().iter().skip(1));
    if *rule == IN_TURN && retries.any(|retry| span.contains(retry.request.at)) {
        verdicts.check(RETRY_DOES_NOT_TURN, last, is_fair);
    } else {
        verdicts.check(rule, last, is_fair);
    }
}
