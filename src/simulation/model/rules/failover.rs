//! Where a request goes when the link that it is pending on is cut.

use std::time::Duration;

use super::retries::Progress;
use crate::simulation::model::case::{Case, Outcome, WAIT_FOR_OTHER_LINKS};
use crate::simulation::model::cases::Cases;
use crate::simulation::model::decision::Target;
use crate::simulation::model::history::{SLACK, Span};
use crate::simulation::model::message::avp;
use crate::simulation::model::sessions::{self, Binding, Kind};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    SAME_PEER = "after a lost link, a request for a named, bound or redirected-to peer takes its other connection";
    OTHER_MEMBER = "after a lost link, a pooled request goes to another member";
    LAST_RESORT = "after a lost link, a pooled request with no other member takes the same peer's other connection";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        if !case.is_prompt || case.is_steady || case.answer().is_none() || !case.remembered_hosts.is_empty() {
            continue;
        }
        if let Some((progress, span)) = until_link_is_cut(case)
            && progress.has_attempts_left()
        {
            judge_next_peer(&progress, span, cases, verdicts);
        }
    }
}

/// The attempts up to one whose link was cut, and the time until the next is due, if no other link changed meanwhile.
fn until_link_is_cut<'a, 'c>(case: &'c Case<'a>) -> Option<(Progress<'a, 'c>, Span)> {
    let plan = case.plan()?;
    let is_answered = |attempt| matches!(case.outcome(&plan, attempt), Outcome::Answered(_));
    let position = case.attempts().iter().position(|attempt| !is_answered(attempt))?;
    let attempt = &case.attempts()[position];
    let mut links = case.node.links.iter();
    let link = links.find(|link| link.socket == attempt.socket && link.usable.contains(attempt.request.at))?;
    // Attempts that leave in one turn are recorded in any order.
    let is_in_order = case.attempts().is_sorted_by(|earlier, later| earlier.request.at < later.request.at);
    if !link.was_cut || attempt.answer.is_some() || !is_in_order {
        return None;
    }
    let is_hashed = plan.pool.is_some_and(|pool| pool.is_hashed());
    let is_directed = case.is_looked_up() || case.has_read(|answer| answer.redirect_host().is_some());
    let belongs_there = is_hashed || is_directed || case.request.data(avp::DESTINATION_HOST).is_some();
    // Even with an attempt to spare, it may be behind a request that has none.
    let wait = if belongs_there { WAIT_FOR_OTHER_LINKS } else { Duration::ZERO };
    let span = Span { from: case.life.from, to: link.usable.to + wait };
    let is_pending = link.usable.to + SLACK < attempt.request.at + case.deadline(&plan);
    if !is_pending || case.link_changes(span.with_slack()) != 1 {
        return None;
    }
    Some((Progress { case, plan, made: &case.attempts()[..=position] }, span))
}

fn judge_next_peer<'a>(progress: &Progress<'a, '_>, span: Span, cases: &Cases<'a>, verdicts: &mut Verdicts) {
    let case = progress.case;
    let peer = progress.latest().peer;
    let next = progress.next().filter(|next| next.request.at <= span.to + SLACK).map(|next| next.peer);
    let has_other_link = case.serves(peer, span);
    let is_looked_up = case.is_looked_up();
    let is_bound = is_looked_up
        && sessions::kind_of(case.request) != Some(Kind::Initial)
        && sessions::binding_of(case, cases) == Binding::To(peer);
    if progress.plan.named() == Some(peer) || is_bound || progress.redirected_to().contains(&peer) {
        if has_other_link {
            verdicts.check(SAME_PEER, case, next == Some(peer));
        }
    } else if progress.plan.target == Target::Pool && !is_looked_up {
        let others = progress.untried_members(span);
        if !others.is_empty() {
            let is_hashed = progress.plan.pool.is_some_and(|pool| pool.is_hashed());
            let may_stay = is_hashed || !others.iter().any(|other| case.is_in_rotation(other, span));
            let is_allowed = |next| others.contains(&next) || (may_stay && next == peer);
            verdicts.check(OTHER_MEMBER, case, next.is_some_and(is_allowed));
        } else if has_other_link {
            verdicts.check(LAST_RESORT, case, next == Some(peer));
        }
    }
}
