//! A record as JSON. `docs/reference/records.md` documents the fields: add to them, but change none within a `VERSION`.

use std::time::SystemTime;

use super::json_object::JsonObject;
use super::privacy::Concealment;
use super::record::{Attempt, Hit, Record, Verdict};
use crate::dictionary::{ResultCode, application_name, command_name, shown_error_message};
use crate::wire::codes::avp;
use crate::wire::{Avps, Header, Name, Request, Subscriber};

const VERSION: u32 = 1;

/// What every line of one router shares.
#[derive(Default)]
pub struct Lines {
    router: String,
    concealment: Concealment,
}

impl Lines {
    pub fn new(router: &str, concealment: Concealment) -> Lines {
        Lines { router: router.into(), concealment }
    }

    pub fn concealment(&self) -> &Concealment {
        &self.concealment
    }

    /// Appends the record's line, with its line feed. A field that does not apply is left out.
    pub fn write(&self, record: &Record, ended: SystemTime, out: &mut Vec<u8>) {
        let summary = &record.summary;
        let request = Request::salvage(summary.request);
        let subscriber = request.subscriber();
        let mut line = JsonObject::new(out);
        line.number("version", VERSION);
        line.displayed("time", humantime::format_rfc3339_micros(ended));
        line.text("router", &self.router);
        line.text("outcome", if summary.verdict == Verdict::Failure { "failure" } else { "success" });
        line.thousandths("milliseconds", summary.micros);
        write_command(&mut line, request.header);
        let session_id = self.concealment.free_text(request.session_id.unwrap_or_default(), subscriber.identities());
        line.text("session_id", session_id.as_bytes());
        self.write_identities(&mut line, &subscriber);
        write_way(&mut line, record, &request);
        write_result(&mut line, summary.result);
        self.write_error_message(&mut line, record.servers_answer(), &subscriber);
        line.text("kind", record.kind());
        line.text(
            "cause",
            record.cause(record.blamed_attempt().map_or("", |attempt| attempt.peer)).unwrap_or_default(),
        );
        line.text("check", record.check());
        line.objects("attempts", &record.attempts, write_attempt);
        if !record.hits.is_empty() {
            line.objects("screening", &record.hits, write_hit);
        }
        drop(line);
        out.push(b'\n');
    }

    fn write_identities(&self, line: &mut JsonObject, subscriber: &Subscriber) {
        let imsi = subscriber.imsi_or_user_id();
        let identities = [
            ("imsi", imsi),
            ("msisdn", subscriber.msisdn().map(|digits| digits.as_slice())),
            ("public_identity", subscriber.public_identity()),
            ("external_identifier", subscriber.external_identifier()),
            ("imei", subscriber.imei()),
            ("user_name", subscriber.user_name().filter(|name| Some(*name) != imsi)),
        ];
        for (key, identity) in identities {
            if let Some(identity) = identity {
                line.text(key, self.concealment.identity(identity).as_bytes());
            }
        }
    }

    /// It is concealed before it is cut, or the start of an identity would be left.
    fn write_error_message(&self, line: &mut JsonObject, answer: &[u8], subscriber: &Subscriber) {
        let Some(message) = Avps::of(answer).first(avp::ERROR_MESSAGE) else { return };
        let concealed = self.concealment.free_text(message.data, subscriber.identities());
        line.text("error_message", shown_error_message(concealed.as_bytes()).unwrap_or_default());
    }
}

fn write_command(line: &mut JsonObject, Header { application, command, .. }: Header) {
    match application_name(application) {
        Some(name) => line.text("application", name),
        None => line.displayed("application", application),
    }
    match command_name(Some(application), command) {
        Some(name) => line.text("command", name),
        None => line.displayed("command", command),
    }
}

/// Where the request came from, and where it went.
fn write_way(line: &mut JsonObject, record: &Record, request: &Request) {
    let summary = &record.summary;
    line.text("client", summary.client);
    line.text("origin_host", as_name(request.origin_host));
    line.text("origin_realm", as_name(request.origin_realm));
    line.text("destination_host", as_name(request.destination_host.unwrap_or_default()));
    line.text("destination_realm", as_name(request.destination_realm.unwrap_or_default()));
    line.text("partner", record.partner());
    line.text("from_partner", summary.from_partner);
    line.text("to_partner", summary.to_partner);
    if let Some(route) = summary.route {
        line.number("route", route);
    }
    line.text("pool", summary.pool);
    line.text("server", record.decisive_attempt().map_or("", |attempt| attempt.peer));
    line.text("answered_by", summary.answered_by);
}

fn write_result(object: &mut JsonObject, result: Option<ResultCode>) {
    let Some(result) = result else { return };
    object.number("result", result.code());
    object.text("result_name", result.name().unwrap_or_default());
    object.flag("experimental", result.is_experimental());
}

fn write_attempt(object: &mut JsonObject, attempt: &Attempt) {
    object.text("peer", attempt.peer);
    object.text("outcome", attempt.outcome.label());
    write_result(object, attempt.result);
    object.thousandths("milliseconds", attempt.micros);
}

fn write_hit(object: &mut JsonObject, hit: &Hit) {
    object.text("check", hit.check);
    object.displayed("reaction", hit.reaction);
    object.text("cause", hit.cause);
}

/// A malformed request may have anything there.
fn as_name(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().min(Name::MAX_BYTES)]
}
