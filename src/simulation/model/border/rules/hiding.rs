//! What topology hiding changes in the messages that leave, and what it must not.

use std::collections::BTreeSet;

use crate::simulation::model::border::config::Config;
use crate::simulation::model::border::journey::Journey;
use crate::simulation::model::border::pseudonyms::Pseudonyms;
use crate::simulation::model::message::{Message, avp, command};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    REQUEST_HIDDEN = "with hiding, no inner host's name is in a request that leaves";
    ANSWER_HIDDEN = "with hiding, no inner host's name is in an answer that leaves";
    OWN_SESSION = "with hiding, a partner's own Session-Id is unchanged, in its requests and in ours";
    STAYS_HIDDEN = "our hidden Session-Id stays hidden when a partner sends it onward";
    RESET = "with hiding, an RSR leaves once under every pseudonym of its HSS";
}

pub fn judge(journey: &Journey, pseudonyms: &Pseudonyms, verdicts: &mut Verdicts) {
    let Some(pseudonyms_per_host) = journey.config.pseudonyms_per_host else { return };
    judge_names(journey, verdicts);
    judge_session_id(journey, pseudonyms, verdicts);
    if journey.is_s6a(command::RSR) && !journey.is_from_outside() {
        judge_reset(journey, pseudonyms, pseudonyms_per_host, verdicts);
    }
}

fn judge_names(journey: &Journey, verdicts: &mut Verdicts) {
    let config = journey.config;
    let outside_request = Vec::from_iter(journey.is_from_outside().then_some(journey.request));
    let outside_messages = [outside_request.clone(), journey.answers_from_outside()].concat();
    for transaction in &journey.transactions {
        let node = config.nodes[transaction.node];
        for attempt in transaction.attempts.iter().filter(|attempt| !config.is_inside(attempt.peer)) {
            let is_hidden = reveals_nothing(config, node, &attempt.request.message, &outside_request);
            journey.check(REQUEST_HIDDEN, is_hidden, verdicts);
        }
        if let Some(answer) = transaction.answer.as_ref().filter(|_| !config.is_inside(transaction.sender)) {
            journey.check(ANSWER_HIDDEN, reveals_nothing(config, node, &answer.message, &outside_messages), verdicts);
        }
    }
}

/// The peer knows the name of `node` from its CEA, and the outside learns nothing from a name that it wrote itself.
fn reveals_nothing(config: &Config, node: &str, message: &Message, written_outside: &[&Message]) -> bool {
    let names = config.inner_hosts.iter().chain(config.nodes);
    let mut shown = names.filter(|name| **name != node && message.mentions(name));
    shown.all(|name| written_outside.iter().any(|written| written.mentions(name)))
}

fn judge_session_id(journey: &Journey, pseudonyms: &Pseudonyms, verdicts: &mut Verdicts) {
    let session_id = journey.text(avp::SESSION_ID);
    let first_part = session_id.split(';').next().unwrap_or_default();
    if journey.config.is_inside(first_part) {
        return;
    }
    let (rule, attempts) = match pseudonyms.host_of(first_part) {
        Some(_) => (STAYS_HIDDEN, journey.departures()),
        None => (OWN_SESSION, journey.deliveries()),
    };
    for attempt in attempts {
        journey.check(rule, attempt.request.message.text(avp::SESSION_ID) == Some(session_id), verdicts);
    }
}

fn judge_reset(journey: &Journey, pseudonyms: &Pseudonyms, pseudonyms_per_host: usize, verdicts: &mut Verdicts) {
    let departures = journey.departures();
    let may_be_sent_again = |answer: &&Message| matches!(answer.result, Some(3002 | 3004 | 3006 | 3011));
    if departures.is_empty() || journey.answers_from_outside().iter().any(may_be_sent_again) {
        return;
    }
    let names = BTreeSet::from_iter(departures.iter().filter_map(|it| it.request.message.text(avp::ORIGIN_HOST)));
    let has_all = pseudonyms.of_host(journey.peer).iter().all(|known| names.contains(known));
    journey.check(RESET, has_all && names.len() == pseudonyms_per_host && departures.len() == names.len(), verdicts);
}
