//! A message's JSON form, laid out for people.

use serde_json::Value;

pub fn tree(message: &Value) -> String {
    let mut text = String::new();
    if let Some(packet) = message.get("packet") {
        text += &packet_line(packet);
    }
    if let Some(hop_by_hop) = message["hop_by_hop"].as_u64() {
        text += &header_line(message, hop_by_hop);
    }
    write_avps(&mut text, &message["avps"], 1);
    if let Some(error) = message.get("error") {
        let offset = error["offset"].as_u64().unwrap_or_default();
        text += &format!("  Malformed at byte {offset} ({offset:#x}): {}\n", plain(&error["cause"]));
    }
    text
}

fn packet_line(packet: &Value) -> String {
    let from = plain(&packet["from"]);
    let ends = if from.is_empty() { String::new() } else { format!(", {from} -> {}", plain(&packet["to"])) };
    let tunnel = packet["tunnel"].as_str().map(|tunnel| format!(", in {tunnel}")).unwrap_or_default();
    format!("Packet {} at {}{ends}{tunnel}\n", packet["number"], plain(&packet["time"]))
}

fn header_line(message: &Value, hop_by_hop: u64) -> String {
    let named = |key: &str| {
        let name = plain(&message[format!("{key}_name")]);
        if name.is_empty() { format!("{key} {}", message[key]) } else { format!("{name} ({})", message[key]) }
    };
    let command = named("command");
    let application = named("application");
    let flags = plain(&message["flags"]);
    let end_to_end = message["end_to_end"].as_u64().unwrap_or_default();
    let ids = format!("hop-by-hop {hop_by_hop:#010x}, end-to-end {end_to_end:#010x}");
    format!("{command}, {application}, [{flags}], {ids}, {} bytes\n", message["length"])
}

fn write_avps(text: &mut String, avps: &Value, depth: usize) {
    for avp in avps.as_array().into_iter().flatten() {
        *text += &"  ".repeat(depth);
        *text += &avp_line(avp);
        write_avps(text, &avp["avps"], depth + 1);
    }
}

fn avp_line(avp: &Value) -> String {
    let name = avp.get("name").map_or("Unknown".into(), plain);
    let id = match avp.get("vendor") {
        Some(vendor) => format!("{}:{vendor}", avp["code"]),
        None => avp["code"].to_string(),
    };
    let mut line = format!("{name} ({id}) [{}]", plain(&avp["flags"]));
    if let Some(digits) = avp["hex"].as_str() {
        line += &format!(" = 0x{digits}");
    } else if !avp["value"].is_null() {
        line += &format!(" = {}", plain(&avp["value"]));
    }
    if let Some(label) = avp.get("label") {
        line += &format!(" ({})", plain(label));
    }
    line + "\n"
}

/// Escaped, so that no message can drive the terminal.
fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.escape_debug().to_string().replace("\\'", "'").replace("\\\"", "\""),
        other => other.to_string(),
    }
}
