//! What an operator is told of a change. A dry run and the change itself are told by the same code.

use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value, json};
use tracing::{info, warn};

use super::proposal::Compiled;
use crate::config::Fault;
use crate::control::configuration::{Config, ConfigError};
use crate::control::diff::{Change, Diff};
use crate::control::peers::Changes;

#[derive(Serialize)]
pub struct Report {
    applied: bool,
    /// The number under which it is kept. A dry run has one only for a rollback.
    configuration: Option<u64>,
    #[serde(flatten)]
    diff: Diff,
    peers: Changes,
    warnings: Vec<Fault>,
}

impl Report {
    /// `old` is absent for a router's first configuration. It is not for the control core's loop.
    pub(super) fn new(old: Option<&Config>, new: &Compiled, peers: Changes) -> Result<Report, ConfigError> {
        let config = &new.config;
        let mut diff = match old {
            Some(old) => Diff::between(old, config),
            None => {
                let node = json!({"host": config.node.host, "realm": config.node.realm});
                let mut empty = Config::parse(json!({"node": node, "listen": []}).to_string())?;
                Arc::make_mut(&mut empty.document).node = Some(config.node.clone());
                Diff::of_first(&empty, config)
            }
        };
        diff.note_dropped(&peers.dropped);
        let mut warnings = [config.warnings(), &new.warnings].concat();
        if old.is_some_and(|old| config.keyring.lacks_hiding_key_of(&old.keyring)) {
            let problem = "the key that has hidden names until now is gone, so the pseudonyms that partners hold cannot \
                           be revealed; keep it in the key file, after the new one";
            warnings.push(Fault::new("edge.hide", problem));
        }
        Ok(Report { applied: false, configuration: new.restores, diff, peers, warnings })
    }

    /// The body of the reply to a change.
    pub fn reply(outcome: &Result<Report, ConfigError>) -> Value {
        match outcome {
            Ok(report) => json!(report),
            Err(error) => json!({"error": error.to_string(), "faults": error.faults()}),
        }
    }

    pub(super) fn diff(&self) -> &Diff {
        &self.diff
    }

    pub(super) fn warn(&mut self, warning: Fault) {
        self.warnings.push(warning);
    }

    pub(super) fn applied_as(self, number: u64) -> Report {
        Report { applied: true, configuration: Some(number), ..self }
    }

    /// The line that says that it was applied comes last, so that whoever sees it has the others.
    pub(super) fn log(&self, config: &Config, by: &str) {
        let router = config.id();
        let concealment = &config.concealments.log;
        let configuration = self.configuration;
        for warning in &self.warnings {
            warn!(router, "{}", concealment.long_numbers(&warning.to_string()));
        }
        for Change { kind, action, name, detail } in self.diff.listed() {
            let name = &*concealment.long_numbers(name);
            let detail = &*concealment.long_numbers(detail);
            info!(router, configuration, kind = kind.label(), action = action.label(), name, detail, "a change");
        }
        info!(
            router,
            by,
            added = self.peers.added.len(),
            changed = self.peers.changed.len(),
            reconnected = self.peers.reconnected.len(),
            removed = self.peers.removed.len(),
            configuration,
            summary = self.diff.summary(),
            omitted = self.diff.omitted(),
            "applied a configuration"
        );
    }
}
