//! Flags as letters: one for each bit, from the highest.

use serde_json::Value;

pub const HEADER_LETTERS: &str = "RPET";
pub const AVP_LETTERS: &str = "VMP";

/// With a reserved bit set, it is the number.
pub fn letters(bits: u8, alphabet: &str) -> Value {
    if bits << alphabet.len() != 0 {
        return bits.into();
    }
    let mut letters = String::new();
    for (place, letter) in alphabet.chars().enumerate() {
        if bits & (0x80 >> place) != 0 {
            letters.push(letter);
        }
    }
    letters.into()
}

pub fn bits(given: &Value, alphabet: &str) -> Result<u8, String> {
    let bits = match given {
        Value::String(letters) => bits_of_letters(letters, alphabet),
        _ => given.as_u64().and_then(|number| u8::try_from(number).ok()),
    };
    bits.ok_or_else(|| format!("{given} is no flags; give letters of {alphabet}, or a number"))
}

fn bits_of_letters(letters: &str, alphabet: &str) -> Option<u8> {
    let mut bits = 0;
    for letter in letters.chars() {
        let place = alphabet.find(letter.to_ascii_uppercase())?;
        bits |= 0x80 >> place;
    }
    Some(bits)
}
