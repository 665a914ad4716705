//! A message as JSON, and back. Nothing is lost but the value of padding bytes.

mod decode;
mod encode;
mod flags;

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::decode::MAX_NESTING;
    use crate::dictionary::definitions::Dictionary;
    use crate::wire::{Builder, HEADER_BYTES};

    fn sample() -> Vec<u8> {
        let message = json!({"command": "AIR", "application": "S6a", "avps": [
            {"name": "Session-Id", "value": "a;12"},
            {"name": "Subscription-Data", "avps": [{"name": "MSISDN", "value": "15551234"}, {"name": "RAT-Type", "value": "eutran"}]},
            {"name": "Event-Timestamp", "value": "2040-01-01T00:00:00Z"},
            {"code": 9, "vendor": 7, "hex": "01020304"},
        ]});
        Dictionary::built_in().to_bytes(&message).unwrap()
    }

    #[test]
    fn whatever_the_damage_the_json_gives_the_same_bytes_but_for_padding() {
        let dictionary = Dictionary::built_in();
        let mut rng = fastrand::Rng::with_seed(7);
        for _ in 0..5000 {
            let mut bytes = sample();
            for _ in 0..rng.u8(..4) {
                let damaged = rng.usize(..bytes.len());
                bytes[damaged] = rng.u8(..);
            }
            bytes.truncate(rng.usize(HEADER_BYTES..400));
            let again = dictionary.to_bytes(&dictionary.to_json(&bytes)).unwrap();
            assert_eq!(again.len(), bytes.len(), "{bytes:02x?}");
            assert!(again.iter().zip(&bytes).all(|(new, old)| new == old || *new == 0), "{bytes:02x?}");
            assert_eq!(dictionary.to_json(&again), dictionary.to_json(&bytes));
        }
    }

    #[test]
    fn the_first_wrong_byte_is_named_even_inside_a_group() {
        let mut bytes = sample();
        assert_eq!(Dictionary::built_in().to_json(&bytes)["avps"][1]["avps"][1]["label"], "EUTRAN");
        bytes[51] = 0xff;
        assert_eq!(Dictionary::built_in().to_json(&bytes)["error"]["offset"], 49);
    }

    #[test]
    fn nesting_beyond_the_limit_is_kept_as_hex() {
        let mut nested = Vec::new();
        for _ in 0..1000 {
            nested = Builder::encode(|out| {
                out.avp(284, &nested);
            });
        }
        let mut bytes = sample();
        Builder::reopen(&mut bytes).encoded(&nested);
        let json = Dictionary::built_in().to_json(&bytes);
        assert_eq!(json.to_string().matches("Proxy-Info").count(), MAX_NESTING);
        assert_eq!(Dictionary::built_in().to_bytes(&json), Ok(bytes));
    }
}
