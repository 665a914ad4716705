//! Tables and values, laid out for a terminal.

use std::time::Duration;

use comfy_table::{Table, presets};
use serde_json::Value;

pub fn table<const N: usize>(heading: Option<[&str; N]>, rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    if let Some(heading) = heading {
        table.add_row(heading);
    }
    table.add_rows(rows);
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

pub fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

pub fn has_items(value: &Value) -> bool {
    items(value).next().is_some()
}

/// Control characters are dropped, so that no name can drive the terminal.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.chars().filter(|letter| !letter.is_control()).collect(),
        Value::Number(number) => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    }
}

pub fn list(value: &Value) -> String {
    items(value).map(text).collect::<Vec<_>>().join(", ")
}

pub fn percent(part: &Value) -> String {
    format!("{:.0}%", part.as_f64().unwrap_or_default() * 100.0)
}

/// Its two largest units.
pub fn age(seconds: &Value) -> String {
    let Some(seconds) = seconds.as_u64() else { return "-".into() };
    let exact = humantime::format_duration(Duration::from_secs(seconds)).to_string();
    let units: Vec<&str> = exact.split(' ').take(2).collect();
    units.join(" ")
}
