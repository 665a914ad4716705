//! Host reports that ask for no requests at all (RFC 7683). A lesser cut leaves each request to chance.

use std::time::Duration;

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::{Cases, end_of};
use crate::simulation::model::config::Host;
use crate::simulation::model::health::End;
use crate::simulation::model::history::{SLACK, Span};
use crate::simulation::model::message::avp;
use crate::simulation::model::verdicts::Verdicts;

/// How long a report takes to reach every worker, and how long its effect may outlast it.
const SPREAD: Duration = Duration::from_millis(200);

rules! {
    OBEYED = "a node that reacts sends a server nothing while it asks for none, even for the mate";
    NOT_BY_MATE = "what a node keeps from an overloaded server does not reach it by way of the mate";
    STALE = "a report ends when its server announces a higher Origin-State-Id";
}

struct Report<'a> {
    node: usize,
    /// The peer that it came from, which is the server or the mate.
    peer: Host,
    server: &'a str,
    application: u32,
    /// From the request's sending to the answer's reading.
    made: Span,
    validity: Duration,
    is_in_time: bool,
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    let reports = Vec::from_iter(cases.all().iter().flat_map(reports_of));
    if reports.is_empty() {
        return;
    }
    for case in cases.all().iter().filter(|case| case.is_timely && case.config.reacts) {
        let Some(plan) = case.plan() else { continue };
        let named = case.request.text(avp::DESTINATION_HOST);
        let is_from_mate = case.is_mate(case.transaction.sender);
        for member in case.available_members(&plan, case.life) {
            // The mate has acted for a request that names the server.
            let is_ours_to_cut = named.is_none() || (named == Some(member.host) && !is_from_mate);
            if is_ours_to_cut && reports.iter().any(|report| report.is_in_force(case, member.host)) {
                verdicts.check(OBEYED, case, !reaches(case, member.host));
                judge_mate(case, member.host, cases, verdicts);
            }
        }
        if let Some(server) = plan.named().filter(|server| case.is_available(server, case.life)) {
            judge_restart(case, server, &reports, verdicts);
        }
    }
}

fn reports_of<'a>(case: &Case<'a>) -> Vec<Report<'a>> {
    let mut reports = Vec::new();
    for attempt in case.attempts() {
        let Some(answer) = &attempt.answer else { continue };
        let message = &answer.message;
        let (Some(server), Some(validity)) = (message.text(avp::ORIGIN_HOST), message.time_without_requests()) else {
            continue;
        };
        reports.push(Report {
            node: case.transaction.node,
            peer: attempt.peer,
            server,
            application: message.application,
            made: Span { from: attempt.request.at, to: answer.at },
            validity,
            is_in_time: end_of(case, attempt).0 == End::Served,
        });
    }
    reports
}

impl Report<'_> {
    fn concerns(&self, case: &Case, server: &str) -> bool {
        self.node == case.transaction.node && self.server == server && self.application == case.request.application
    }

    fn is_in_force(&self, case: &Case, server: &str) -> bool {
        let holds = Span { from: self.made.to + SPREAD, to: self.made.from + self.validity - SLACK };
        let since = Span { from: self.made.from, to: case.life.to }.with_slack();
        let may_have_restarted = || case.node.links_to(server).any(|link| since.contains(link.announced.at));
        self.concerns(case, server)
            && self.peer == server
            && self.is_in_time
            && holds.covers(case.life)
            && !may_have_restarted()
    }
}

fn reaches(case: &Case, server: &str) -> bool {
    case.attempts().iter().any(|attempt| attempt.peer == server)
}

fn judge_mate(case: &Case, server: &str, cases: &Cases, verdicts: &mut Verdicts) {
    let is_diverted = case.balanced_plan().is_some() && case.first_peer().is_some_and(|peer| case.is_mate(peer));
    if case.history.is_pair_alike
        && is_diverted
        && case.is_in_rotation(server, case.life)
        && let Some(at_mate) = cases.at_mate(case)
    {
        verdicts.check(NOT_BY_MATE, case, !reaches(at_mate, server));
    }
}

fn judge_restart(case: &Case, server: &str, reports: &[Report], verdicts: &mut Verdicts) {
    let links = || case.node.links_to(server);
    let Some(link) = links().filter(|link| link.usable.covers(case.life.with_slack())).last() else { return };
    let older = links().filter(|old| old.announced.state_id < link.announced.state_id);
    let Some(last_start) = older.map(|old| old.announced.at).max() else { return };
    let of_this_start = links().filter(|new| new.announced.state_id == link.announced.state_id);
    let restarted_at = of_this_start.map(|new| new.announced.at).min().unwrap_or(last_start);
    let lingers = |it: &&Report| Span { from: it.made.from, to: it.made.to + it.validity + SPREAD }.overlaps(case.life);
    let recent = Vec::from_iter(reports.iter().filter(|report| report.concerns(case, server)).filter(lingers));
    if !recent.is_empty() && recent.iter().all(|report| report.made.to < restarted_at) && case.answer().is_some() {
        verdicts.check(STALE, case, case.first_peer() == Some(server));
    }
}
