//! A message's JSON form, laid out for people.

use std::fmt::Write;

use serde_json::Value;

pub fn tree(message: &Value) -> String {
    let mut text = String::new();
    if let Some(packet) = message.get("packet") {
        let [time, from, to] = ["time", "from", "to"].map(|key| plain(&packet[key]));
        let _ = writeln!(
            text,
            "Packet {} at {time}{}",
            packet["number"],
            if from.is_empty() { from } else { format!(", {from} -> {to}") }
        );
    }
    if let Some(id) = message["hop_by_hop"].as_u64() {
        let named = |key: &str| match plain(&message[format!("{key}_name")]) {
            name if name.is_empty() => format!("{key} {}", message[key]),
            name => format!("{name} ({})", message[key]),
        };
        let (flags, end_to_end) = (plain(&message["flags"]), message["end_to_end"].as_u64().unwrap_or_default());
        let _ = writeln!(
            text,
            "{}, {}, [{flags}], hop-by-hop {id:#010x}, end-to-end {end_to_end:#010x}, {} bytes",
            named("command"),
            named("application"),
            message["length"]
        );
    }
    write_avps(&mut text, &message["avps"], 1);
    if let Some(error) = message.get("error") {
        let _ = writeln!(
            text,
            "  Malformed at byte {0} ({0:#x}): {1}",
            error["offset"].as_u64().unwrap_or_default(),
            plain(&error["cause"])
        );
    }
    text
}

fn write_avps(text: &mut String, avps: &Value, depth: usize) {
    for avp in avps.as_array().into_iter().flatten() {
        let id =
            avp.get("vendor").map_or_else(|| avp["code"].to_string(), |vendor| format!("{}:{vendor}", avp["code"]));
        let _ = write!(
            text,
            "{:indent$}{} ({id}) [{}]",
            "",
            avp.get("name").map_or("Unknown".into(), plain),
            plain(&avp["flags"]),
            indent = depth * 2
        );
        let _ = match (&avp["value"], avp["hex"].as_str()) {
            (_, Some(digits)) => write!(text, " = 0x{digits}"),
            (Value::Null, _) => Ok(()),
            (value, _) => write!(text, " = {}", plain(value)),
        };
        text.extend(avp.get("label").map(|label| format!(" ({})", plain(label))));
        text.push('\n');
        write_avps(text, &avp["avps"], depth + 1);
    }
}

/// Escaped, so that no message can drive the terminal.
fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.escape_debug().to_string().replace("\\'", "'").replace("\\\"", "\""),
        other => other.to_string(),
    }
}
