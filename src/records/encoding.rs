//! A record as bytes. They never leave the process, so the layout may change with any release.

use bytes::BufMut;

use super::record::{Attempt, AttemptOutcome, Hit, MAX_MESSAGE_BYTES, Record, Summary, Verdict};
use crate::config::Reaction;
use crate::dictionary::ResultCode;
use crate::time::Time;

/// Longer texts are cut. A host's name always fits.
const MAX_TEXT_BYTES: usize = 255;
const VERDICTS: [Verdict; 3] = [Verdict::Success, Verdict::ServedDespiteTrouble, Verdict::Failure];
/// Stands for no route, or for no vendor.
const ABSENT: u32 = u32::MAX;

impl<'a> Record<'a> {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let summary = &self.summary;
        out.put_u64_ne(summary.ended.as_nanos());
        out.put_u32_ne(summary.micros);
        out.put_u32_ne(summary.route.unwrap_or(ABSENT));
        out.push(summary.later_attempts);
        out.push(summary.verdict as u8);
        out.push(summary.is_for_file.into());
        put_result(out, summary.result);
        put_text(out, summary.client);
        put_text(out, summary.pool);
        put_text(out, summary.from_partner);
        put_text(out, summary.to_partner);
        put_text(out, summary.kind);
        put_text(out, summary.cause);
        put_text(out, summary.check);
        put_bytes(out, summary.answered_by, MAX_TEXT_BYTES);
        put_bytes(out, summary.request, MAX_MESSAGE_BYTES);
        put_bytes(out, summary.answer, MAX_MESSAGE_BYTES);
        out.push(self.attempts.len() as u8);
        for attempt in &self.attempts {
            put_text(out, attempt.peer);
            out.push(attempt.outcome as u8);
            put_result(out, attempt.result);
            out.put_u32_ne(attempt.micros);
            put_bytes(out, attempt.answer, MAX_MESSAGE_BYTES);
        }
        out.push(self.hits.len() as u8);
        for hit in &self.hits {
            put_text(out, hit.check);
            put_reaction(out, hit.reaction);
            put_text(out, hit.cause);
        }
    }

    /// `None` unless `encode` wrote the bytes.
    #[inline]
    pub fn decode(bytes: &'a [u8]) -> Option<Record<'a>> {
        let mut reader = Reader(bytes);
        let mut record = Record { summary: reader.summary()?, ..Record::default() };
        for _ in 0..reader.u8()? {
            record.attempts.try_push(reader.attempt()?).ok()?;
        }
        for _ in 0..reader.u8()? {
            record.hits.try_push(reader.hit()?).ok()?;
        }
        Some(record)
    }
}

fn put_text(out: &mut Vec<u8>, text: &str) {
    put_bytes(out, text.as_bytes(), text.floor_char_boundary(MAX_TEXT_BYTES));
}

#[inline]
fn put_bytes(out: &mut Vec<u8>, bytes: &[u8], most: usize) {
    let kept = &bytes[..bytes.len().min(most)];
    out.extend_from_slice(&(kept.len() as u16).to_ne_bytes());
    out.extend_from_slice(kept);
}

fn put_result(out: &mut Vec<u8>, result: Option<ResultCode>) {
    match result {
        None => out.push(0),
        Some(ResultCode::Plain(code)) => {
            out.push(1);
            out.put_u32_ne(code);
        }
        Some(ResultCode::Experimental { code, vendor }) => {
            out.push(2);
            out.put_u32_ne(code);
            out.put_u32_ne(vendor.unwrap_or(ABSENT));
        }
    }
}

fn put_reaction(out: &mut Vec<u8>, reaction: Reaction) {
    out.put_u32_ne(match reaction {
        Reaction::Off => 0,
        Reaction::Log => 1,
        Reaction::Drop => 2,
        Reaction::Answer(code) => code,
    });
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn summary(&mut self) -> Option<Summary<'a>> {
        Some(Summary {
            ended: Time::from_nanos(u64::from_ne_bytes(self.array()?)),
            micros: self.u32()?,
            route: self.optional_u32()?,
            later_attempts: self.u8()?,
            verdict: *VERDICTS.get(usize::from(self.u8()?))?,
            is_for_file: self.u8()? != 0,
            result: self.result()?,
            client: self.text()?,
            pool: self.text()?,
            from_partner: self.text()?,
            to_partner: self.text()?,
            kind: self.text()?,
            cause: self.text()?,
            check: self.text()?,
            answered_by: self.bytes()?,
            request: self.bytes()?,
            answer: self.bytes()?,
        })
    }

    fn attempt(&mut self) -> Option<Attempt<'a>> {
        Some(Attempt {
            peer: self.text()?,
            outcome: *AttemptOutcome::ALL.get(usize::from(self.u8()?))?,
            result: self.result()?,
            micros: self.u32()?,
            answer: self.bytes()?,
        })
    }

    fn hit(&mut self) -> Option<Hit<'a>> {
        Some(Hit { check: self.text()?, reaction: self.reaction()?, cause: self.text()? })
    }

    fn reaction(&mut self) -> Option<Reaction> {
        Some(match self.u32()? {
            0 => Reaction::Off,
            1 => Reaction::Log,
            2 => Reaction::Drop,
            code => Reaction::Answer(code),
        })
    }

    fn result(&mut self) -> Option<Option<ResultCode>> {
        Some(match self.u8()? {
            0 => None,
            1 => Some(ResultCode::Plain(self.u32()?)),
            _ => Some(ResultCode::Experimental { code: self.u32()?, vendor: self.optional_u32()? }),
        })
    }

    #[inline]
    fn text(&mut self) -> Option<&'a str> {
        let bytes = self.bytes()?;
        if bytes.is_empty() { Some("") } else { str::from_utf8(bytes).ok() }
    }

    #[inline]
    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = u16::from_ne_bytes(self.array()?);
        self.0.split_off(..usize::from(length))
    }

    fn optional_u32(&mut self) -> Option<Option<u32>> {
        let number = self.u32()?;
        Some((number != ABSENT).then_some(number))
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_ne_bytes)
    }

    fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_ne_bytes)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*array)
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::*;
    use super::*;

    #[test]
    fn a_record_is_read_as_it_was_written() {
        let request = ulr("001010123456789");
        let mut record = failure(request.as_bytes(), 5012);
        record.summary.route = Some(3);
        record.summary.to_partner = "öst";
        for outcome in AttemptOutcome::ALL {
            let result = Some(ResultCode::Experimental { code: 5001, vendor: Some(10415) });
            record.attempts.push(Attempt { peer: "hss2.example.net", outcome, result, micros: 7, answer: b"bytes" });
        }
        for reaction in [Reaction::Log, Reaction::Drop, Reaction::Answer(5003)] {
            record.hits.push(Hit { check: "visited_plmn", reaction, cause: "it is another's" });
        }
        let bytes = encoded(&record);
        assert_eq!(Record::decode(&bytes), Some(record));
        assert!((0..bytes.len()).all(|length| Record::decode(&bytes[..length]).is_none()));
    }

    #[test]
    fn long_messages_and_texts_are_cut() {
        let request = vec![1; 100_000];
        let pool = "é".repeat(200);
        let mut record = failure(&request, 5012);
        record.summary.pool = &pool;
        let bytes = encoded(&record);
        let read = Record::decode(&bytes).unwrap().summary;
        assert_eq!(read.request.len(), MAX_MESSAGE_BYTES);
        assert_eq!(read.pool, "é".repeat(127));
    }
}
