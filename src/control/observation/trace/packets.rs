//! A traced exchange as packets of pcapng.

use std::time::SystemTime;

use crate::control::observation::pcapng::packet;
use crate::relay::Exchange;

/// `dropped` is how many exchanges were left out before this one.
pub fn packets(exchange: &Exchange, at: SystemTime, dropped: u64) -> Vec<u8> {
    let comment = comment(exchange, dropped);
    let request = packet(&exchange.request, at - exchange.elapsed, &comment);
    let answer = packet(exchange.answer.as_deref().unwrap_or_default(), at, &comment);
    [request, answer].concat()
}

fn comment(exchange: &Exchange, dropped: u64) -> String {
    let server = exchange.server.as_ref().map_or("not sent on", |server| server.as_str());
    let mut comment = format!("{} -> {server}", exchange.client);
    if let Some(note) = exchange.note {
        comment += &format!(": {note}");
    }
    if let Some(check) = &exchange.check {
        comment += &format!(" (check {})", check.escape_debug());
    }
    if exchange.is_retried {
        comment += " (retried)";
    }
    if dropped > 0 {
        comment += &format!(" ({dropped} exchanges dropped before)");
    }
    comment
}
