//! A time as an operator writes it.

use std::str::FromStr;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::config::Span;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Moment {
    Ago(Span),
    At(SystemTime),
}

impl Moment {
    pub fn at(&self, now: SystemTime) -> SystemTime {
        match self {
            Moment::Ago(span) => now - span.0,
            Moment::At(time) => *time,
        }
    }
}

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Moment, String> {
        let text = text.trim();
        let span = text.trim_start_matches('-').trim_end_matches("ago").trim().parse();
        let moment = span.ok().map(Moment::Ago).or_else(|| read_time(text).map(Moment::At));
        moment.ok_or_else(|| format!("{text:?} is not a time; write 10m for ten minutes ago, or 2026-01-05T09:00:00Z"))
    }
}

/// RFC 3339. Without an offset it is UTC, and the seconds or the whole time of day may be left out.
fn read_time(text: &str) -> Option<SystemTime> {
    let (date, rest) = text.split_at_checked("2026-01-05".len())?;
    let clock_and_offset = if rest.is_empty() { "00:00" } else { rest.strip_prefix(['T', 't', ' '])? };
    // An unescaped plus sign in a query arrives as a space.
    let clock_length = clock_and_offset.find(['Z', 'z', '+', '-', ' ']).unwrap_or(clock_and_offset.len());
    let (clock, offset) = clock_and_offset.split_at(clock_length);
    let seconds = if clock.len() == "09:00".len() { ":00" } else { "" };
    let local = humantime::parse_rfc3339(&format!("{date}T{clock}{seconds}Z")).ok()?;
    if matches!(offset, "" | "Z" | "z") {
        return Some(local);
    }
    let digits = offset[1..].replace(':', "");
    let hours_and_minutes: u64 = digits.parse().ok().filter(|_| digits.len() == 4)?;
    let shift = Duration::from_secs(hours_and_minutes / 100 * 3600 + hours_and_minutes % 100 * 60);
    let time = if offset.starts_with('-') { local + shift } else { local - shift };
    Some(time.clamp(SystemTime::UNIX_EPOCH, humantime::parse_rfc3339("9999-01-01T00:00:00Z").ok()?))
}

impl TryFrom<String> for Moment {
    type Error = String;

    fn try_from(text: String) -> Result<Moment, String> {
        text.parse()
    }
}

impl From<Moment> for String {
    fn from(moment: Moment) -> String {
        match moment {
            Moment::Ago(span) => span.to_string(),
            Moment::At(time) => humantime::format_rfc3339(time).to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_as_people_and_programs_write_it() {
        let nine = humantime::parse_rfc3339("2026-01-05T09:00:00Z").unwrap();
        let now = nine + Duration::from_secs(600);
        for text in [
            "10m",
            "-10m",
            "10min ago",
            "2026-01-05T09:00:00Z",
            "2026-01-05T09:00:00.000Z",
            "2026-01-05 09:00",
            "2026-01-05T10:30:00+01:30",
            "2026-01-05T10:00:00 01:00",
            "2026-01-05T04:00:00-0500",
        ] {
            let moment: Moment = text.parse().unwrap();
            assert_eq!(moment.at(now), nine, "{text}");
            assert_eq!(String::from(moment).parse::<Moment>().unwrap().at(now), nine, "{text}");
        }
        for text in ["", "yesterday", "09:00", "2026-13-05", "2026-01-05T09:00+1", "2026-01-0é"] {
            assert!(text.parse::<Moment>().is_err(), "{text}");
        }
    }
}
