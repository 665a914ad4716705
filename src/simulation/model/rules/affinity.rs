//! A session stays with its server and on its connection.

use std::collections::BTreeMap;

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::{Cases, end_of};
use crate::simulation::model::config::{Host, Pool};
use crate::simulation::model::health::End;
use crate::simulation::model::history::Span;
use crate::simulation::model::message::avp;
use crate::simulation::model::sessions;
use crate::simulation::model::verdicts::Verdicts;

rules! {
    SESSION_STAYS = "with session_hash, a session leaves a server that can be reached only for one that is coming up";
    SUBSCRIBER_STAYS = "with subscriber_hash, so do all of a subscriber's sessions";
    OTHER_CONNECTION = "a hashed request whose link is lost takes its server's other connection";
    MOVES_ONCE = "through one member's slow start or drain, a session moves once at most";
    ONE_CONNECTION = "a session keeps to its connection, unless that closes or another opens";
    IN_ORDER = "a session's requests leave on its connection in the order in which they came";
}

/// A request for which a hash chose the first peer.
#[derive(Clone, Copy)]
struct Hashed<'a, 'c> {
    case: &'c Case<'a>,
    pool: &'a Pool,
    server: Host,
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for (_, at_node) in cases.by_node().iter().filter(|(node, _)| node.configs.len() == 1) {
        let mut by_key = BTreeMap::<_, Vec<Hashed>>::new();
        let mut by_session = BTreeMap::new();
        for &case in at_node.iter().filter(|case| case.is_timely && case.plan().is_some()) {
            if let Some(hashed) = Hashed::of(case) {
                let code = if hashed.pool.balance == "session_hash" { avp::SESSION_ID } else { avp::USER_NAME };
                let earlier = by_key.entry((hashed.pool.id, case.request.data(code))).or_default();
                hashed.judge_stay(earlier, verdicts);
                hashed.judge_moves(earlier, verdicts);
                hashed.judge_failover(verdicts);
                earlier.push(hashed);
            }
            if let (Some(_), Some(peer)) = (sessions::kind_of(case.request), case.first_peer())
                && let Some(earlier) = by_session.insert((case.request.data(avp::SESSION_ID), peer), case)
            {
                judge_connection(earlier, case, verdicts);
            }
        }
    }
}

impl<'a, 'c> Hashed<'a, 'c> {
    fn of(case: &'c Case<'a>) -> Option<Hashed<'a, 'c>> {
        let pool = case.balanced_plan()?.pool.filter(|pool| pool.is_hashed())?;
        let is_free = !case.history.is_limited && case.remembered_hosts.is_empty();
        // A mate that hands the request back has not taken the session.
        let first = case.attempts().first().filter(|first| !case.found_mate_without_servers(first))?;
        is_free.then_some(Hashed { case, pool, server: first.peer })
    }

    fn since(&self, earlier: &Hashed) -> Span {
        Span { from: earlier.case.life.from, to: self.case.first_choice().to.max(earlier.case.first_choice().to) }
    }

    fn can_reach(&self, server: Host, span: Span) -> bool {
        self.case.is_available(server, span) && self.case.is_in_rotation(server, span)
    }

    fn keeps_its_sessions(&self, server: Host, span: Span) -> bool {
        self.can_reach(server, span) && !self.case.node.is_draining(server, span.with_slack())
    }

    /// It has its whole weight throughout.
    fn is_settled(&self, server: Host, span: Span) -> bool {
        let with_slow_start = Span { from: span.from.saturating_sub(self.pool.slow_start), ..span };
        self.keeps_its_sessions(server, span) && self.case.is_up(server, with_slow_start)
    }

    fn judge_stay(&self, earlier: &[Hashed], verdicts: &mut Verdicts) {
        let Some(last) = earlier.last() else { return };
        let span = self.since(last);
        if self.keeps_its_sessions(last.server, span) && !self.case.history.is_disturbed(span) {
            let rule = if self.pool.balance == "session_hash" { SESSION_STAYS } else { SUBSCRIBER_STAYS };
            let was_passed_over = self.is_settled(self.server, span) && last.is_settled(self.server, span);
            verdicts.check(rule, self.case, self.server == last.server || !was_passed_over);
        }
    }

    fn judge_moves(&self, earlier: &[Hashed], verdicts: &mut Verdicts) {
        let Some(last) = earlier.last() else { return };
        let Some(position) = earlier.iter().rposition(|it| it.server != last.server) else { return };
        let span = self.since(&earlier[position]);
        let node = self.case.node;
        let is_there = |host: &Host| node.links_to(host).any(|link| link.usable.overlaps(span.with_slack()));
        let members = self.pool.members.iter().map(|member| member.host).filter(is_there);
        let (settled, ramping): (Vec<_>, Vec<_>) = members.partition(|host| self.is_settled(host, span));
        let [ramping] = ramping[..] else { return };
        let is_ordered = node.drains.iter().any(|(at, _)| span.with_slack().contains(*at));
        let suits_all =
            |it: &Hashed| it.can_reach(ramping, span) && settled.iter().all(|host| it.can_reach(host, span));
        let is_one_ramp = !settled.is_empty() && !is_ordered && !self.case.history.is_disturbed(span);
        if is_one_ramp && suits_all(self) && earlier[position..].iter().all(suits_all) {
            verdicts.check(MOVES_ONCE, self.case, self.server == last.server);
        }
    }

    fn judge_failover(&self, verdicts: &mut Verdicts) {
        let case = self.case;
        let (end, _) = end_of(case, &case.attempts()[0]);
        if let (End::LinkLost, Some(next)) = (end, case.attempts().get(1))
            && self.keeps_its_sessions(self.server, case.life)
        {
            verdicts.check(OTHER_CONNECTION, case, next.peer == self.server || !self.is_settled(next.peer, case.life));
        }
    }
}

/// The two are of one session, and were first sent to the same peer.
fn judge_connection(earlier: &Case, case: &Case, verdicts: &mut Verdicts) {
    let before = &earlier.attempts()[0];
    let attempt = &case.attempts()[0];
    let span = Span { from: earlier.life.from, to: attempt.request.at.max(before.request.at) }.with_slack();
    let links = Vec::from_iter(case.node.links_to(attempt.peer).filter(|link| link.usable.overlaps(span)));
    let lasts = case.node.link_of(before).is_some_and(|link| link.usable.covers(span));
    if !lasts || links.iter().any(|link| span.contains(link.usable.from)) || case.history.is_disturbed(span) {
        return;
    }
    if links.len() > 1 {
        verdicts.check(ONE_CONNECTION, case, attempt.socket == before.socket);
    }
    let waits_for_store = earlier.is_looked_up() || case.is_looked_up();
    let is_close_behind = earlier.life.with_slack().contains(case.life.from);
    let is_quiet = case.link_changes(span) == 0 && !case.history.is_limited;
    if earlier.transaction.socket == case.transaction.socket && is_close_behind && is_quiet && !waits_for_store {
        verdicts.check(IN_ORDER, case, before.sequence < attempt.sequence);
    }
}
