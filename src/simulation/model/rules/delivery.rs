//! What holds for every request, whatever the configuration and the faults.

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::message::{Message, avp};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    ANSWERED = "a request is answered while its link lives";
    OWN_ANSWER = "an answer has its request's Session-Id and End-to-End id, and no T bit";
    NOT_FORGED = "a relayed answer came on an attempt's link, with that attempt's identifiers";
    END_TO_END = "an attempt keeps the End-to-End id";
    T_BIT_KEPT = "a request keeps the T bit that it came with";
    T_BIT_SET = "a request is sent again without the T bit only after a server has declined it";
    T_BIT_JUSTIFIED = "the T bit is set only after a lost link or a timeout";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        if case.transaction.abandoned_at.is_none() {
            verdicts.check(ANSWERED, case, case.answer().is_some());
        }
        if let Some(answer) = case.answer() {
            let has_session = answer.data(avp::SESSION_ID) == case.request.data(avp::SESSION_ID);
            let is_own = has_session && answer.end_to_end == case.request.end_to_end;
            verdicts.check(OWN_ANSWER, case, is_own && !answer.has_t_bit);
        }
        for attempt in case.attempts() {
            verdicts.check(END_TO_END, case, attempt.request.message.end_to_end == case.request.end_to_end);
        }
        if case.transaction.is_duplicated {
            continue;
        }
        if let Some(answer) = case.relayed_answer() {
            verdicts.check(NOT_FORGED, case, case.has_read(|read| is_same_answer(read, answer)));
        }
        judge_t_bit(case, verdicts);
    }
}

fn is_same_answer(read: &Message, passed: &Message) -> bool {
    let has_same = |code| read.data(code) == passed.data(code);
    read.result == passed.result && has_same(avp::ORIGIN_HOST) && has_same(avp::SERIAL)
}

/// The T bit says that a server may have acted on the request already (RFC 6733 §3).
fn judge_t_bit(case: &Case, verdicts: &mut Verdicts) {
    let mut unmarked = 0;
    for attempt in case.attempts() {
        let sent = &attempt.request;
        if case.request.has_t_bit {
            verdicts.check(T_BIT_KEPT, case, sent.message.has_t_bit);
        } else if sent.message.has_t_bit {
            let deadlines = case.node.configs.iter().flat_map(|(_, config)| config.deadlines());
            let may_be_late = deadlines.min().is_some_and(|least| case.life.from + least <= sent.at);
            let may_be_lost = case.node.failovers.iter().any(|at| (case.life.from..=sent.at).contains(at));
            verdicts.check(T_BIT_JUSTIFIED, case, may_be_late || may_be_lost);
        } else {
            unmarked += 1;
            if unmarked > 1 {
                let answers = case.attempts().iter().filter_map(|attempt| attempt.answer.as_ref());
                let declined = answers.filter(|answer| answer.at <= sent.at && !answer.message.is_success());
                verdicts.check(T_BIT_SET, case, unmarked <= declined.count() + 1);
            }
        }
    }
}
