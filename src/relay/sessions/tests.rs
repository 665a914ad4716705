use std::sync::Arc;

use serde_json::{Value, json};

use super::{Binding, BindingNeed, Ended, Sessions};
use crate::relay::decision::{Server, StoreRequest};
use crate::relay::fixtures::*;
use crate::relay::outcome::{AttemptEnd, Ending};
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::snapshot::Snapshot;
use crate::store::{Reply, Verb, Writing};
use crate::time::Time;
use crate::wire::{Message, Request};

/// One request on a route that binds.
struct Story {
    snapshot: Arc<Snapshot>,
    sessions: Sessions,
    request: Message,
    binding: Binding,
}

impl Story {
    fn new(bindings: Value, request: Message) -> Story {
        let snapshot = snapshot(json!({"bindings": bindings}));
        let mut binding = Binding::default();
        binding.begin(&Request::read(request.as_bytes()).unwrap(), &client(&snapshot), &snapshot);
        Story { sessions: Sessions::new(snapshot.clone()), snapshot, request, binding }
    }

    /// An initial CCR that has claimed the first server.
    fn claimed(bindings: Value) -> Story {
        let mut story = Story::new(bindings, ccr(1));
        assert_eq!(story.binding.need(), BindingNeed::Claim);
        story.binding.propose(profile(&story.snapshot, SERVERS[0]));
        assert!(story.sessions.ask(0, StoreRequest::Claim, &mut story.binding, story.request.as_bytes()));
        assert_eq!(story.operations(), [(Verb::Claim, SERVERS[0].into())]);
        story
    }

    /// Returns whether the answer must wait for the store.
    fn end(&mut self, ending: Ending) -> bool {
        let client = profile(&self.snapshot, CLIENT);
        let (binding, request) = (&self.binding, self.request.as_bytes());
        let ended = Ended { binding, request, ending, client, server: None, recorded_server: Server::default() };
        self.sessions.request_ended(&ended, || Some(1))
    }

    fn answer(&mut self, code: u32) -> bool {
        let answer = answer_to(&self.request, SERVERS[1], code);
        self.end(Ending::Answered(&scanned(&answer)))
    }

    /// Those queued since the last call, each with its host.
    fn operations(&mut self) -> Vec<(Verb, String)> {
        let mut queued = Vec::new();
        self.sessions.offer_batch(Time::START, |mut batch| {
            let operations = batch.open().0.map(|(_, operation)| operation);
            queued.extend(operations.map(|operation| (operation.verb, String::from_utf8_lossy(operation.host).into())));
            None
        });
        queued
    }
}

#[test]
fn every_ending_but_a_success_withdraws_the_claim() {
    let refusal = answer_to(&ccr(1), SERVERS[0], 5003);
    let refusal = scanned(&refusal);
    for (ending, for_all_claims_on) in [
        (Ending::Answered(&refusal), ""),
        (Ending::Refused(Incident::LinkLost.into()), ""),
        (Ending::ClientGone, ""),
        (Ending::Refused(Incident::Timeout.into()), SERVERS[0]),
    ] {
        let mut story = Story::claimed(json!({}));
        story.end(ending);
        assert_eq!(story.operations(), [(Verb::Withdraw, for_all_claims_on.into())], "{ending:?}");
    }
}

#[test]
fn a_success_binds_the_host_that_answered_and_waits_only_for_redis() {
    for (store, waits) in [("memory", false), ("redis://127.0.0.1", true)] {
        let mut story = Story::claimed(json!({"store": store}));
        assert_eq!(story.answer(2001), waits);
        assert_eq!(story.operations(), [(Verb::Write(Writing::Opens), SERVERS[1].into())]);
    }
}

#[test]
fn a_termination_ends_the_session_however_it_is_answered() {
    for (code, may_be_repeated) in [(2001, false), (5002, false), (5012, false), (3004, true)] {
        let mut story = Story::new(json!({}), ccr(3));
        story.answer(code);
        assert_eq!(story.operations(), [(Verb::End { may_be_repeated }, "".into())], "{code}");
    }
    let mut story = Story::new(json!({}), ccr(3));
    story.end(Ending::Refused(Incident::Timeout.into()));
    assert_eq!(story.operations(), [(Verb::End { may_be_repeated: true }, "".into())]);
}

#[test]
fn an_update_that_went_without_its_look_up_does_not_move_the_binding() {
    let mut story = Story::new(json!({}), ccr(2));
    story.sessions.take_binding(&mut story.binding, Reply::Down).unwrap();
    story.answer(2001);
    assert_eq!(story.operations(), [(Verb::Write(Writing::FillsIn), SERVERS[1].into())]);
}

#[test]
fn a_claim_that_the_store_has_failed_costs_it_no_withdrawal() {
    let mut story = Story::claimed(json!({"when_down": "refuse"}));
    let refusal = story.sessions.take_binding(&mut story.binding, Reply::Down).unwrap_err();
    story.end(Ending::Refused(refusal));
    assert_eq!(story.operations(), []);
}

#[test]
fn a_claim_moves_with_its_request_and_ends_with_a_realm_redirect() {
    let mut story = Story::claimed(json!({}));
    for server in [SERVERS[0], SERVERS[2]] {
        story.sessions.move_claim(&mut story.binding, profile(&story.snapshot, server));
    }
    assert_eq!(story.operations(), [(Verb::Claim, SERVERS[2].into())]);
    assert!(story.binding.avoided().eq([SERVERS[0].as_bytes()]));

    let redirect = answer_to(&story.request, SERVERS[2], 3011);
    story.sessions.prepare_retry(&mut story.binding, AttemptEnd::Answered(&scanned(&redirect)));
    assert_eq!(story.operations(), [(Verb::Withdraw, "".into())]);
    assert!(!story.binding.has_claim());
}

#[test]
fn without_the_store_the_proposed_pcrf_is_used_or_the_request_refused() {
    let mut story = Story::claimed(json!({"when_down": "relay"}));
    story.sessions.take_binding(&mut story.binding, Reply::Down).unwrap();
    assert_eq!(story.binding.need(), BindingNeed::Host);
    assert_eq!(story.binding.server().host, SERVERS[0].as_bytes());
    story.binding.avoid_host();
    assert_eq!(story.binding.need(), BindingNeed::Nothing, "it does not wait for the store again");
    assert_eq!(story.sessions.take_misses(), 1);

    let mut story = Story::claimed(json!({"when_down": "refuse"}));
    let verdict = story.sessions.take_binding(&mut story.binding, Reply::Down);
    assert_eq!(verdict.map_err(Refusal::incident), Err(Incident::StoreDown));
}

#[test]
fn nothing_more_is_asked_of_a_store_that_is_far_behind() {
    let mut story = Story::new(json!({"queue": 1}), ccr(2));
    let mut ask = || story.sessions.ask(0, StoreRequest::Binding, &mut story.binding, story.request.as_bytes());
    assert_eq!([ask(), ask(), ask(), ask(), ask()], [true, true, true, true, false]);
    story.answer(2001);
    assert_eq!(story.operations().last(), Some(&(Verb::Write(Writing::Merges), SERVERS[1].into())), "a write has room");
}
