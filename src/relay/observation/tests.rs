use std::sync::Arc;

use serde_json::json;

use super::{Detail, Exchange, Flow, Observation, Observed};
use crate::config::Check;
use crate::relay::decision::Hop;
use crate::relay::fixtures::*;
use crate::relay::outcome::{AttemptEnd, Ending, RetryReason};
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::transactions::{Transaction, Transactions};

/// With a trace of everything, and a request that has been sent to the first server.
fn tracing() -> (Observation, Box<Transaction>) {
    let snapshot = snapshot(json!({"edge": {}}));
    let mut observation = Observation::new(snapshot.clone());
    for profile in &snapshot.peers {
        observation.adopt(profile);
    }
    observation.set_trace(1, Some(Arc::default()));
    let mut transaction = Transactions::new(0, 1, 0).begin(&client(&snapshot), frame(&ccr(1)), at(0));
    transaction.progress.attempt_began(Hop { peer: profile(&snapshot, SERVERS[0]).id, ..Hop::default() });
    (observation, transaction)
}

fn observed(observation: &mut Observation) -> Vec<Observed> {
    std::iter::from_fn(|| observation.poll()).collect()
}

fn traced(observation: &mut Observation) -> Vec<Exchange> {
    let exchange = |observed| if let Observed::Traced(_, exchange) = observed { Some(*exchange) } else { None };
    observed(observation).into_iter().filter_map(exchange).collect()
}

#[test]
fn every_ending_is_traced_once() {
    let (mut observation, transaction) = tracing();
    let answer = answer_to(&ccr(1), SERVERS[0], 2001);
    let sent = answer.as_bytes();
    let answer = scanned(&answer);
    for (ending, sent, note, check) in [
        (Ending::Answered(&answer), sent, None, None),
        (Ending::Answered(&answer), &[], Some("the client has gone"), None),
        (Ending::Served, sent, None, None),
        (Ending::ClientGone, &[], Some("the client has gone"), None),
        (Ending::Refused(Incident::Timeout.into()), sent, Some("no answer came in time"), None),
        (
            Ending::Refused(Refusal::Dropped(Check::Format.into())),
            &[],
            Some("screening drops the request"),
            Some("format"),
        ),
    ] {
        observation.request_ended(&transaction, ending, sent);
        let exchanges = traced(&mut observation);
        let told: Vec<_> = exchanges.iter().map(|exchange| (exchange.note, exchange.check.as_deref())).collect();
        assert_eq!(told, [(note, check)], "{ending:?}");
    }
}

#[test]
fn only_an_answer_that_is_sent_is_counted() {
    let (mut observation, transaction) = tracing();
    let answer = answer_to(&ccr(1), SERVERS[0], 2001);
    for sent in [answer.as_bytes(), &[]] {
        observation.request_ended(&transaction, Ending::Answered(&scanned(&answer)), sent);
    }
    observation.request_ended(&transaction, Ending::Refused(Refusal::Dropped(Check::Format.into())), &[]);
    let counts = observation.take_peer_counts();
    let rows: Vec<_> =
        counts.iter().flat_map(|counts| counts.messages.rows()).map(|(row, n)| (row.flow(), n)).collect();
    assert_eq!(rows, [(Flow::AnswerTo, 1)]);
    assert!(observation.take_counts().incidents.iter().all(|count| *count == 0));
}

#[test]
fn a_retry_is_traced_as_its_attempt_ends_and_counted_once_it_is_sent() {
    let (mut observation, transaction) = tracing();
    let redirect = answer_to(&ccr(1), SERVERS[0], 3006);
    for end in [AttemptEnd::TimedOut, AttemptEnd::Answered(&scanned(&redirect))] {
        observation.attempt_retried(&transaction, transaction.progress.hop.peer, end);
    }
    assert_eq!(observation.take_counts().retries, [0; 4]);
    observation.count_retry(RetryReason::Timeout);
    assert_eq!(observation.take_counts().retries, [0, 1, 0, 0]);
    assert_eq!(traced(&mut observation).iter().filter(|exchange| exchange.is_retried).count(), 2);
}

#[test]
fn a_flood_of_one_incident_is_logged_ten_times_and_then_summed_up() {
    let (mut observation, transaction) = tracing();
    for _ in 0..25 {
        observation.refused(Incident::NoRoute.into(), &transaction.request, None);
    }
    assert_eq!(observed(&mut observation).len(), 10);
    observation.do_housekeeping();
    let [Observed::Incident(summary)] = &observed(&mut observation)[..] else { panic!("one summary is due") };
    assert!(matches!(summary.detail, Detail::Unreported(15)));
    assert_eq!(observation.take_counts().incidents[Incident::NoRoute as usize], 25);
}
