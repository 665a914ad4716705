//! Tells whether a single YAML value is text, a number, true, false or null.

use serde_json::{Number, Value};

use crate::config::tree::{Content, Node};

/// The usual forms are told here, as asking the library takes far longer than parsing does.
pub fn of_plain(text: &str) -> Content {
    let is_word = |word: &str| text.eq_ignore_ascii_case(word);
    if text.is_empty() || text == "~" || is_word("null") {
        Content::Null
    } else if is_word("true") || is_word("false") {
        Content::Bool(is_word("true"))
    } else if !may_be_a_number(text) {
        Content::Text(text.into())
    } else if let Some(number) = as_in_json(text) {
        Content::Number(number)
    } else {
        match by_library(text) {
            Some(Value::Number(number)) => Content::Number(number),
            _ => Content::Text(text.into()),
        }
    }
}

/// For one of YAML's own tags, such as `!!int`.
pub fn of_tagged(tag: &str, text: &str) -> Option<Content> {
    let value = by_library(&format!("!!{tag} {}", Value::from(text)))?;
    Some(Node::from(value).into_content())
}

fn as_in_json(text: &str) -> Option<Number> {
    let number: Number = text.parse().ok().filter(|_| text != "-0")?;
    // serde_json may round a fraction's last digit otherwise than the YAML library does.
    if number.is_f64() { Number::from_f64(text.parse().ok()?) } else { Some(number) }
}

fn may_be_a_number(text: &str) -> bool {
    let has_leading_zero = matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]);
    let is_prefix_or_plmn = has_leading_zero && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
    text.starts_with(|letter: char| letter.is_ascii_digit() || "+-.".contains(letter))
        && text.bytes().all(|byte| byte.is_ascii_hexdigit() || b"xXoO_+-.".contains(&byte))
        && text.matches('.').count() < 2
        && !is_prefix_or_plmn
}

fn by_library(text: &str) -> Option<Value> {
    let options = serde_saphyr::options! {
        // An IMSI prefix such as 00101 keeps its zeros, and a pool may be called `no`.
        leading_zero_numbers_as_strings: true,
        strict_booleans: true,
        with_snippet: false,
    };
    serde_saphyr::from_str_with_options(text, options).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::tree::Variables;

    #[test]
    fn a_plain_value_means_what_it_means_to_the_library() {
        let pieces =
            ["0", "1", "9", "0", "-", "+", ".", "_", "e", "x", "o", "b", "s", "NULL", "True", "false", "no", "~"];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let text: String = (0..rng.usize(1..6)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let Some(expected) = by_library(&format!("key: {text}")) else { continue };
            let ours = Node::new(of_plain(&text), 1).to_json(Variables::Expanded);
            assert_eq!(ours, expected["key"].to_string(), "{text}");
        }
    }
}
