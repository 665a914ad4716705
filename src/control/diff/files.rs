//! Compares what the files hold that both documents name. One that only one names shows where it is named.

use std::collections::HashMap;

use super::list::{Action, Diff, Kind};
use crate::config::{KeptRows, TableName};
use crate::control::configuration::Config;
use crate::control::secrets::SecretFile;

pub fn compare(old: &Config, new: &Config, diff: &mut Diff) {
    compare_tables(&KeptRows::of(&old.document), &KeptRows::of(&new.document), diff);
    let before: HashMap<_, _> = secret_files(old).map(|file| (file.path(), file)).collect();
    let mut changed =
        Vec::from_iter(secret_files(new).filter(|file| before.get(file.path()).is_some_and(|old| old != file)));
    changed.sort_by_key(|file| file.path());
    changed.dedup_by_key(|file| file.path());
    for file in changed {
        diff.note(Kind::File, Action::Changed, || (file.path().display().to_string(), "it has other contents".into()));
    }
}

fn compare_tables(old: &KeptRows, new: &KeptRows, diff: &mut Diff) {
    for (name, after) in new.summaries() {
        let Some(before) = old.summary(name).filter(|before| *before != after) else { continue };
        let detail = if before.rows == after.rows {
            format!("other rows, still {}", after.rows)
        } else {
            format!("rows {} -> {}", before.rows, after.rows)
        };
        diff.note(Kind::Table, Action::Changed, || (describe(name), detail));
    }
}

fn describe(TableName { kind, file, group }: &TableName) -> String {
    let group = group.as_ref().map(|group| format!(", group {group}")).unwrap_or_default();
    format!("{} ({}{group})", file.display(), kind.key())
}

fn secret_files(config: &Config) -> impl Iterator<Item = &SecretFile> {
    config.access.files.iter().chain(config.keyring.files())
}
