//! The latest answers from DNS. They stand in for a query that fails, and for nothing else.

use std::time::{Duration, Instant};

use hashbrown::HashMap;
use hickory_resolver::proto::rr::{RData, RecordType};

/// How long after its TTL something that was known stands in for what cannot be asked.
pub const MAX_STALE: Duration = Duration::from_secs(86_400);
const MAX_RECORDS: usize = 65_536;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    /// In lower case, with the final dot.
    pub name: String,
    pub kind: RecordType,
}

#[derive(Clone, Debug)]
pub struct Answer {
    /// Empty if the name server said that there are none.
    pub records: Vec<RData>,
    pub valid_until: Instant,
}

#[derive(Default)]
pub struct KnownAnswers {
    answers: HashMap<Question, Answer>,
    records: usize,
}

impl Question {
    pub fn new(name: &str, kind: RecordType) -> Question {
        Question { name: name.to_ascii_lowercase(), kind }
    }
}

impl Answer {
    /// An empty one takes room too.
    fn size(&self) -> usize {
        self.records.len().max(1)
    }

    fn is_usable(&self, now: Instant) -> bool {
        now < self.valid_until + MAX_STALE
    }
}

impl KnownAnswers {
    pub fn get(&self, question: &Question, now: Instant) -> Option<&Answer> {
        self.answers.get(question).filter(|answer| answer.is_usable(now))
    }

    pub fn contains(&self, question: &Question) -> bool {
        self.answers.contains_key(question)
    }

    /// The earlier answer goes, even if there is no room for this one.
    pub fn insert(&mut self, question: Question, answer: Answer) {
        if let Some(earlier) = self.answers.remove(&question) {
            self.records -= earlier.size();
        }
        if self.records + answer.size() <= MAX_RECORDS {
            self.records += answer.size();
            self.answers.insert(question, answer);
        }
    }

    pub fn expire(&mut self, now: Instant) {
        self.answers.retain(|_, answer| answer.is_usable(now));
        self.records = self.answers.values().map(Answer::size).sum();
    }
}

#[cfg(test)]
mod tests {
    use hickory_resolver::proto::rr::rdata::A;

    use super::*;

    fn addresses(count: usize, valid_until: Instant) -> Answer {
        Answer { records: vec![RData::A(A::new(127, 0, 0, 1)); count], valid_until }
    }

    #[test]
    fn an_answer_stands_in_for_a_day_after_its_ttl() {
        let end = Instant::now();
        let question = Question::new("hss.example.net.", RecordType::A);
        let mut known = KnownAnswers::default();
        known.insert(Question::new("HSS.example.net.", RecordType::A), addresses(1, end));
        assert!(known.get(&question, end + MAX_STALE - Duration::from_secs(1)).is_some());
        assert!(known.get(&question, end + MAX_STALE).is_none());
    }

    #[test]
    fn the_records_are_bounded_and_expiry_makes_room() {
        let now = Instant::now();
        let late = Question::new("late.example.net.", RecordType::A);
        let mut known = KnownAnswers::default();
        known.insert(Question::new("large.example.net.", RecordType::A), addresses(MAX_RECORDS, now));
        known.insert(late.clone(), addresses(0, now));
        assert!(!known.contains(&late));
        known.expire(now + MAX_STALE);
        known.insert(late.clone(), addresses(0, now));
        assert!(known.contains(&late));
    }
}
