//! Tells what a spreadsheet has done to digits that it took for a number or a date.

use std::fmt::Display;

use super::prefix::Prefix;

const AS_TEXT: &str = "format the column as text, and enter the digits again";

/// `="001"` and `'001` are how people keep a spreadsheet from taking digits for a number.
pub fn unwrapped(cell: &str) -> &str {
    cell.trim_start_matches(['=', '"', '\'']).trim_end_matches('"')
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// No country has such a code, but it is what is left of the test network's 001.
pub fn imsi_has_lost_zeros(digits: &str) -> bool {
    digits.starts_with(['1', '8'])
}

/// Here and below, `shown` is how the message speaks of a value.
pub fn lost_zeros(shown: impl Display) -> String {
    format!("{shown} has lost its leading zeros to a spreadsheet; {AS_TEXT}")
}

/// The problem, if `text` is a date or a formatted number.
pub fn reformatted(text: &str, shown: impl Display) -> Option<String> {
    if is_date(text) {
        return Some(format!("a spreadsheet has turned {shown} into a date; {AS_TEXT}"));
    }
    if is_digits(text) || !text.starts_with(|letter: char| letter.is_ascii_digit()) {
        return None;
    }
    let is_float = text.replace(',', ".").parse::<f64>().is_ok();
    if is_float && text.contains(['e', 'E']) {
        return Some(format!("a spreadsheet has rounded {shown} to scientific notation; {AS_TEXT}"));
    }
    let is_grouped = text.chars().all(|letter| letter.is_ascii_digit() || ".,'\u{2019}".contains(letter));
    is_grouped.then(|| format!("a spreadsheet has formatted {shown} as a number; {AS_TEXT}"))
}

/// Such as `2-Jan`, `Feb-01`, `1/2/2001` or `2001-02-01`.
fn is_date(text: &str) -> bool {
    let is_day_or_month = |part: &str| is_digits(part) && part.len() <= 2;
    let is_year = |part: &str| is_digits(part) && part.len() == 4;
    let is_month_name = |part: &str| (3..=5).contains(&part.len()) && part.chars().all(char::is_alphabetic);
    let date = text.split_once('T').map_or(text, |(date, _)| date);
    let parts: Vec<&str> = date.split(['-', '/', '.']).collect();
    let short_parts = parts.iter().filter(|part| is_day_or_month(part) || is_month_name(part)).count();
    let has_year = parts.iter().any(|part| is_year(part));
    let has_digits = parts.iter().any(|part| is_digits(part));
    has_digits && short_parts >= 2 && parts.len() <= 3 && parts.len() == short_parts + usize::from(has_year)
}

/// Both ends are digits.
pub fn range(from: &str, to: &str, shown_from: impl Display, shown_to: impl Display) -> Result<Prefix, String> {
    if from.len() > Prefix::MAX_BYTES {
        return Err(format!("{shown_from} cannot be a prefix; give 1 to {} digits", Prefix::MAX_BYTES));
    }
    if from.len() != to.len() {
        return Err(format!("{shown_from} and {shown_to} differ in length; if zeros were lost, {AS_TEXT}"));
    }
    Prefix::new(from, to).map_err(|_| format!("{shown_from} comes after {shown_to}; swap them"))
}
