//! Describes one request that fares differently, and gives the options with which `ctl explain` shows it.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

use super::input::Captured;
use super::outcome::Outcome;
use super::sender::Sender;
use super::side::Side;
use crate::config::Application;
use crate::control::explain::Description;
use crate::dictionary::command_name_or_code;
use crate::wire::{Frame, Name, Request};

/// A longer request is not given as hex.
const MAX_HEX_BYTES: usize = 4096;
const MAX_TEXT_BYTES: usize = 255;

#[derive(Serialize)]
pub struct Example {
    /// Its place among the capture's messages, from 1.
    message: u64,
    packet: Option<u64>,
    application: String,
    command: String,
    sender: Name,
    sender_basis: &'static str,
    /// Its routing AVPs, and its subscriber's identities.
    avps: BTreeMap<&'static str, String>,
    route_before: Option<String>,
    route_after: Option<String>,
    /// Arguments for `ctl explain`.
    explain: Option<Vec<String>>,
}

/// An option of `ctl explain`, by its key in `Description`, with its value.
type Part = (&'static str, Value);

pub fn describe(
    frame: Frame,
    message: &Captured,
    number: u64,
    sender: &Sender,
    outcomes: &[Outcome; 2],
    sides: &mut [Side; 2],
) -> Example {
    let header = frame.header();
    let request = Request::read_or_salvage(frame.bytes());
    let mut example = Example {
        message: number,
        packet: message.packet(),
        application: Application(header.application).to_string(),
        command: command_name_or_code(header.application, header.command),
        sender: sender.host.clone(),
        sender_basis: sender.basis.label_and_text().0,
        avps: avps_of(&request),
        route_before: outcomes[0].route_name(sides[0].document()),
        route_after: outcomes[1].route_name(sides[1].document()),
        explain: None,
    };
    let parts = fewest_parts(example.parts(&request), outcomes, sides);
    let whole = || vec![("peer", sender.host.as_str().into()), ("hex", hex::encode(frame.bytes()).into())];
    let parts = parts.or_else(|| (frame.bytes().len() <= MAX_HEX_BYTES).then(whole));
    example.explain = parts.map(|parts| parts.iter().flat_map(arguments).collect());
    example
}

impl Example {
    pub fn message(&self) -> u64 {
        self.message
    }

    /// All that `ctl explain` can be told of the request, short of its bytes.
    fn parts(&self, request: &Request) -> Vec<Part> {
        let texts = [
            ("peer", Some(self.sender.as_ref())),
            ("application", Some(self.application.as_bytes())),
            ("command", Some(self.command.as_bytes())),
            ("origin_host", Some(request.origin_host)),
            ("origin_realm", Some(request.origin_realm)),
            ("destination_host", request.destination_host),
            ("destination_realm", request.destination_realm),
            ("user_name", request.user_name.or(request.imsi())),
            ("public_identity", request.subscriber().public_identity()),
            ("session_id", request.session_id),
        ];
        let is_plain = |text: &&[u8]| text.len() <= MAX_TEXT_BYTES && text.iter().all(u8::is_ascii_graphic);
        let part =
            |(key, text): (_, Option<&[u8]>)| Some((key, String::from_utf8_lossy(text.filter(is_plain)?).into()));
        let mut parts = Vec::from_iter(texts.into_iter().filter_map(part));
        if let Some(plmn) = request.visited_plmn() {
            parts.push(("visited_plmn", plmn.to_string().into()));
        }
        if let Some(msisdn) = self.avps.get("msisdn").and_then(|digits| digits.parse::<u64>().ok()) {
            parts.push(("msisdn", msisdn.into()));
        }
        parts
    }
}

fn avps_of(request: &Request) -> BTreeMap<&'static str, String> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_TEXT_BYTES)]).into_owned();
    let routing = [
        ("session_id", request.session_id),
        ("origin_host", Some(request.origin_host)),
        ("destination_host", request.destination_host),
        ("destination_realm", request.destination_realm),
    ];
    let mut avps = BTreeMap::from_iter(routing.into_iter().filter_map(|(key, bytes)| Some((key, text(bytes?)))));
    for (label, identity) in request.subscriber().labelled() {
        if let Some(identity) = identity {
            avps.insert(label, text(identity.as_bytes()));
        }
    }
    avps
}

/// Leaves out each part without which both outcomes stay the same. `None` if all the parts do not give those.
fn fewest_parts(mut parts: Vec<Part>, outcomes: &[Outcome; 2], sides: &mut [Side; 2]) -> Option<Vec<Part>> {
    if !reproduce(&parts, outcomes, sides) {
        return None;
    }
    for key in
        ["session_id", "msisdn", "public_identity", "visited_plmn", "origin_realm", "origin_host", "destination_realm"]
    {
        let fewer = Vec::from_iter(parts.iter().filter(|(other, _)| *other != key).cloned());
        if reproduce(&fewer, outcomes, sides) {
            parts = fewer;
        }
    }
    Some(parts)
}

fn reproduce(parts: &[Part], outcomes: &[Outcome; 2], sides: &mut [Side; 2]) -> bool {
    let Ok(description) = serde_json::from_value::<Description>(Value::from_iter(parts.iter().cloned())) else {
        return false;
    };
    let mut admitting = sides.iter_mut().zip(outcomes).filter(|(_, outcome)| outcome.is_admitted());
    admitting.all(|(side, outcome)| {
        let explanation = side.explain_described(&description);
        explanation.is_some_and(|explanation| !Outcome::explained(explanation, side.document()).differs_from(outcome))
    })
}

/// A value that looks like an option is joined to its own.
fn arguments((key, value): &Part) -> Vec<String> {
    let option = format!("--{}", key.replace('_', "-"));
    let value = value.as_str().map_or_else(|| value.to_string(), String::from);
    if value.starts_with('-') { vec![format!("{option}={value}")] } else { vec![option, value] }
}
