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
        let messages = match value.map_err(|error| format!("not valid JSON: {error}"))? {
            Value::Array(messages) => messages,
            message => vec![message],
        };
        for message in &messages {
            count += 1;
            let bytes = dictionary.to_bytes(message).map_err(|problem| format!("message {count}: {problem}"))?;
            found(&bytes, packet_of(&message["packet"]));
        }
    }
    Ok(())
}

/// Without its time.
fn packet_of(packet: &Value) -> Option<Packet> {
    let address = |key: &str| packet[key].as_str()?.parse().ok();
    Some(Packet { number: packet["number"].as_u64()?, ends: address("from").zip(address("to")), ..Packet::default() })
}
