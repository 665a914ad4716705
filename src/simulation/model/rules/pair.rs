//! Two nodes with the same configuration, each the other's last resort, retry as one would.

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::{Cases, end_of};
use crate::simulation::model::health::End;
use crate::simulation::model::history::Attempt;
use crate::simulation::model::verdicts::Verdicts;

rules! {
    ATTEMPTS = "a pair sends a request to its servers no more often than the route's attempts";
    ONCE_TO_EACH = "a pair does not send a request again to a server that has declined it";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all().iter().filter(|case| case.history.is_pair_alike && is_undisturbed(case)) {
        let Some(plan) = case.balanced_plan() else { continue };
        let Some(at_mate) = cases.at_mate(case).filter(|at_mate| is_undisturbed(at_mate)) else { continue };
        let attempts = Vec::from_iter(to_servers(case).chain(to_servers(at_mate)));
        if attempts.len() > 1 {
            verdicts.check(ATTEMPTS, case, attempts.len() <= plan.policy.attempts);
        }
        for node in [case, at_mate] {
            for declined in to_servers(node).filter(|attempt| end_of(node, attempt).0 == End::Busy) {
                let is_repeat = |other: &&Attempt| other.peer == declined.peer && other.sequence > declined.sequence;
                verdicts.check(ONCE_TO_EACH, case, !attempts.iter().any(is_repeat));
            }
        }
    }
}

fn is_undisturbed(case: &Case) -> bool {
    case.is_timely && !case.transaction.is_duplicated && case.link_changes(case.life.with_slack()) == 0
}

fn to_servers<'a>(case: &Case<'a>) -> impl Iterator<Item = &'a Attempt> {
    case.attempts().iter().filter(|attempt| !case.is_mate(attempt.peer))
}
