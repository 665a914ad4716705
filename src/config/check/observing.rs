//! Checks the keys of `history`, `records`, `privacy` and `trouble`.

use super::checker::Checker;
use crate::config::document::Document;
use crate::config::observing::{Identities, Records};

const MIN_FILE_BYTES: u64 = 1024;

impl Checker<'_> {
    pub(super) fn observing(&mut self) {
        let Document { history, records, trouble, .. } = self.document;
        self.within("/history/bytes", history.bytes, 0..=4 << 30);
        self.within("/trouble/failure_percent", trouble.failure_percent, 1..=100);
        self.at_least_1ms("/trouble/latency", Some(trouble.latency.0));
        self.at_least_1ms("/trouble/outside_latency", Some(trouble.outside_latency.0));
        if let Some(records) = records {
            self.records(records);
        }
        self.privacy();
    }

    fn records(&mut self, records: &Records) {
        if records.file.file_name().is_none() {
            let fault = self.findings.fault("/records/file", "this names no file");
            fault.suggest("give a path, or \"-\" for standard output");
        }
        if Some(&records.file) == self.document.bindings.file.as_ref() {
            self.findings.fault("/records/file", "this is `bindings.file` too").suggest("give each a file of its own");
        }
        if records.is_standard_output() && records.file_bytes.is_some() {
            self.findings.fault("/records/file_bytes", "standard output is not rotated").suggest("remove the key");
        }
        let total = records.total_bytes;
        self.within("/records/total_bytes", total, 10 * MIN_FILE_BYTES..=1 << 50);
        if let Some(bytes) = records.file_bytes.filter(|_| total >= 10 * MIN_FILE_BYTES) {
            self.within("/records/file_bytes", bytes, MIN_FILE_BYTES.max(total / Records::MAX_FILES)..=total / 2);
        }
    }

    fn privacy(&mut self) {
        let privacy = &self.document.privacy;
        let hashes = [privacy.in_records(), privacy.in_history(), privacy.in_log()].contains(&Identities::Hashed);
        if self.findings.is_damaged("/privacy") {
            return;
        }
        if hashes && privacy.key_file.is_none() {
            let fault = self.findings.fault("/privacy", "`hashed` needs a key");
            fault.suggest("add `key_file`, and make the key with `openssl rand -hex 32`");
        }
        if !hashes && privacy.key_file.is_some() {
            let fault = self.findings.fault("/privacy/key_file", "nothing is hashed");
            fault.suggest("add `identities: hashed`, or remove the key");
        }
    }
}
