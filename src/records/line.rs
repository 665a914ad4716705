//! A record as JSON. `docs/records.md` documents the fields: add to them, but change none within a `VERSION`.

use std::borrow::Cow;
use std::time::SystemTime;

use serde::{Serialize, Serializer};

use super::privacy::{Concealment, as_text};
use super::record::{Attempt, Hit, Record, Verdict};
use crate::config::Reaction;
use crate::dictionary::{ResultCode, application_name, command_name, error_message};
use crate::wire::{Name, Request, Subscriber};

const VERSION: u32 = 1;

type Text<'a> = Option<Cow<'a, str>>;

/// A field that does not apply is left out.
#[derive(Serialize)]
pub struct Line<'a> {
    version: u32,
    #[serde(serialize_with = "as_rfc3339")]
    time: SystemTime,
    router: &'a str,
    outcome: &'static str,
    milliseconds: f64,
    application: Cow<'static, str>,
    command: Cow<'static, str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    session_id: Text<'a>,
    #[serde(flatten)]
    subscriber: Identities<'a>,
    client: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    origin_host: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    origin_realm: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    destination_host: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    destination_realm: Text<'a>,
    #[serde(skip_serializing_if = "str::is_empty")]
    partner: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    from_partner: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    to_partner: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<u32>,
    #[serde(skip_serializing_if = "str::is_empty")]
    pool: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    server: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    answered_by: Text<'a>,
    #[serde(flatten)]
    result: Option<ResultFields>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error_message: Option<String>,
    #[serde(skip_serializing_if = "str::is_empty")]
    kind: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
    #[serde(skip_serializing_if = "str::is_empty")]
    check: &'a str,
    #[serde(serialize_with = "as_attempts")]
    attempts: &'a [Attempt<'a>],
    #[serde(serialize_with = "as_hits", skip_serializing_if = "<[_]>::is_empty")]
    screening: &'a [Hit<'a>],
}

#[derive(Serialize)]
struct Identities<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    imsi: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    msisdn: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    public_identity: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    external_identifier: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    imei: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user_name: Text<'a>,
}

#[derive(Serialize)]
struct ResultFields {
    result: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    result_name: Option<&'static str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    experimental: bool,
}

#[derive(Serialize)]
struct AttemptFields<'a> {
    peer: &'a str,
    outcome: &'static str,
    #[serde(flatten)]
    result: Option<ResultFields>,
    milliseconds: f64,
}

#[derive(Serialize)]
struct HitFields<'a> {
    check: &'a str,
    reaction: Reaction,
    cause: &'a str,
}

impl<'a> Line<'a> {
    pub fn new(record: &'a Record<'a>, time: SystemTime, router: &'a str, concealment: &Concealment) -> Line<'a> {
        let summary = &record.summary;
        let request = Request::salvage(summary.request);
        let subscriber = request.subscriber();
        let application = request.header.application;
        let command = request.header.command;
        let name = |bytes: &'a [u8]| (!bytes.is_empty()).then(|| as_text(&bytes[..bytes.len().min(Name::MAX_BYTES)]));
        // The router's own Error-Message is the cause.
        let error_message = error_message(summary.answer).filter(|_| summary.cause.is_empty());
        Line {
            version: VERSION,
            time,
            router,
            outcome: if summary.verdict == Verdict::Failure { "failure" } else { "success" },
            milliseconds: milliseconds(summary.micros),
            application: name_or_number(application_name(application), application),
            command: name_or_number(command_name(Some(application), command), command),
            session_id: request.session_id.map(|id| concealment.free_text(id, subscriber.identities())),
            subscriber: Identities::new(&subscriber, concealment),
            client: summary.client,
            origin_host: name(request.origin_host),
            origin_realm: name(request.origin_realm),
            destination_host: request.destination_host.and_then(name),
            destination_realm: request.destination_realm.and_then(name),
            partner: record.partner(),
            from_partner: summary.from_partner,
            to_partner: summary.to_partner,
            route: summary.route,
            pool: summary.pool,
            server: record.attempts.last().map(|attempt| attempt.peer),
            answered_by: name(summary.answered_by),
            result: summary.result.map(ResultFields::new),
            error_message: error_message
                .map(|text| concealment.free_text(text.as_bytes(), subscriber.identities()).into_owned()),
            kind: record.kind(),
            cause: record.cause(record.telling_attempt().map_or("", |attempt| attempt.peer)),
            check: record.check(),
            attempts: &record.attempts,
            screening: &record.hits,
        }
    }

    /// Appends it, with its line feed.
    pub fn write(&self, out: &mut Vec<u8>) {
        serde_json::to_writer(&mut *out, self).expect("a vector takes any JSON");
        out.push(b'\n');
    }
}

impl<'a> Identities<'a> {
    fn new(subscriber: &Subscriber<'a>, concealment: &Concealment) -> Identities<'a> {
        let shown = |identity: &'a [u8]| concealment.identity(identity);
        let imsi = subscriber.imsi_or_user_id();
        Identities {
            imsi: imsi.map(shown),
            msisdn: subscriber.msisdn().map(|digits| concealment.identity(digits).into_owned().into()),
            public_identity: subscriber.public_identity().map(shown),
            external_identifier: subscriber.external_identifier().map(shown),
            imei: subscriber.imei().map(shown),
            user_name: subscriber.user_name().filter(|name| Some(*name) != imsi).map(shown),
        }
    }
}

impl ResultFields {
    fn new(result: ResultCode) -> ResultFields {
        ResultFields { result: result.code(), result_name: result.name(), experimental: result.is_experimental() }
    }
}

fn name_or_number(name: Option<&'static str>, number: u32) -> Cow<'static, str> {
    name.map_or_else(|| number.to_string().into(), Cow::Borrowed)
}

fn milliseconds(micros: u32) -> f64 {
    f64::from(micros) / 1000.0
}

fn as_rfc3339<S: Serializer>(time: &SystemTime, output: S) -> Result<S::Ok, S::Error> {
    output.collect_str(&humantime::format_rfc3339_micros(*time))
}

fn as_attempts<S: Serializer>(attempts: &[Attempt], output: S) -> Result<S::Ok, S::Error> {
    output.collect_seq(attempts.iter().map(|attempt| AttemptFields {
        peer: attempt.peer,
        outcome: attempt.outcome.label(),
        result: attempt.result.map(ResultFields::new),
        milliseconds: milliseconds(attempt.micros),
    }))
}

fn as_hits<S: Serializer>(hits: &[Hit], output: S) -> Result<S::Ok, S::Error> {
    output.collect_seq(hits.iter().map(|&Hit { check, reaction, cause }| HitFields { check, reaction, cause }))
}
