//! What is going wrong now, for whom, and since when. A streak is one cause of trouble, until a minute passes without it.

use std::time::Duration;

use arrayvec::ArrayVec;
use hashbrown::HashMap;
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::record::{Record, Verdict};
use crate::config::Application;
use crate::dictionary::{ResultCode, command_name_or_code};
use crate::time::Time;
use crate::wire::Header;

const PAUSE: Duration = Duration::from_secs(60);
/// Further causes get no streak until one ends.
const MAX_STREAKS: usize = 4096;
const MAX_SHOWN: usize = 50;
/// How many clients, servers or commands a streak names.
const MAX_NAMED: usize = 6;

#[derive(Default)]
pub struct Streaks {
    by_cause: HashMap<u64, Streak>,
    next_expiry: Time,
}

struct Streak {
    is_failure: bool,
    kind: String,
    cause: Option<String>,
    result: Option<ResultCode>,
    check: String,
    partner: String,
    count: u64,
    first: Time,
    last: Time,
    clients: Seen<String>,
    servers: Seen<String>,
    /// Each an application and a command.
    commands: Seen<(u32, u32)>,
}

/// A few values, each with when it was last seen.
struct Seen<T> {
    named: ArrayVec<(T, Time), MAX_NAMED>,
    /// When there last was no room for one.
    overflow: Option<Time>,
}

impl Streaks {
    pub fn note(&mut self, record: &Record) {
        let now = record.summary.ended;
        if now >= self.next_expiry {
            self.by_cause.retain(|_, streak| is_recent(streak.last, now));
            self.next_expiry = now + Duration::from_secs(1);
        }
        // A class has several codes and causes, and a streak shows only one.
        let seed = record.class() ^ record.blamed_result().map_or(0, |result| result.code().into());
        let key = xxh3_64_with_seed(record.summary.cause.as_bytes(), seed);
        if self.by_cause.len() < MAX_STREAKS || self.by_cause.contains_key(&key) {
            self.by_cause.entry(key).or_insert_with(|| Streak::new(record)).note(record);
        }
    }

    /// Failures before the rest, and of each the longest first.
    pub fn current(&self, now: Time) -> Value {
        let mut current: Vec<_> = self.by_cause.values().filter(|streak| is_recent(streak.last, now)).collect();
        current.sort_by_key(|streak| std::cmp::Reverse((streak.is_failure, streak.count, streak.first)));
        current.iter().take(MAX_SHOWN).map(|streak| streak.to_json(now)).collect()
    }
}

impl Streak {
    fn new(record: &Record) -> Streak {
        Streak {
            is_failure: record.summary.verdict == Verdict::Failure,
            kind: record.kind().into(),
            cause: record.cause("the server"),
            result: record.blamed_result(),
            check: record.check().into(),
            partner: record.partner().into(),
            count: 0,
            first: record.summary.ended,
            last: record.summary.ended,
            clients: Seen::new(),
            servers: Seen::new(),
            commands: Seen::new(),
        }
    }

    fn note(&mut self, record: &Record) {
        let now = record.summary.ended;
        let client = record.summary.client;
        let header = Header::read(record.summary.request).unwrap_or_default();
        let command = (header.application, header.command);
        self.count += 1;
        self.last = self.last.max(now);
        self.clients.note(|known| known == client, || client.into(), now);
        self.commands.note(|known| *known == command, || command, now);
        if let Some(attempt) = record.blamed_attempt() {
            self.servers.note(|known| known == attempt.peer, || attempt.peer.into(), now);
        }
    }

    fn to_json(&self, now: Time) -> Value {
        let command_in_words = |&(application, command): &(u32, u32)| {
            format!("{} {}", Application(application), command_name_or_code(application, command))
        };
        json!({
            "outcome": if self.is_failure { "failure" } else { "success" },
            "kind": self.kind,
            "cause": self.cause,
            "result": self.result.map(ResultCode::code),
            "result_name": self.result.and_then(ResultCode::name),
            "experimental": self.result.is_some_and(ResultCode::is_experimental),
            "check": Some(&self.check).filter(|check| !check.is_empty()),
            "partner": Some(&self.partner).filter(|partner| !partner.is_empty()),
            "count": self.count,
            "since_seconds": (now - self.first).as_secs(),
            "last_seconds_ago": (now - self.last).as_secs(),
            "clients": self.clients.to_json(String::clone, now),
            "servers": self.servers.to_json(String::clone, now),
            "commands": self.commands.to_json(command_in_words, now),
        })
    }
}

impl<T> Seen<T> {
    fn new() -> Seen<T> {
        Seen { named: ArrayVec::new(), overflow: None }
    }

    fn note(&mut self, is_it: impl Fn(&T) -> bool, make: impl FnOnce() -> T, now: Time) {
        if let Some((_, seen)) = self.named.iter_mut().find(|(known, _)| is_it(known)) {
            *seen = now;
            return;
        }
        self.named.retain(|(_, seen)| is_recent(*seen, now));
        if self.named.is_full() {
            self.overflow = Some(now);
        } else {
            self.named.push((make(), now));
        }
    }

    fn to_json(&self, name: impl Fn(&T) -> String, now: Time) -> Value {
        let recent = self.named.iter().filter(|(_, seen)| is_recent(*seen, now));
        let names: Vec<String> = recent.map(|(value, _)| name(value)).collect();
        json!({"names": names, "more": self.overflow.is_some_and(|seen| is_recent(seen, now))})
    }
}

fn is_recent(time: Time, now: Time) -> bool {
    now - time < PAUSE
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::*;
    use super::*;

    fn at(seconds: u64) -> Time {
        Time::START + Duration::from_secs(seconds)
    }

    fn note(streaks: &mut Streaks, client: &str, seconds: u64) {
        let request = ulr("001010123456789");
        let mut record = failure(request.as_bytes(), 5012);
        record.summary.ended = at(seconds);
        record.summary.client = client;
        streaks.note(&record);
    }

    #[test]
    fn codes_without_a_name_have_streaks_of_their_own() {
        let mut streaks = Streaks::default();
        let request = ulr("001010123456789");
        for code in [5998, 5999, 5999] {
            streaks.note(&failure(request.as_bytes(), code));
        }
        let current = streaks.current(at(1));
        assert_eq!([&current[0]["result"], &current[1]["result"]], [5999, 5998]);
    }

    #[test]
    fn a_streak_names_those_of_the_last_minute_and_ends_with_a_pause() {
        let mut streaks = Streaks::default();
        note(&mut streaks, "mme1", 10);
        note(&mut streaks, "mme2", 60);
        note(&mut streaks, "mme2", 100);
        let streak = &streaks.current(at(101))[0];
        assert_eq!(streak["since_seconds"], 91);
        assert_eq!(streak["count"], 3);
        assert_eq!(streak["clients"], json!({"names": ["mme2"], "more": false}));
        assert_eq!(streak["cause"], "the server answered 5012 UNABLE_TO_COMPLY");
        assert_eq!(streaks.current(at(160)), json!([]));
        for number in 0..=MAX_NAMED {
            note(&mut streaks, &format!("mme{number}"), 200);
        }
        let streak = &streaks.current(at(201))[0];
        assert_eq!(streak["since_seconds"], 1);
        assert_eq!(streak["clients"]["more"], true);
    }
}
