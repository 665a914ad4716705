//! What an operator asks a router to run, and how that is made into a configuration.

use crate::config::Fault;
use crate::control::configuration::{Config, ConfigError, Restored, Source, restore};
use crate::control::handle::Handle;

pub enum Proposal {
    /// A document, or why it could not be received.
    Document(Result<Vec<u8>, String>),
    /// What the source holds now.
    Reload,
    /// The kept configuration with this number, or else the previous one.
    Rollback { to: Option<u64>, takes_present_rows: bool },
}

pub struct Compiled {
    pub config: Config,
    /// Its number, if it is a kept one.
    pub restores: Option<u64>,
    /// Besides those of the document.
    pub warnings: Vec<Fault>,
}

impl Proposal {
    /// `running` is absent while the router waits for its first configuration.
    pub(super) async fn compile(self, handle: &Handle, running: Option<Config>) -> Result<Compiled, ConfigError> {
        let handle = handle.clone();
        on_side_thread(move || {
            let mut compiled = self.read(&handle, running.as_ref())?;
            if let Some(running) = &running {
                compiled.config.inherit_admin(&running.document.admin, &running.access);
            }
            Ok(compiled)
        })
        .await?
    }

    fn read(self, handle: &Handle, running: Option<&Config>) -> Result<Compiled, ConfigError> {
        let refuse = |problem: String| ConfigError::of("", problem);
        let config = match self {
            Proposal::Document(document) => Config::parse(document.map_err(refuse)?)?,
            Proposal::Reload => read_again(handle.process_options().source.as_ref())?,
            Proposal::Rollback { to, takes_present_rows } => {
                let running = running.ok_or_else(|| refuse("the router has had no configuration".into()))?;
                let kept = handle.kept();
                let version = kept.find(to).map_err(refuse)?;
                let Restored { config, warnings } = restore(version, running, takes_present_rows)?;
                return Ok(Compiled { config, restores: Some(version.number()), warnings });
            }
        };
        Ok(Compiled { config, restores: None, warnings: Vec::new() })
    }
}

fn read_again(source: Option<&Source>) -> Result<Config, ConfigError> {
    let Some(source @ (Source::File(_) | Source::Url { .. })) = source else {
        let problem = "the configuration did not come from a file or a URL; send a new one with PUT /v1/config";
        return Err(ConfigError::of("", problem));
    };
    let document = source.read().map_err(|unread| ConfigError::of("", unread.problem))?;
    Config::read(&document, source.provenance())
}

pub async fn on_side_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, ConfigError> {
    tokio::task::spawn_blocking(work).await.map_err(|error| ConfigError::of("", error))
}
