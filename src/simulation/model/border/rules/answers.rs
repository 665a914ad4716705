//! Which answers from outside reach a client or a mate.

use crate::simulation::model::border::config::{Config, Owner};
use crate::simulation::model::border::journey::Journey;
use crate::simulation::model::history::{Attempt, Transaction};
use crate::simulation::model::message::{Message, avp};
use crate::simulation::model::verdicts::{Rule, Verdicts};

rules! {
    ANSWERED = "every request that meets the border is answered, under the Session-Id that it came with";
    NO_ORIGIN = "for an answer from outside without a well-formed origin, the client gets 3002";
    OTHER_COMMAND = "for an answer from outside with another command, the client gets 3002";
    OTHER_APPLICATION = "for an answer from outside with another application, the client gets 3002";
    HOME_NAME = "for an answer from outside that claims a home name, the client gets 3002";
    NOT_ASKED = "for a success from another than the partner that was asked, the client gets 3002";
    OTHER_LINK = "for a partner's success on a link that is not in its via, the client gets 3002";
    FOREIGN_HOST = "for a success whose Origin-Host is not the partner's, the client gets 3002";
    REDIRECT = "a 3006 or 3011 from outside reaches no client and no mate, which get 3002";
    SUCCESS = "a success from the partner that was asked, on one of its links, is passed on";
    CARRIERS_ERROR = "an error from outside is passed on in any name that is not ours";
    LOOP = "a 3005 from outside is passed on even in a home name";
}

enum Expected {
    Passed(Rule),
    Stopped(Rule),
}

pub fn judge(journey: &Journey, verdicts: &mut Verdicts) {
    let session_id = journey.request.data(avp::SESSION_ID);
    journey.check(ANSWERED, journey.answer().is_some_and(|it| it.data(avp::SESSION_ID) == session_id), verdicts);
    for transaction in &journey.transactions {
        for attempt in transaction.attempts.iter().filter(|attempt| !journey.config.is_inside(attempt.peer)) {
            judge_attempt(journey, transaction, attempt, verdicts);
        }
    }
}

fn judge_attempt(journey: &Journey, transaction: &Transaction, attempt: &Attempt, verdicts: &mut Verdicts) {
    let (Some(read), Some(told)) = (&attempt.answer, &transaction.answer) else { return };
    let read = &read.message;
    let told = &told.message;
    let is_passed_on = told.number(avp::ANSWER_SERIAL) == read.number(avp::ANSWER_SERIAL);
    // After a retry, a redirect or the copies of a reset, the client may be told of another attempt.
    let is_only_attempt = transaction.attempts.len() == 1;
    match expected(journey.config, attempt, read) {
        Some(Expected::Stopped(rule)) => {
            journey.check(rule, !is_passed_on && (!is_only_attempt || told.result == Some(3002)), verdicts);
        }
        Some(Expected::Passed(rule)) if is_only_attempt => {
            journey.check(rule, is_passed_on && told.result == read.result, verdicts);
        }
        Some(Expected::Passed(_)) | None => {}
    }
}

fn expected(config: &Config, attempt: &Attempt, answer: &Message) -> Option<Expected> {
    let request = &attempt.request.message;
    let host = answer.text(avp::ORIGIN_HOST).unwrap_or_default();
    let realm = answer.text(avp::ORIGIN_REALM).unwrap_or_default();
    let claims_home = [config.owner_of_host(host), config.owner_of_realm(realm)].contains(&Some(Owner::Home));
    Some(match answer.result? {
        _ if !is_domain_name(host) || !is_domain_name(realm) => Expected::Stopped(NO_ORIGIN),
        _ if answer.command != request.command => Expected::Stopped(OTHER_COMMAND),
        _ if answer.application != request.application => Expected::Stopped(OTHER_APPLICATION),
        3006 | 3011 => Expected::Stopped(REDIRECT),
        3005 if claims_home => Expected::Passed(LOOP),
        _ if claims_home => Expected::Stopped(HOME_NAME),
        3000.. => Expected::Passed(CARRIERS_ERROR),
        _ => return expected_of_success(config, attempt, host, realm),
    })
}

/// `None` if the request left addressed to no partner.
fn expected_of_success(config: &Config, attempt: &Attempt, host: &str, realm: &str) -> Option<Expected> {
    let asked = config.partner_of(config.owner_of_realm(attempt.request.message.text(avp::DESTINATION_REALM)?))?;
    Some(if config.owner_of_realm(realm) != Some(asked.as_owner()) {
        Expected::Stopped(NOT_ASKED)
    } else if !asked.via.contains(&attempt.peer) {
        Expected::Stopped(OTHER_LINK)
    } else if config.owner_of_host(host) != Some(asked.as_owner()) {
        Expected::Stopped(FOREIGN_HOST)
    } else {
        Expected::Passed(SUCCESS)
    })
}

fn is_domain_name(name: &str) -> bool {
    name.split('.').all(|label| !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric()))
}
