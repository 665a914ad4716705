//! What becomes of a peer whose requests time out.

use std::time::Duration;

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::config::Host;
use crate::simulation::model::decision::Plan;
use crate::simulation::model::health::{Account, End, Entry, Outage, TIMEOUTS_OF_A_SHARE};
use crate::simulation::model::history::{SLACK, Span};
use crate::simulation::model::sessions::{self, Kind};
use crate::simulation::model::verdicts::Verdicts;

const FIRST_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_INTERVAL: Duration = Duration::from_secs(30);
/// `TIMEOUTS_OF_A_SHARE` among so many attempts are surely a high share, and earn at least this rest.
const ATTEMPTS_OF_A_SHARE: usize = 40;
const REST: Duration = Duration::from_millis(400);
/// In so many of one worker's turns, a rotation comes round several times.
const TURNS: usize = 20;
const MOST_WORKERS: usize = 4;

rules! {
    LEAVES = "after a few timeouts in a row, no worker chooses a peer but for single trials";
    GROWING = "the intervals between a sick peer's trials grow";
    HIGH_SHARE = "a peer that loses a high share of its requests is given a rest";
    IS_TRIED = "a peer that is out of rotation is tried again";
    RETURNS = "a peer that answers its trial has its turns again on every worker";
    NAMED = "a request that names a peer which is out of rotation still goes to it";
    NEVER_EMPTIED = "a pool whose members are all out of rotation still has its requests sent";
}

/// One peer, at one node.
struct Patient<'a, 'c> {
    host: Host,
    account: &'c Account,
    /// The requests that could have gone to it, or else to a member that is in rotation.
    choices: Vec<&'c Case<'a>>,
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all().iter().filter(|case| is_plain(case)) {
        judge_last_resorts(case, verdicts);
    }
    for (_, at_node) in cases.by_node().iter().filter(|(node, _)| node.configs.len() == 1) {
        let Some(first) = at_node.first() else { continue };
        for peer in &first.config.peers {
            let account = first.account(peer.host);
            if account.first_doubt().is_none() {
                continue;
            }
            let choices = at_node.iter().copied().filter(|case| has_choice(case, peer.host)).collect();
            let patient = Patient { host: peer.host, account, choices };
            patient.judge_share(verdicts);
            for outage in account.outages().iter().filter(|outage| !first.history.is_disturbed(outage.span)) {
                patient.judge_trials(outage.span, verdicts);
                patient.judge_gaps(outage.span, verdicts);
                patient.judge_return(outage, verdicts);
            }
        }
    }
}

fn is_plain(case: &Case) -> bool {
    let is_redirected = !case.remembered_hosts.is_empty() || case.has_read(|answer| answer.redirect_host().is_some());
    case.is_steady && !is_redirected && !case.is_stopped_by_stateful_check()
}

fn judge_last_resorts(case: &Case, verdicts: &mut Verdicts) {
    let Some(plan) = case.plan() else { return };
    let is_out = |host: &str| case.account(host).is_out(case.first_choice());
    if let Some(host) = plan.named().filter(|host| is_out(host) && case.is_available(host, case.life)) {
        verdicts.check(NAMED, case, case.first_peer() == Some(host));
    }
    let members = case.available_members(&plan, case.life);
    if case.balanced_plan().is_some() && !members.is_empty() && members.iter().all(|member| is_out(member.host)) {
        verdicts.check(NEVER_EMPTIED, case, case.first_peer().is_some());
    }
}

fn has_choice(case: &Case, peer: &str) -> bool {
    let opens_session = case.is_looked_up() && sessions::kind_of(case.request) == Some(Kind::Initial);
    let Some(plan) = (if opens_session { case.plan() } else { case.balanced_plan() }) else { return false };
    let members = case.available_members(&plan, case.life);
    // A mate may hand the request back, for want of another server.
    let has_other = members
        .iter()
        .any(|other| other.host != peer && !case.is_mate(other.host) && case.is_in_rotation(other.host, case.life));
    is_plain(case) && has_other && members.iter().any(|member| member.host == peer)
}

/// Whether the peer is one of the equals through which the plan's pool rotates.
fn has_equal_turns(plan: &Plan, peer: &str) -> bool {
    plan.pool.is_some_and(|pool| {
        let is_even = pool.members.iter().all(|member| member.weight == 1) && pool.slow_start.is_zero();
        let is_active = pool.members.iter().any(|member| member.host == peer && member.tier == 0);
        pool.balance == "round_robin" && is_even && is_active
    })
}

impl<'a, 'c> Patient<'a, 'c> {
    fn sent_at(&self, case: &Case) -> Option<Duration> {
        Some(case.attempts().iter().find(|attempt| attempt.peer == self.host)?.request.at)
    }

    /// The requests that it was chosen for in the span, in order.
    fn chosen_in(&self, span: Span) -> Vec<(Duration, &'c Case<'a>)> {
        let chosen = self.choices.iter().filter_map(|case| Some((self.sent_at(case)?, *case)));
        let mut chosen = Vec::from_iter(chosen.filter(|(at, _)| span.contains(*at)));
        chosen.sort_by_key(|(at, _)| *at);
        chosen
    }

    fn turns_in(&self, span: Span) -> impl Iterator<Item = &'c Case<'a>> {
        let is_turn = |case: &&Case| case.balanced_plan().is_some_and(|plan| has_equal_turns(&plan, self.host));
        self.choices.iter().copied().filter(move |case| span.covers(case.first_choice())).filter(is_turn)
    }

    /// A new link hastens the next trial, and so does the first late answer.
    fn judge_trials(&self, outage: Span, verdicts: &mut Verdicts) {
        let trials = self.chosen_in(outage);
        let mut too_soon = Vec::new();
        let mut interval = FIRST_INTERVAL;
        let mut has_used_late_answer = false;
        for pair in trials.windows(2) {
            let (before, earlier) = pair[0];
            let (at, case) = pair[1];
            let gap = at - before + SLACK;
            // Two workers may each make the trial before they hear of the other's.
            if at - before <= SLACK && case.transaction.worker != earlier.transaction.worker {
                continue;
            }
            let between = Span { from: before, to: at }.with_slack();
            let until_trial = Span { to: at, ..between };
            let has_new_link = case.node.links_to(self.host).any(|link| between.contains(link.usable.from));
            let has_late_answer =
                case.node.answers.iter().any(|(at, peer)| *peer == self.host && until_trial.contains(*at));
            interval = LONGEST_INTERVAL.min(interval * 2);
            if has_new_link || (has_late_answer && !has_used_late_answer) {
                has_used_late_answer |= !has_new_link && gap < FIRST_INTERVAL;
                interval = FIRST_INTERVAL;
            } else if gap < FIRST_INTERVAL {
                too_soon.push(case.transaction.request.at);
            } else {
                verdicts.check(GROWING, case, gap >= interval);
            }
        }
        for case in self.choices.iter().filter(|case| outage.contains(case.life.from)) {
            let is_too_soon = self.sent_at(case).is_some() && too_soon.contains(&case.transaction.request.at);
            verdicts.check(LEAVES, case, !is_too_soon);
        }
    }

    /// An interval is at most as long as all before it and the first together, and begins at a trial's deadline.
    fn judge_gaps(&self, outage: Span, verdicts: &mut Verdicts) {
        let sent = self.account.entries().iter().map(|entry| entry.sent_at).filter(|at| outage.contains(*at));
        let mut times = Vec::from_iter(sent.chain([outage.from, outage.to]));
        times.sort_unstable();
        for gap in times.windows(2) {
            let Some(case) = self.turns_in(Span { from: gap[0], to: gap[1] }).last() else { continue };
            let sick_for = gap[0].saturating_sub(self.account.first_doubt().unwrap_or_default());
            let due = gap[0] + sick_for + 2 * FIRST_INTERVAL + case.config.deadlines().max().unwrap_or_default();
            let missed = self.turns_in(Span { from: due, to: gap[1] }).count();
            verdicts.check(IS_TRIED, case, missed < TURNS * MOST_WORKERS);
        }
    }

    fn judge_return(&self, outage: &Outage, verdicts: &mut Verdicts) {
        let Some(answered) = outage.ended_by.filter(Entry::is_answered) else { return };
        if !self.chosen_in(outage.span).iter().any(|(at, _)| *at == answered.sent_at) {
            return;
        }
        let entries = self.account.entries().iter();
        let mut timeouts = entries.filter(|entry| entry.may_have_timed_out() && entry.sent_at >= answered.sent_at);
        let to = timeouts.next().map_or(Duration::MAX, |entry| entry.ended.from.saturating_sub(SLACK));
        let span = Span { from: answered.ended.to + SLACK, to };
        for worker in 0..MOST_WORKERS {
            let turns = self.turns_in(span).filter(|case| case.transaction.worker == worker);
            let turns = Vec::from_iter(turns.take(TURNS));
            if let Some(last) = turns.get(TURNS - 1) {
                let own = turns.iter().filter(|case| case.first_peer() == Some(self.host)).count();
                verdicts.check(RETURNS, last, own > 1);
            }
        }
    }

    fn judge_share(&self, verdicts: &mut Verdicts) {
        for worker in 0..MOST_WORKERS {
            let mut own = Vec::from_iter(self.account.entries().iter().filter(|entry| entry.may_be_by(worker)));
            own.sort_by_key(|entry| entry.sent_at);
            for attempts in own.chunks(ATTEMPTS_OF_A_SHARE) {
                // Timeouts in a row end with the next answer, and earn no rest.
                let is_amid_answers = |lost: &Entry| {
                    let pending = Span { from: lost.sent_at + SLACK, to: lost.ended.from.saturating_sub(SLACK) };
                    own.iter().any(|other| other.is_answered() && pending.covers(other.ended))
                };
                let lost = attempts.iter().filter(|it| it.end == End::TimedOut && it.worker.is_some());
                let lost = Vec::from_iter(lost.take(TIMEOUTS_OF_A_SHARE));
                if lost.len() == TIMEOUTS_OF_A_SHARE && lost.iter().all(|entry| is_amid_answers(entry)) {
                    let to = lost.iter().map(|entry| entry.ended.to).max().unwrap_or_default();
                    self.judge_rest(Span { from: lost[0].sent_at.saturating_sub(REST), to: to + REST }, verdicts);
                }
            }
        }
    }

    fn judge_rest(&self, span: Span, verdicts: &mut Verdicts) {
        let span = span.with_slack();
        let chosen = self.chosen_in(span);
        let Some((_, last)) = chosen.last().filter(|(_, case)| !case.history.is_disturbed(span)) else { return };
        let mut times = vec![span.from];
        times.extend(chosen.iter().map(|(at, _)| *at));
        times.push(span.to);
        verdicts.check(HIGH_SHARE, last, times.windows(2).any(|gap| gap[1] - gap[0] >= REST));
    }
}
