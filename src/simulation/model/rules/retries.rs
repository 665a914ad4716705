//! How often a request is sent, what follows each attempt, and by when.

use std::time::Duration;

use crate::simulation::model::case::{Case, Outcome};
use crate::simulation::model::cases::Cases;
use crate::simulation::model::config::Host;
use crate::simulation::model::decision::{Plan, Target};
use crate::simulation::model::history::{Attempt, SLACK, Span, Timed};
use crate::simulation::model::screening;
use crate::simulation::model::sessions::{self, Kind};
use crate::simulation::model::verdicts::Verdicts;

const MAX_REDIRECTS: usize = 3;

rules! {
    ATTEMPTS = "a request is sent no more often than its route's attempts, and three redirects, allow";
    ONCE_TO_EACH = "a request goes to one peer twice only after a lost link";
    ANSWERED_IN_TIME = "a request is answered within the deadlines of its attempts";
    DEADLINE = "an attempt waits for its route's deadline, or else for the answer timer";
    NAMED_DEADLINE = "a request that names a member of its route's pool waits for that route's deadline";
    PASSED_ON = "an answer that is not retried is passed on at once";
    BAD_ANSWER = "for an answer that is malformed, or that the border stops, the client gets 3002";
    TIMEOUT = "after a timeout that is not retried the client gets 3002";
    RETRIED = "a retry code, or a timeout with retry_on_timeout, leads to another member while attempts remain";
    RETRIED_LATE = "a retry that a failing member holds up is still made, if another member is healthy";
    NAMED_RETRIED = "a request that names a member of its route's pool is retried through that pool's agents";
    MATE_FAILED = "if the mate has no other server, the client is told of the failure before it";
    LAST_ATTEMPT = "no retry follows the last of a route's attempts";
    FOLLOWED = "a trusted peer's redirect is followed at once, and uses up no attempt";
    NOT_FOLLOWED = "a redirect that cannot be followed is passed on, or else the failure since an earlier one";
    POOL_AFTER_REDIRECT = "if a redirect's host fails, the remaining attempts go to the route's pool";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        let Some(plan) = case.plan() else { continue };
        judge_totals(case, &plan, verdicts);
        if !case.is_steady {
            continue;
        }
        for count in 1..=case.attempts().len() {
            let progress = Progress { case, plan, made: &case.attempts()[..count] };
            match case.outcome(&plan, progress.latest()) {
                Outcome::Answered(answer) => progress.judge_answer(answer, verdicts),
                Outcome::TimedOut => progress.judge_timeout(verdicts),
                Outcome::Unclear => break,
            }
        }
    }
}

fn judge_totals(case: &Case, plan: &Plan, verdicts: &mut Verdicts) {
    let attempts = case.attempts();
    let answers = attempts.iter().filter_map(|attempt| attempt.answer.as_ref());
    let redirects = answers.filter(|answer| answer.message.redirect_host().is_some()).count();
    let unused = attempts.iter().filter(|attempt| case.found_mate_without_servers(attempt)).count();
    let most = case.allowed_attempts(plan) + unused + redirects.min(MAX_REDIRECTS);
    if case.is_prompt && case.answer().is_some() {
        let waits = if may_wait_to_retry(case, plan) { most - 1 } else { 0 };
        let longest = (case.deadline(plan) + SLACK) * (most + waits) as u32 + SLACK;
        verdicts.check(ANSWERED_IN_TIME, case, case.life.to <= case.life.from + longest);
    }
    if attempts.len() > 1 {
        verdicts.check(ATTEMPTS, case, attempts.len() <= most);
    }
    if attempts.len() > 1 && !case.node.failovers.iter().any(|at| case.life.contains(*at)) {
        let is_only = |attempt: &Attempt| attempts.iter().filter(|other| other.peer == attempt.peer).count() == 1;
        verdicts.check(ONCE_TO_EACH, case, attempts.iter().all(is_only));
    }
}

/// A retry may wait, for a deadline at most, to see how a member's other attempts end.
fn may_wait_to_retry(case: &Case, plan: &Plan) -> bool {
    let mut members = plan.pool.iter().flat_map(|pool| &pool.members);
    !case.attempts().is_empty() && members.any(|member| case.may_be_spared_retries(member.host, case.life))
}

/// A request just after one of its attempts has ended.
pub struct Progress<'a, 'c> {
    pub case: &'c Case<'a>,
    pub plan: Plan<'a>,
    /// The attempts so far.
    pub made: &'a [Attempt],
}

impl<'a> Progress<'a, '_> {
    pub fn latest(&self) -> &'a Attempt {
        &self.made[self.made.len() - 1]
    }

    pub fn next(&self) -> Option<&'a Attempt> {
        self.case.attempts().get(self.made.len())
    }

    /// The hosts of the redirects that led to the attempts so far.
    pub fn redirected_to(&self) -> Vec<&'a str> {
        let earlier = self.made[..self.made.len() - 1].iter();
        let hosts = earlier.filter_map(|attempt| match self.case.outcome(&self.plan, attempt) {
            Outcome::Answered(answer) => answer.message.redirect_host(),
            _ => None,
        });
        hosts.collect()
    }

    pub fn has_attempts_left(&self) -> bool {
        let unused = self.made.iter().filter(|attempt| self.case.found_mate_without_servers(attempt)).count();
        self.made.len() - self.redirected_to().len() - unused < self.case.allowed_attempts(&self.plan)
    }

    pub fn untried_members(&self, span: Span) -> Vec<Host> {
        let members = self.case.available_members(&self.plan, span).into_iter();
        members.map(|member| member.host).filter(|host| !self.has_tried(host)).collect()
    }

    fn has_tried(&self, host: &str) -> bool {
        self.made.iter().any(|attempt| attempt.peer == host)
    }

    /// Whether the next attempt, or else the answer, left at about `time`, or after the wait that a retry may have.
    fn moves_on_at(&self, time: Duration) -> bool {
        let left_at = self.next().map_or(self.case.life.to, |next| next.request.at);
        let wait = if self.may_wait() { self.case.deadline(&self.plan) } else { Duration::ZERO };
        Span { from: time, to: time + wait }.with_slack().contains(left_at)
    }

    fn may_wait(&self) -> bool {
        let policy = self.plan.policy;
        let is_retried = match self.case.outcome(&self.plan, self.latest()) {
            Outcome::Answered(answer) => answer.message.result.is_some_and(|code| policy.retry_codes.contains(&code)),
            Outcome::TimedOut | Outcome::Unclear => policy.retry_on_timeout,
        };
        let untried = self.untried_members(self.case.life);
        is_retried && untried.iter().any(|host| self.case.may_be_spared_retries(host, self.case.life))
    }

    fn judge_mate_without_servers(&self, verdicts: &mut Verdicts) {
        let before = self.made.iter().rev().nth(1).map(|attempt| self.case.outcome(&self.plan, attempt));
        let expected = match before {
            _ if self.next().is_some() || !self.redirected_to().is_empty() => return,
            Some(Outcome::Answered(answer)) => answer.message.result,
            _ => Some(3002),
        };
        verdicts.check(MATE_FAILED, self.case, self.case.answer().is_some_and(|told| told.result == expected));
    }

    fn passes_on(&self, answer: &Timed) -> bool {
        let is_passed = self.case.relayed_answer().is_some_and(|passed| passed.result == answer.message.result);
        self.next().is_none() && is_passed && self.moves_on_at(answer.at)
    }

    fn gives_up(&self) -> bool {
        self.next().is_none() && self.case.own_result() == Some(3002)
    }

    fn judge_answer(&self, answer: &Timed, verdicts: &mut Verdicts) {
        let Attempt { peer, request, .. } = self.latest();
        let is_stopped = screening::stops_answer(self.case.config, peer, &request.message, &answer.message);
        if answer.message.fault.is_some() || is_stopped {
            return verdicts.check(BAD_ANSWER, self.case, self.gives_up());
        }
        if let Some(host) = answer.message.redirect_host() {
            return self.judge_redirect(host, answer, verdicts);
        }
        if self.case.found_mate_without_servers(self.latest()) {
            return self.judge_mate_without_servers(verdicts);
        }
        let is_retry_code = answer.message.result.is_some_and(|code| self.plan.policy.retry_codes.contains(&code));
        if is_retry_code {
            self.judge_retry(answer.at, verdicts);
        }
        if !is_retry_code || self.next().is_none() {
            verdicts.check(PASSED_ON, self.case, self.passes_on(answer));
        }
    }

    fn judge_timeout(&self, verdicts: &mut Verdicts) {
        let policy = self.plan.policy;
        let due = self.latest().request.at + self.case.deadline(&self.plan);
        let names_a_member = matches!(self.plan.target, Target::Member(_));
        let rule = if names_a_member && policy.deadline.is_some() { NAMED_DEADLINE } else { DEADLINE };
        verdicts.check(rule, self.case, self.moves_on_at(due));
        if !self.moves_on_at(due) {
            return;
        }
        if policy.retry_on_timeout {
            self.judge_retry(due, verdicts);
        }
        if !policy.retry_on_timeout || self.next().is_none() {
            verdicts.check(TIMEOUT, self.case, self.gives_up());
        }
    }

    fn judge_redirect(&self, host: &str, answer: &Timed, verdicts: &mut Verdicts) {
        let case = self.case;
        let is_believed = case.config.is_trusted(self.latest().peer) && self.redirected_to().len() < MAX_REDIRECTS;
        if is_believed && case.is_available(host, case.life) && !self.has_tried(host) {
            let is_followed = self.next().is_some_and(|next| next.peer == host);
            verdicts.check(FOLLOWED, case, is_followed && self.moves_on_at(answer.at));
        } else if is_believed && let Some(failure) = self.failure_after_redirect() {
            let expected = if let Outcome::Answered(earlier) = failure { earlier.message.result } else { Some(3002) };
            let is_told = case.answer().is_some_and(|told| told.result == expected);
            verdicts.check(NOT_FOLLOWED, case, is_told && self.next().is_none() && self.moves_on_at(answer.at));
        } else {
            verdicts.check(NOT_FOLLOWED, case, self.passes_on(answer));
        }
    }

    /// The last failure since a redirect was followed. It tells the client more than a redirect that leads nowhere.
    fn failure_after_redirect(&self) -> Option<Outcome<'a>> {
        let is_redirect =
            |outcome: &Outcome| matches!(outcome, Outcome::Answered(it) if it.message.result == Some(3006));
        let earlier =
            self.made[..self.made.len() - 1].iter().filter(|attempt| !self.case.found_mate_without_servers(attempt));
        let earlier = earlier.map(|attempt| self.case.outcome(&self.plan, attempt));
        earlier.skip_while(|outcome| !is_redirect(outcome)).filter(|outcome| !is_redirect(outcome)).last()
    }

    /// The policy asks for a retry at `time`.
    fn judge_retry(&self, time: Duration, verdicts: &mut Verdicts) {
        let case = self.case;
        if !self.has_attempts_left() {
            return verdicts.check(LAST_ATTEMPT, case, self.next().is_none());
        }
        let mut candidates = self.untried_members(case.life);
        candidates.retain(|host| case.is_in_rotation(host, case.life) && !case.may_be_spared_retries(host, case.life));
        let stays_with_pcrf = case.is_looked_up() && sessions::kind_of(case.request) != Some(Kind::Initial);
        let rule = match self.plan.target {
            Target::Pool if stays_with_pcrf || case.may_be_for_absent_client(&self.plan) => return,
            Target::Pool if !self.redirected_to().is_empty() => POOL_AFTER_REDIRECT,
            Target::Pool if self.may_wait() => RETRIED_LATE,
            Target::Pool => RETRIED,
            Target::Member(_) => {
                candidates.retain(|host| case.is_agent(host));
                NAMED_RETRIED
            }
            Target::PoolBefore(_) | Target::NonMember(_) | Target::YieldedTo(_) => return,
        };
        if !candidates.is_empty() {
            verdicts.check(rule, case, self.next().is_some() && self.moves_on_at(time));
        }
    }
}
