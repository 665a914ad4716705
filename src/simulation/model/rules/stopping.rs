//! The requests that come while a node stops (docs/reference/peers.md, "Stopping").

use crate::simulation::model::history::{History, SLACK, Span};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    RELAYS_UNTIL_DPR = "a node that is stopping refuses no request with 3004 before its connection's DPR";
}

pub fn judge(history: &History, verdicts: &mut Verdicts) {
    let Some(stopped_at) = history.stopped_at else { return };
    if history.is_limited || history.is_disturbed(Span::at(stopped_at).with_slack()) {
        return;
    }
    for transaction in history.transactions.iter().filter(|transaction| transaction.request.at >= stopped_at) {
        let Some(answer) = &transaction.answer else { continue };
        let dpr_at = history.nodes[transaction.node].dprs.get(&transaction.socket);
        // Input is held for a moment, while the workers agree.
        let came_before_dpr = dpr_at.is_none_or(|at| transaction.request.at + SLACK < *at);
        if came_before_dpr || !transaction.is_answered_after_dpr {
            let is_refused = transaction.attempts.is_empty() && answer.message.result == Some(3004);
            verdicts.check_other(RELAYS_UNTIL_DPR, !is_refused, || format!("DPR at {dpr_at:?}\n{transaction}"));
        }
    }
}
