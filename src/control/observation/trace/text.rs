//! A traced exchange for people and for programs.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::config::Application;
use crate::control::observation::text_line::text_line;
use crate::dictionary::{ResultCode, command_name_or_code, error_message};
use crate::relay::Exchange;
use crate::wire::codes::avp;
use crate::wire::{Avps, Header, Request};

const KEYS_IN_LINE: [&str; 13] = [
    "result",
    "experimental",
    "result_name",
    "error_message",
    "answered_by",
    "imsi",
    "msisdn",
    "public_identity",
    "external_identifier",
    "imei",
    "session_id",
    "note",
    "check",
];

/// `dropped` is how many exchanges were left out before this one.
pub fn object(exchange: &Exchange, at: SystemTime, dropped: u64) -> Value {
    let request = Request::salvage(&exchange.request);
    let header = Header::read(&exchange.request);
    let answer = exchange.answer.as_deref();
    let result = answer.and_then(ResultCode::of_answer);
    let answered_by = answer.and_then(|answer| Avps::of(answer).first(avp::ORIGIN_HOST));
    let text = |bytes: Option<&[u8]>| bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    let mut object = json!({
        "time": humantime::format_rfc3339_micros(at).to_string(),
        "client": exchange.client,
        "server": exchange.server,
        "application": header.map(|header| Application(header.application)),
        "command": header.map(|header| command_name_or_code(header.application, header.command)),
        "session_id": text(request.session_id),
        "result": result.map(ResultCode::code),
        "result_name": result.and_then(ResultCode::name),
        "experimental": result.map(ResultCode::is_experimental),
        "error_message": answer.and_then(error_message),
        "answered_by": text(answered_by.map(|avp| avp.data)),
        "milliseconds": exchange.elapsed.as_secs_f64() * 1000.0,
        "note": exchange.note,
        "check": exchange.check,
        "retried": exchange.is_retried,
        "dropped_before": dropped,
        "request": hex::encode(&exchange.request),
        "answer": answer.map(hex::encode),
    });
    for (label, identity) in request.subscriber().labelled() {
        object[label] = identity.into();
    }
    object
}

pub fn lines(exchange: &Exchange, at: SystemTime, dropped: u64) -> String {
    let notice = if dropped > 0 { format!("({dropped} exchanges dropped)\n") } else { String::new() };
    let line = text_line(&object(exchange, at, dropped), KEYS_IN_LINE);
    let retried = if exchange.is_retried { " (retried)" } else { "" };
    format!("{notice}{line}{retried}\n")
}
