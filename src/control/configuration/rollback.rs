//! Makes a kept configuration ready to run again.
//!
//! Its included files, tables and partners are as they were. Keys, certificates and tokens are read from their
//! files as those are now, so one that was revoked there stays revoked.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::SystemTime;

use super::compiled::{Config, ConfigError};
use super::kept::Version;
use crate::config::{self, Fault, KeptRows, Provenance};

pub struct Restored {
    pub config: Config,
    /// Where it is not as it was.
    pub warnings: Vec<Fault>,
}

/// Tables whose rows were let go are read from their files. Other rows there are refused unless `takes_present_rows`.
pub fn restore(version: &Version, running: &Config, takes_present_rows: bool) -> Result<Restored, ConfigError> {
    let mut warnings = Vec::new();
    let admin = &running.document.admin;
    let config = if version.admin() == admin {
        Config::read_with(version.text().bytes(), Provenance::Kept, Some(version.rows()))?
    } else {
        // The text is changed too, since a restart from `--last-good` would otherwise bring an old token back.
        let text = config::with_admin(version.text().bytes(), admin).map_err(|problem| ConfigError::of("", problem))?;
        warnings.push(Fault::new("admin", "it stays as it runs, since a rollback never changes who has access"));
        Config::read_with(&text, Provenance::Kept, Some(version.rows()))?
    };
    for file in files_with_other_rows(version.rows(), &KeptRows::of(&config.document)) {
        let problem = format!(
            "{file} has changed since configuration {}, whose rows did not fit in limits.rollback_bytes",
            version.number()
        );
        if !takes_present_rows {
            let advice = "put the old file back, or take it as it is with --present-rows (present_rows=true)";
            return Err(ConfigError::of("", format!("{problem}; {advice}")));
        }
        warnings.push(Fault::new("", format!("{problem}; its present rows are used")));
    }
    refuse_expired_certificates(&config, running)?;
    Ok(Restored { config, warnings })
}

fn files_with_other_rows(then: &KeptRows, now: &KeptRows) -> BTreeSet<String> {
    let changed = now.summaries().filter(|(name, summary)| then.summary(name) != Some(*summary));
    changed.map(|(name, _)| name.file.display().to_string()).collect()
}

/// One that is in use already is no reason to hold a rollback up.
fn refuse_expired_certificates(restored: &Config, running: &Config) -> Result<(), ConfigError> {
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as i64);
    let in_use: BTreeSet<&Path> = running.keyring.expired_certificates(now).collect();
    match restored.keyring.expired_certificates(now).find(|path| !in_use.contains(path)) {
        Some(path) => {
            let problem = format!("the certificate in {} has expired; renew that file first", path.display());
            Err(ConfigError::of("", problem))
        }
        None => Ok(()),
    }
}
