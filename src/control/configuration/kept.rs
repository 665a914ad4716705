//! The last ten configurations, for a rollback.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::SystemTime;

use serde::Serialize;

use super::compiled::Config;
use super::text::Text;
use crate::config::{Admin, KeptRows, Rows, TableKind};

/// The running one included.
const MAX_KEPT: usize = 10;

#[derive(Clone, Default)]
pub struct KeptVersions {
    /// The oldest first.
    versions: VecDeque<Version>,
    running: u64,
}

/// One configuration as it was read. It holds no key, certificate or token.
#[derive(Clone)]
pub struct Version {
    number: u64,
    /// The one that it replaced, or the nearest before that which is still kept.
    previous: Option<u64>,
    applied_at: SystemTime,
    by: String,
    summary: String,
    text: Text,
    /// As it ran, which the text may have left as it was.
    admin: Admin,
    rows: KeptRows,
}

/// What an operator is shown of one.
#[derive(Serialize)]
pub struct Listed {
    number: u64,
    applied_at: String,
    by: String,
    summary: String,
    running: bool,
    previous: Option<u64>,
    /// The files of its tables whose rows are no longer held.
    released_tables: Vec<String>,
}

impl KeptVersions {
    pub fn running(&self) -> u64 {
        self.running
    }

    /// The newest first.
    pub fn list(&self) -> Vec<Listed> {
        self.versions.iter().rev().map(|version| version.listed(self.running)).collect()
    }

    /// The one with this number, or else the one that the running one replaced.
    pub fn find(&self, number: Option<u64>) -> Result<&Version, String> {
        let previous = self.get(self.running).and_then(|running| running.previous);
        let Some(wanted) = number.or(previous) else {
            return Err(format!("no configuration from before the running one, number {}, is kept", self.running));
        };
        self.get(wanted).ok_or_else(|| {
            let numbers = Vec::from_iter(self.versions.iter().map(|version| version.number.to_string()));
            format!("configuration {wanted} is not kept; give one of {}", numbers.join(", "))
        })
    }

    /// `config` now runs, under a new number.
    pub fn add(&mut self, config: &Config, by: &str, summary: String) {
        let number = self.versions.back().map_or(1, |newest| newest.number + 1);
        self.versions.push_back(Version {
            number,
            previous: self.get(self.running).map(|running| running.number),
            applied_at: SystemTime::now(),
            by: by.into(),
            summary,
            text: config.text.clone(),
            admin: Admin::default(),
            rows: KeptRows::default(),
        });
        if self.versions.len() > MAX_KEPT {
            self.forget_oldest();
        }
        self.resume(number, config);
    }

    /// `config` now runs as the kept one with this number.
    pub fn resume(&mut self, number: u64, config: &Config) {
        self.running = number;
        let rows = KeptRows::of(&config.document);
        for version in &mut self.versions {
            if version.number == number {
                version.admin = config.document.admin.clone();
                version.rows = rows.clone();
            } else {
                version.rows.share_with(&rows);
            }
            if version.number == number || version.text == config.text {
                version.text = config.text.clone();
            }
        }
        self.release_rows_beyond(config.document.limits.rollback_bytes, &rows);
    }

    fn get(&self, number: u64) -> Option<&Version> {
        self.versions.iter().find(|version| version.number == number)
    }

    /// The one that has run until now stays, however old it is.
    fn forget_oldest(&mut self) {
        let oldest = self.versions.iter().position(|version| version.number != self.running);
        let Some(forgotten) = oldest.and_then(|position| self.versions.remove(position)) else { return };
        for version in self.versions.iter_mut().filter(|version| version.previous == Some(forgotten.number)) {
            version.previous = forgotten.previous;
        }
    }

    /// Rows that are `in_use` cost nothing. Of the others, those of the previous configuration and then of the
    /// newest are held.
    fn release_rows_beyond(&mut self, limit_bytes: usize, in_use: &KeptRows) {
        let previous = self.get(self.running).and_then(|running| running.previous);
        let mut by_worth = Vec::from_iter(self.versions.iter_mut().rev());
        by_worth.sort_by_key(|version| Some(version.number) != previous);
        let mut held: Vec<Arc<Rows>> = TableKind::ALL.iter().filter_map(|kind| in_use.rows(*kind)).cloned().collect();
        let mut room = limit_bytes;
        for version in by_worth {
            for kind in TableKind::ALL {
                let Some(rows) = version.rows.rows(kind) else { continue };
                if held.iter().any(|other| Arc::ptr_eq(other, rows)) {
                    continue;
                }
                match room.checked_sub(rows.bytes()) {
                    Some(left) => {
                        room = left;
                        held.push(rows.clone());
                    }
                    None => version.rows.release(kind),
                }
            }
        }
    }
}

impl Version {
    pub fn number(&self) -> u64 {
        self.number
    }

    pub(super) fn text(&self) -> &Text {
        &self.text
    }

    pub(super) fn admin(&self) -> &Admin {
        &self.admin
    }

    pub(super) fn rows(&self) -> &KeptRows {
        &self.rows
    }

    fn listed(&self, running: u64) -> Listed {
        Listed {
            number: self.number,
            applied_at: humantime::format_rfc3339_seconds(self.applied_at).to_string(),
            by: self.by.clone(),
            summary: self.summary.clone(),
            running: self.number == running,
            previous: self.previous,
            released_tables: self.rows.released_files().iter().map(|file| file.display().to_string()).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_table(file: &tempfile::NamedTempFile, rows: &str) -> Config {
        std::fs::write(file, rows).unwrap();
        let route = serde_json::json!({"match": {"imsi_table": {"file": file.path()}}, "reject": 5001});
        Config::parse(format!("node: {{host: dra.example.net, realm: example.net}}\nroutes: [{route}]")).unwrap()
    }

    #[test]
    fn equal_tables_are_held_once() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut kept = KeptVersions::default();
        for rows in ["001010000000001", "001010000000002", "001010000000001"] {
            kept.add(&with_table(&file, &format!("imsi\n{rows}\n")), "a test", String::new());
        }
        let rows = |number| kept.get(number).unwrap().rows.rows(TableKind::Imsi).unwrap();
        assert!(Arc::ptr_eq(rows(1), rows(3)));
        assert!(!Arc::ptr_eq(rows(2), rows(3)));
    }

    #[test]
    fn an_old_configuration_that_has_just_run_is_not_the_one_that_is_forgotten() {
        let config = Config::parse("node: {host: dra.example.net, realm: example.net}").unwrap();
        let mut kept = KeptVersions::default();
        for _ in 0..MAX_KEPT {
            kept.add(&config, "a test", String::new());
        }
        kept.resume(1, &config);
        kept.add(&config, "a test", String::new());
        assert_eq!(kept.find(None).unwrap().number, 1);
        assert!(kept.find(Some(2)).is_err());
        assert_eq!(kept.get(3).unwrap().previous, Some(1));
    }
}
