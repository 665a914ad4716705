//! The line with which a trace and the history show a transaction.

use std::fmt::Write;

use serde_json::Value;

/// Its time, command and peers, then those of `keys` that it has, then its delay.
pub fn text_line<'a>(object: &Value, keys: impl IntoIterator<Item = &'a str>) -> String {
    let [time, application, command, client, server] =
        ["time", "application", "command", "client", "server"].map(|key| plain(&object[key]));
    let mut line = format!("{time} {application} {command} {client} -> {server}");
    for key in keys {
        // Quoted and escaped, as peers wrote most of these.
        let _ = match &object[key] {
            Value::Null | Value::Bool(false) => Ok(()),
            Value::String(text) => write!(line, " {key}={text:?}"),
            other => write!(line, " {key}={other}"),
        };
    }
    let _ = write!(line, " ms={}", milliseconds(object));
    line
}

pub fn milliseconds(object: &Value) -> String {
    format!("{:.3}", object["milliseconds"].as_f64().unwrap_or_default())
}

pub fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| "-".into(), |text| text.replace(char::is_control, " "))
}
