use serde_json::json;

use super::{Editor, Edits, HostChange, Outgoing};
use crate::config::Check;
use crate::relay::fixtures::*;
use crate::relay::outcome::Ending;
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::source::Doic;
use crate::relay::transactions::Transactions;
use crate::wire::codes::avp;
use crate::wire::{Draft, Message, Request};

fn set_user_name(value: &str) -> serde_json::Value {
    json!([{"set": "User-Name", "value": value}])
}

#[test]
fn a_request_gets_the_routes_steps_then_the_peers_and_a_route_record() {
    let peer_steps = json!([{"replace": "User-Name", "find": "route", "with": "route and peer"}]);
    let snapshot = snapshot(json!({
        "peers": [{"host": CLIENT}, {"host": SERVERS[0], "rewrite": {"requests_out": peer_steps}}],
        "pools": [{"id": "pool", "peers": [SERVERS[0]]}],
        "routes": [{"pool": "pool", "rewrite": set_user_name("route")}],
    }));
    let arrived = ccr(1);
    let request = Request::read(arrived.as_bytes()).unwrap();
    let outgoing = Outgoing {
        header: request.header,
        request: &request,
        source: &client(&snapshot),
        doic: Doic::Absent,
        to: profile(&snapshot, SERVERS[0]),
        destination_host: HostChange::Set(b"far.example.net"),
        is_to_mate: false,
        declined: None,
    };
    let mut editor = Editor::new(snapshot.clone());
    let policy = snapshot.table.policy(0);
    let edits =
        Edits { own_name: None, policy, hosts_realm: None, receiver: &mut None, steps: &mut Default::default() };
    let edited = editor.edit_request(&outgoing, edits).unwrap();
    let edited = Message::from_bytes(edited.to_vec()).unwrap();
    assert_eq!(edited.text(avp::USER_NAME), Some("route and peer"));
    assert_eq!(edited.text(avp::DESTINATION_HOST), Some("far.example.net"));
    assert_eq!(edited.text(avp::ROUTE_RECORD), Some(CLIENT));
}

#[test]
fn a_senders_steps_come_before_routing_and_may_spoil_the_request() {
    let user_name_after = |steps| {
        let snapshot = snapshot(
            json!({"peers": [{"host": CLIENT, "rewrite": {"requests_in": steps}}], "pools": [], "routes": []}),
        );
        let arrived = ccr(1);
        let mut draft = Draft::default();
        let request = Request::read(arrived.as_bytes()).unwrap();
        let mut revised = Request::default();
        let prepared = Editor::new(snapshot.clone()).prepare(
            &client(&snapshot),
            &request,
            &mut Default::default(),
            &mut draft,
            &mut revised,
        );
        prepared.map(|request| request.user_name.map(<[u8]>::to_vec)).map_err(Refusal::incident)
    };
    assert_eq!(user_name_after(set_user_name("joe")), Ok(Some(b"joe".to_vec())));
    assert_eq!(user_name_after(json!([{"add": "Destination-Realm", "value": "second.net"}])), Err(Incident::Spoilt));
}

#[test]
fn each_ending_writes_what_the_client_is_owed() {
    let snapshot = snapshot(json!({}));
    let source = client(&snapshot);
    let transaction = Transactions::new(0, 1, 0).begin(&source, frame(&ccr(1)), at(0));
    let mut editor = Editor::new(snapshot.clone());
    let answer = answer_to(&ccr(1), SERVERS[0], 5003);
    for (ending, result) in [
        (Ending::Answered(&scanned(&answer)), Some(5003)),
        (Ending::Refused(Incident::NoRoute.into()), Some(3003)),
        (Ending::Refused(Refusal::Screened(Check::Format.into(), 5012)), Some(5012)),
        (Ending::Refused(Refusal::Dropped(Check::Format.into())), None),
        (Ending::ClientGone, None),
    ] {
        let mut out = Vec::new();
        editor.write_answer(&mut out, &source, &transaction, ending, || None).unwrap();
        let written = (!out.is_empty()).then(|| Message::from_bytes(out).unwrap());
        assert_eq!(written.map(|answer| answer.result_code().unwrap()), result, "{ending:?}");
    }
}
