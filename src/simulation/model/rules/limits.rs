//! `max_pending`, and a pending table that a hung pool would fill.

use std::time::Duration;

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::{Cases, end_of};
use crate::simulation::model::config::Host;
use crate::simulation::model::health::End;
use crate::simulation::model::history::{Attempt, SLACK, Span};
use crate::simulation::model::verdicts::Verdicts;

/// For so long after a limit was used up, requests may still be refused for it.
const AFTERMATH: Duration = Duration::from_millis(600);

rules! {
    MAX_PENDING = "a peer never has more than max_pending requests, from all workers together";
    BURST = "a burst that is well within max_pending is served by the active tier, whichever worker it lands on";
    UNRELATED = "a request for a pool that answers is not refused while another pool hangs";
    ALL_FAIL_OVER = "each request on a dead link goes to another member, or waits a whole deadline for room there";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for (node, at_node) in cases.by_node() {
        let (_, config) = &node.configs[0];
        let first_reload = node.configs.get(1).map_or(Duration::MAX, |(at, _)| *at);
        for peer in &config.peers {
            if let Some(cap) = peer.max_pending {
                judge_cap(&at_node, peer.host, cap, first_reload, verdicts);
            }
        }
        if config.has_caps() {
            judge_bursts(&at_node, verdicts);
        }
        for case in at_node.iter().filter(|case| case.is_timely && case.remembered_hosts.is_empty()) {
            judge_unrelated(case, verdicts);
            judge_failover(case, verdicts);
        }
    }
}

fn judge_cap(at_node: &[&Case], peer: Host, cap: usize, until: Duration, verdicts: &mut Verdicts) {
    let mut pending = Vec::new();
    for case in at_node.iter().filter(|case| !case.transaction.is_duplicated) {
        let attempts = case.attempts().iter().filter(|attempt| attempt.peer == peer);
        pending.extend(attempts.map(|attempt| (surely_pending(case, attempt), case)));
    }
    for (own, case) in pending.iter().filter(|(own, _)| own.from < until) {
        let count = pending.iter().filter(|(other, _)| other.from <= own.from && own.from < other.to).count();
        if count > cap / 2 {
            verdicts.check(MAX_PENDING, case, count <= cap);
        }
    }
}

/// An attempt's deadline may have begun in a queue, before it was seen.
fn surely_pending(case: &Case, attempt: &Attempt) -> Span {
    let from = attempt.request.at;
    let began_at = if case.is_timely { from.saturating_sub(SLACK) } else { case.life.from };
    let link_ends = case.node.link_of(attempt).map_or(from, |link| link.usable.to);
    let answered_at = attempt.answer.as_ref().map_or(Duration::MAX, |answer| answer.at);
    Span { from, to: answered_at.min(link_ends).min(began_at + case.deadlines().from) }
}

fn judge_bursts(at_node: &[&Case], verdicts: &mut Verdicts) {
    let in_progress = |time| at_node.iter().filter(|other| other.life.with_slack().contains(time)).count();
    let crowds = Vec::from_iter(at_node.iter().map(|case| (case.life.from, in_progress(case.life.from))));
    for case in at_node.iter().filter(|case| case.is_timely && case.answer().is_some()) {
        let Some(plan) = case.balanced_plan() else { continue };
        let recent = Span { from: case.life.from.saturating_sub(AFTERMATH), to: case.life.to };
        let is_recent = |at: &Duration| recent.from.saturating_sub(AFTERMATH) <= *at && *at <= recent.to;
        let most = crowds.iter().filter(|(at, _)| is_recent(at)).map(|(_, count)| *count).max().unwrap_or(0);
        let has_room = |host: Host| {
            let cap = case.config.peer(host).and_then(|peer| peer.max_pending);
            case.is_in_rotation(host, recent) && cap.is_some_and(|cap| 3 * most <= 2 * cap)
        };
        let members = case.available_members(&plan, recent);
        if let Some(tier) = members.iter().filter(|member| has_room(member.host)).map(|member| member.tier).min() {
            let all = plan.pool.iter().flat_map(|pool| &pool.members);
            let is_served = all.filter(|member| member.tier <= tier).any(|it| case.first_peer() == Some(it.host));
            verdicts.check(BURST, case, is_served);
        }
    }
}

fn judge_unrelated(case: &Case, verdicts: &mut Verdicts) {
    let (Some(limit), Some(plan)) = (case.config.pending_limit, case.balanced_plan()) else { return };
    let pending_at = |peer: Host| {
        let entries = case.account(peer).entries().iter();
        entries.filter(|entry| entry.sent_at <= case.life.from && case.life.from <= entry.ended.to).count()
    };
    let others = case.config.peers.iter().filter(|peer| !plan.is_in_pool(peer.host));
    let is_hung = others.map(|peer| pending_at(peer.host)).sum::<usize>() >= limit / 4;
    let own = case.config.peers.iter().filter(|peer| plan.is_in_pool(peer.host));
    let is_pool_idle = own.map(|peer| pending_at(peer.host)).sum::<usize>() <= 2;
    let is_idle = |peer: Host| is_pool_idle && case.is_in_rotation(peer, case.life) && pending_at(peer) <= 1;
    if is_hung && case.answer().is_some() && case.available_members(&plan, case.life).iter().any(|it| is_idle(it.host))
    {
        verdicts.check(UNRELATED, case, !case.attempts().is_empty());
    }
}

fn judge_failover(case: &Case, verdicts: &mut Verdicts) {
    let (Some(plan), Some(first)) = (case.balanced_plan(), case.attempts().first()) else { return };
    let (end, ended) = end_of(case, first);
    let has_other = case.available_members(&plan, case.life).iter().any(|member| member.host != first.peer);
    let may_fail_over = has_other && case.allowed_attempts(&plan) > 1 && case.answer().is_some();
    if end == End::LinkLost && may_fail_over && (case.is_prompt || case.config.has_caps()) {
        let has_waited = case.config.has_caps() && case.life.to + SLACK >= ended.from + case.deadline(&plan);
        verdicts.check(ALL_FAIL_OVER, case, case.attempts().len() > 1 || has_waited);
    }
}
