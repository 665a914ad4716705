//! Reads messages back from the JSON that `decode` writes.

use serde_json::Value;

use super::found::Packet;
use crate::dictionary::Dictionary;

/// `text` has any number of messages, or of lists of them.
pub fn read_json(
    text: &str,
    dictionary: &Dictionary,
    mut found: impl FnMut(&[u8], Option<Packet>),
) -> Result<(), String> {
    let mut count = 0;
    for value in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
        let messages = match value.map_err(|error| json_syntax_error(&error))? {
            Value::Array(messages) => messages,
            message => vec![message],
        };
        for message in &messages {
            count += 1;
            let bytes =
                message_from_json(message, dictionary).map_err(|problem| format!("message {count}: {problem}"))?;
            found(&bytes, packet_of(&message["packet"]));
        }
    }
    Ok(())
}

pub fn json_syntax_error(error: &serde_json::Error) -> String {
    if error.is_eof() {
        format!("not valid JSON: it ends at line {} with a bracket or a quote still open", error.line())
    } else {
        format!("not valid JSON: {error}")
    }
}

/// As `Dictionary::to_bytes`, but what it expected is told in JSON's words rather than Rust's.
pub fn message_from_json(message: &Value, dictionary: &Dictionary) -> Result<Vec<u8>, String> {
    const EXPECTED: [(&str, &str); 6] = [
        ("u32", "a whole number from 0 to 4294967295"),
        ("u8", "a whole number from 0 to 255"),
        ("a sequence", "a list in [ ]"),
        ("a string", "text in quotes"),
        ("struct WrittenMessage", "a message in { }"),
        ("struct WrittenAvp", "an AVP in { }"),
    ];
    dictionary.to_bytes(message).map_err(|problem| {
        let Some((found, expected)) = problem.rsplit_once(", expected ") else { return problem };
        let Some((_, wanted)) = EXPECTED.iter().find(|(name, _)| expected.starts_with(name)) else { return problem };
        match found.split_once(": invalid ") {
            Some((path, _)) => format!("{path}: give {wanted}"),
            None => format!("give {wanted}"),
        }
    })
}

/// Without its time.
fn packet_of(packet: &Value) -> Option<Packet> {
    let address = |key: &str| packet[key].as_str()?.parse().ok();
    Some(Packet { number: packet["number"].as_u64()?, ends: address("from").zip(address("to")), ..Packet::default() })
}
