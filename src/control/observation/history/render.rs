//! Entries of the history as text, as a JSON array or as pcapng.

use std::borrow::Cow;
use std::fmt::Write;
use std::time::Duration;

use serde_json::Value;

use crate::control::observation::pcapng;
use crate::control::observation::text_line::{milliseconds, plain, text_line};
use crate::control::observation::trace::Format;
use crate::records::{HistoryEntry, Lines, Record, without_identities};
use crate::wire::Request;

const KEYS_IN_LINE: [&str; 18] = [
    "result",
    "experimental",
    "result_name",
    "error_message",
    "answered_by",
    "imsi",
    "msisdn",
    "public_identity",
    "external_identifier",
    "user_name",
    "session_id",
    "destination_realm",
    "destination_host",
    "from_partner",
    "to_partner",
    "route",
    "pool",
    "check",
];

/// Call `start`, then `entry` for each, then `end`.
pub struct Renderer {
    format: Format,
    lines: Lines,
    has_entries: bool,
}

impl Renderer {
    pub fn new(format: Format, lines: Lines) -> Renderer {
        Renderer { format, lines, has_entries: false }
    }

    pub fn start(&self) -> Vec<u8> {
        match self.format {
            Format::Text => Vec::new(),
            Format::Json => b"[".into(),
            Format::Pcapng => pcapng::start(),
        }
    }

    pub fn entry(&mut self, kept: &HistoryEntry, out: &mut Vec<u8>) {
        let Some(record) = &Record::decode(&kept.encoded) else { return };
        // Every format starts from the record's line, so that all show the same and conceal the same.
        let mut line = Vec::new();
        self.lines.write(record, kept.at, &mut line);
        let Ok(object) = serde_json::from_slice(&line) else { return };
        match self.format {
            Format::Text => out.extend_from_slice(as_text(&object).as_bytes()),
            Format::Json => {
                let separator = if self.has_entries { ",\n" } else { "\n" };
                out.extend_from_slice(format!("{separator}{}", self.with_messages(object, record, kept)).as_bytes());
            }
            Format::Pcapng => self.packets(&object, record, kept, out),
        }
        self.has_entries = true;
    }

    pub fn end(&self) -> Vec<u8> {
        if self.format == Format::Json { b"\n]\n".into() } else { Vec::new() }
    }

    fn with_messages(&self, mut object: Value, record: &Record, kept: &HistoryEntry) -> Value {
        let as_hex = |message| Value::from(hex::encode(self.shown(message, record)));
        object["request"] = as_hex(record.summary.request);
        if !record.summary.answer.is_empty() {
            object["answer"] = as_hex(record.summary.answer);
        }
        for (position, attempt) in record.attempts.iter().enumerate().filter(|(_, it)| !it.answer.is_empty()) {
            object["attempts"][position]["answer"] = as_hex(attempt.answer);
        }
        if self.is_shortened(kept) {
            object["messages_shortened"] = true.into();
        }
        object
    }

    /// The request, each answer that the client was not sent as it came, and the client's.
    fn packets(&self, object: &Value, record: &Record, kept: &HistoryEntry, out: &mut Vec<u8>) {
        let summary = &record.summary;
        let began = kept.at - Duration::from_micros(summary.micros.into());
        let server = object["server"].as_str().unwrap_or("not sent on");
        let mut comment = format!("{} -> {server}: {}", summary.client, plain(&object["cause"]));
        if self.is_shortened(kept) {
            comment += pcapng::SHORTENED;
        }
        out.extend(pcapng::packet(&self.shown(summary.request, record), began, &comment));
        let mut at = began;
        for attempt in &record.attempts {
            at += Duration::from_micros(attempt.micros.into());
            let comment = format!("{} -> {}: as the server answered", summary.client, attempt.peer);
            out.extend(pcapng::packet(&self.shown(attempt.answer, record), at.min(kept.at), &comment));
        }
        out.extend(pcapng::packet(&self.shown(summary.answer, record), kept.at, &comment));
    }

    fn is_shortened(&self, kept: &HistoryEntry) -> bool {
        kept.is_shortened || !self.lines.concealment().is_clear()
    }

    fn shown<'a>(&self, message: &'a [u8], record: &Record) -> Cow<'a, [u8]> {
        if self.lines.concealment().is_clear() {
            return message.into();
        }
        let subscriber = Request::salvage(record.summary.request).subscriber();
        without_identities(message, &subscriber, self.lines.concealment()).into()
    }
}

/// One line as `trace` has it, and below it the cause, each attempt and each hit.
fn as_text(object: &Value) -> String {
    let is_new = |key: &&str| *key != "answered_by" || object["answered_by"] != object["server"];
    let mut text = text_line(object, KEYS_IN_LINE.into_iter().filter(is_new));
    let _ = writeln!(text, "\n    {}: {}", plain(&object["kind"]), plain(&object["cause"]));
    for (number, attempt) in (1..).zip(items(&object["attempts"])) {
        let _ = writeln!(
            text,
            "    attempt {number}: {} {} after {} ms",
            plain(&attempt["peer"]),
            end(attempt),
            milliseconds(attempt)
        );
    }
    for hit in items(&object["screening"]) {
        let [check, reaction, cause] = ["check", "reaction", "cause"].map(|key| plain(&hit[key]));
        let _ = writeln!(text, "    hit: {check} ({reaction}): {cause}");
    }
    text
}

fn end(attempt: &Value) -> String {
    let outcome = plain(&attempt["outcome"]);
    let Some(code) = attempt["result"].as_u64() else { return outcome };
    let kind = if attempt["experimental"] == true { "experimental_" } else { "" };
    let name = attempt["result_name"].as_str().map(|name| format!(" {name}")).unwrap_or_default();
    let remark = if outcome == "bad_answer" { " (not passed on)" } else { "" };
    format!("{kind}{code}{name}{remark}")
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
