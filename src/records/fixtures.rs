//! Records for this module's tests.

use super::record::{Attempt, AttemptOutcome, Record, Summary, Verdict};
use crate::dictionary::ResultCode;
use crate::wire::Message;
use crate::wire::codes::{application, avp, command};

pub fn ulr(imsi: &str) -> Message {
    let mut request = Message::request(application::S6A, command::UPDATE_LOCATION);
    request.push(avp::SESSION_ID, format!("mme1.example.net;1;{imsi}"));
    request.push(avp::ORIGIN_HOST, "mme1.example.net");
    request.push(avp::ORIGIN_REALM, "example.net");
    request.push(avp::DESTINATION_REALM, "example.net");
    request.push(avp::USER_NAME, imsi);
    request
}

/// One server has answered with `code`.
pub fn failure(request: &[u8], code: u32) -> Record<'_> {
    let result = Some(ResultCode::Plain(code));
    let summary =
        Summary { verdict: Verdict::Failure, result, client: "mme1.example.net", request, ..Summary::default() };
    let mut record = Record { summary, ..Record::default() };
    let outcome = AttemptOutcome::Failure;
    record.attempts.push(Attempt { peer: "hss1.example.net", outcome, result, micros: 500, answer: &[] });
    record
}

pub fn encoded(record: &Record) -> Vec<u8> {
    let mut bytes = Vec::new();
    record.encode(&mut bytes);
    bytes
}
