//! A traced exchange for people and for programs.

use std::fmt::Write;
use std::time::SystemTime;

use serde_json::{Value, json};

use crate::config::{Application, Command};
use crate::relay::Exchange;
use crate::wire::codes::avp;
use crate::wire::{Answer, Avps, Frame, Request};

/// `dropped` is how many exchanges were left out before this one.
pub fn object(exchange: &Exchange, at: SystemTime, dropped: u64) -> Value {
    let mut request = Request::default();
    let frame = Frame::new(&exchange.request);
    if let Some(frame) = frame {
        // What was read before a fault is still shown.
        let _ = request.scan(frame);
    }
    let header = frame.map(|frame| frame.header());
    let answer = exchange.answer.as_deref();
    let scanned_answer = answer.and_then(Answer::read);
    let answered_by = answer.and_then(|answer| Avps::of(answer).first(avp::ORIGIN_HOST));
    let text = |bytes: Option<&[u8]>| bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    json!({
        "time": humantime::format_rfc3339_micros(at).to_string(),
        "client": exchange.client,
        "server": exchange.server,
        "application": header.map(|header| Application(header.application)),
        "command": header.map(|header| Command(header.command)),
        "session_id": text(request.session_id),
        "imsi": text(request.imsi()),
        "result": scanned_answer.and_then(|answer| answer.outcome().code()),
        "answered_by": text(answered_by.map(|avp| avp.data)),
        "milliseconds": exchange.elapsed.as_secs_f64() * 1000.0,
        "note": exchange.note,
        "check": exchange.check,
        "retried": exchange.is_retried,
        "dropped_before": dropped,
        "request": hex::encode(&exchange.request),
        "answer": answer.map(hex::encode),
    })
}

pub fn lines(exchange: &Exchange, at: SystemTime, dropped: u64) -> String {
    let object = object(exchange, at, dropped);
    let plain = |key: &str| object[key].as_str().unwrap_or("-");
    let mut line = if dropped > 0 { format!("({dropped} exchanges dropped)\n") } else { String::new() };
    let _ = write!(
        line,
        "{} {} {} {} -> {}",
        plain("time"),
        plain("application"),
        plain("command"),
        plain("client"),
        plain("server")
    );
    for key in ["result", "answered_by", "imsi", "session_id", "note", "check"] {
        // Quoted and escaped, as peers wrote most of these.
        let _ = match &object[key] {
            Value::Null => Ok(()),
            Value::String(text) => write!(line, " {key}={text:?}"),
            number => write!(line, " {key}={number}"),
        };
    }
    let retried = if exchange.is_retried { " (retried)" } else { "" };
    let _ = writeln!(line, " ms={:.3}{retried}", exchange.elapsed.as_secs_f64() * 1000.0);
    line
}
