//! Retries while a server is too busy for anything.

use std::time::Duration;

use super::retries::Progress;
use crate::simulation::model::case::Case;
use crate::simulation::model::cases::{Cases, end_of};
use crate::simulation::model::config::Host;
use crate::simulation::model::health::End;
use crate::simulation::model::history::Span;
use crate::simulation::model::verdicts::Verdicts;

/// A worker sends a failing peer one retry in this time at most.
const PAUSE: Duration = Duration::from_millis(400);

rules! {
    STOP = "a peer whose attempts keep failing gets only a single retry now and then";
    SAVE = "however many requests a busy member declines, each is retried while another member is healthy";
}

struct Retry {
    node: usize,
    worker: usize,
    peer: Host,
    at: Duration,
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    let declined = Vec::from_iter(cases.all().iter().flat_map(after_each_3004));
    let retries = Vec::from_iter(declined.iter().filter_map(retry_of));
    for progress in &declined {
        let case = progress.case;
        let worker = case.transaction.worker;
        let at = progress.next().map_or(case.life.to, |next| next.request.at);
        let is_busy = case.keeps_failing(progress.latest().peer, at);
        for peer in progress.untried_members(case.life) {
            if case.keeps_failing(peer, at) {
                let pause = Span { from: at.saturating_sub(PAUSE), to: at };
                let is_alike = |it: &&Retry| it.node == case.transaction.node && it.worker == worker && it.peer == peer;
                let recent = retries.iter().filter(is_alike).filter(|retry| pause.contains(retry.at)).count();
                verdicts.check(STOP, case, progress.next().is_none_or(|next| next.peer != peer) || recent == 1);
            } else if is_busy && case.is_in_rotation(peer, case.life) && !case.may_be_spared_retries(peer, case.life) {
                verdicts.check(SAVE, case, progress.next().is_some());
            }
        }
    }
}

/// Only where the route asks for a retry.
fn after_each_3004<'a, 'c>(case: &'c Case<'a>) -> Vec<Progress<'a, 'c>> {
    let is_redirected = !case.remembered_hosts.is_empty() || case.has_read(|answer| answer.redirect_host().is_some());
    let Some(plan) = case.balanced_plan().filter(|_| case.is_steady && !is_redirected) else { return Vec::new() };
    let all = (1..=case.attempts().len()).map(|count| Progress { case, plan, made: &case.attempts()[..count] });
    let is_retried = |progress: &Progress| {
        let (end, _) = end_of(case, progress.latest());
        end == End::Busy && plan.policy.retry_codes.contains(&3004) && progress.has_attempts_left()
    };
    all.filter(is_retried).collect()
}

fn retry_of(progress: &Progress) -> Option<Retry> {
    let transaction = progress.case.transaction;
    let next = progress.next()?;
    Some(Retry { node: transaction.node, worker: transaction.worker, peer: next.peer, at: next.request.at })
}
