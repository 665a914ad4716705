//! What a connection's own capabilities exchange decides (docs/reference/peers.md, "A peer that restarts").

use std::time::Duration;

use crate::simulation::model::cases::Cases;
use crate::simulation::model::history::{History, Link, Node, SLACK, Span};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    OFFERED = "a request takes only a link that offered its application";
    STALE = "a link takes no more requests once its peer has announced a higher Origin-State-Id on another";
    STALE_CLOSED = "such a link is closed when its probe goes unanswered";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        let application = case.request.application;
        for attempt in case.attempts() {
            let has_unfit_link = case.node.links_to(attempt.peer).any(|link| !link.offers(application));
            if let Some(link) = case.node.link_of(attempt).filter(|_| has_unfit_link) {
                verdicts.check(OFFERED, case, link.offers(application));
            }
        }
    }
    for node in &cases.history().nodes {
        for link in &node.links {
            judge_stale(link, node, cases.history(), verdicts);
        }
    }
}

fn judge_stale(old: &Link, node: &Node, history: &History, verdicts: &mut Verdicts) {
    let newer = node.links_to(old.peer).filter(|new| new.announced.state_id > old.announced.state_id);
    let Some(told_at) = newer.map(|new| new.announced.at).min() else { return };
    // The message is read, and then the other workers are told.
    let known_at = told_at + 2 * SLACK;
    let (_, config) = &node.configs[0];
    let probed_at = known_at + config.probe_timer;
    if !old.usable.contains(told_at) || history.is_disturbed(Span { from: told_at, to: probed_at }.with_slack()) {
        return;
    }
    let closed_at = node.closed.get(&old.socket).copied().unwrap_or(Duration::MAX);
    let describe = || {
        let Link { peer, socket, usable, .. } = old;
        format!("{peer} is back at {told_at:?}. Socket {socket} is usable for {usable:?}, and closes at {closed_at:?}")
    };
    verdicts.check_other(STALE, old.usable.to <= known_at, describe);
    verdicts.check_other(STALE_CLOSED, closed_at <= probed_at + SLACK, describe);
}
