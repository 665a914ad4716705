//! What the parts' tests are given in place of a running relay.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::snapshot::Snapshot;
use super::source::Source;
use crate::config::{self, Findings};
use crate::edge::{Border, Extensions};
use crate::peer::{Identity, LinkId, PeerId, Profile};
use crate::routing::Table;
use crate::time::Time;
use crate::wire::codes::{application, avp, command};
use crate::wire::{Answer, Frame, Message, Name, Origin, write_answer};

pub const CLIENT: &str = "client.example.net";
pub const SERVERS: [&str; 3] = ["a.example.net", "b.example.net", "c.example.net"];
pub const REALM: &str = "example.net";

pub fn at(milliseconds: u64) -> Time {
    Time::START + Duration::from_millis(milliseconds)
}

/// `CLIENT` and `SERVERS` as peers, and one route to a pool of the servers, with `changes` for its top-level keys.
pub fn snapshot(changes: Value) -> Arc<Snapshot> {
    let peers: Vec<_> = [CLIENT].iter().chain(&SERVERS).map(|host| json!({"host": host})).collect();
    let mut written = json!({
        "node": {"host": "dra.example.net", "realm": REALM},
        "listen": [{"address": "127.0.0.1:3868"}],
        "peers": peers,
        "pools": [{"id": "pool", "peers": SERVERS}],
        "routes": [{"pool": "pool"}],
    });
    written.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let mut findings = Findings::default();
    let document = config::read(written.to_string().as_bytes(), &mut findings).unwrap();
    let table = Arc::new(Table::compile(&document, &mut findings));
    let border = Border::compile(&document, &mut findings).map(Arc::new);
    let (faults, _) = findings.finish();
    assert!(faults.is_empty(), "{faults:?}");
    let node = document.node.clone().unwrap();
    let profile = |(index, peer): (u32, &config::Peer<Name>)| {
        Arc::new(Profile::new(PeerId { index, generation: 1 }, peer.clone(), &document.timers, false))
    };
    Arc::new(Snapshot {
        identity: Identity::new(Origin { host: node.host, realm: node.realm }, 1),
        route_record: node.route_record,
        limits: document.limits,
        busy_poll: Duration::ZERO,
        overload: document.overload,
        discovery: document.discovery.clone(),
        binding_rules: super::BindingRules::compile(&document),
        uses_store: true,
        keeps_registrations: border.as_ref().is_some_and(|border| border.keeps_registrations()),
        border,
        extensions: Extensions::default(),
        bindings: document.bindings.clone(),
        records: document.records.as_ref().map(|records| records.include),
        table,
        peers: (0..).zip(&document.peers).map(profile).collect(),
    })
}

pub fn profile<'a>(snapshot: &'a Snapshot, host: &str) -> &'a Arc<Profile> {
    snapshot.peers.iter().find(|profile| profile.is_named(host.as_bytes())).unwrap()
}

pub fn client(snapshot: &Snapshot) -> Rc<Source> {
    let profile = profile(snapshot, CLIENT).clone();
    let name = profile.config.host.clone();
    Rc::new(Source::new(LinkId::default(), profile, name, snapshot.identity.origin.clone()))
}

/// A Gx CCR. `kind` is its CC-Request-Type.
pub fn ccr(kind: u32) -> Message {
    let mut request = Message::request(application::GX, command::CREDIT_CONTROL);
    request.push(avp::SESSION_ID, "client.example.net;1;1");
    request.push(avp::ORIGIN_HOST, CLIENT);
    request.push(avp::ORIGIN_REALM, REALM);
    request.push(avp::DESTINATION_REALM, REALM);
    request.push_u32(avp::CC_REQUEST_TYPE, kind);
    request
}

pub fn frame(message: &Message) -> Frame<'_> {
    Frame::new(message.as_bytes()).unwrap()
}

pub fn answer_to(request: &Message, host: &str, code: u32) -> Message {
    let origin = Origin { host: Name::new(host).unwrap(), realm: Name::new(REALM).unwrap() };
    let mut bytes = Vec::new();
    write_answer(&mut bytes, frame(request), &origin, code, "");
    Message::from_bytes(bytes).unwrap()
}

pub fn scanned(answer: &Message) -> Answer<'_> {
    Answer::scan(frame(answer)).unwrap()
}
