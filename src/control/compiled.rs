//! A configuration that has passed every check.

use std::fmt;
use std::sync::Arc;

use super::secrets::{Access, Keyring};
use super::store::Redis;
use crate::config::{self, Admin, Document, Fault, Findings, Node};
use crate::edge::{Border, Extensions, Stage};
use crate::routing::Table;
use crate::wire::Message;

/// A checked configuration, with its routes compiled.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) document: Arc<Document>,
    pub(crate) node: Node,
    pub(crate) table: Arc<Table>,
    pub(super) border: Option<Arc<Border>>,
    pub(super) extensions: Extensions,
    pub(super) redis: Option<Redis>,
    pub(super) access: Access,
    pub(super) keyring: Arc<Keyring>,
    warnings: Vec<Fault>,
}

/// Everything that is wrong with a configuration.
#[derive(Clone, Debug)]
pub struct ConfigError {
    faults: Vec<Fault>,
}

impl Config {
    /// Reads a JSON or YAML document, in the native or the DCR form, and the files that it names.
    ///
    /// ```
    /// let error = ringroad::Config::parse("node: {host: dra.example.net, relm: example.net}").unwrap_err();
    /// assert_eq!(error.to_string(), "line 1: node.relm: unknown key; did you mean `realm`?");
    /// ```
    pub fn parse(document: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
        let mut findings = Findings::default();
        let document = config::read(document.as_ref(), &mut findings);
        let config = document.and_then(|document| {
            let table = Arc::new(Table::compile(&document, &mut findings));
            let (access, keyring) =
                (Access::load(&document.admin, &mut findings), Arc::new(Keyring::load(&document, &mut findings)));
            let (border, extensions) = (Border::compile(&document, &mut findings).map(Arc::new), Extensions::default());
            Some(Config {
                border,
                extensions,
                redis: Redis::load(&document.bindings, &mut findings),

                node: document.node.clone()?,
                document: Arc::new(document),
                table,
                access,
                keyring,
                warnings: Vec::new(),
            })
        });
        let (faults, warnings) = findings.finish();
        config.filter(|_| faults.is_empty()).map(|config| Config { warnings, ..config }).ok_or(ConfigError { faults })
    }

    /// What is allowed but unwise.
    pub fn warnings(&self) -> &[Fault] {
        &self.warnings
    }

    /// Adds a proxy stage. `make` is called once on each worker. Stages see requests in the order in which they
    /// were added, and answers in the reverse. They stay when the router is given another configuration.
    ///
    /// `examples/proxy_stage.rs` has one.
    pub fn with_stage<S: Stage + 'static>(mut self, make: impl Fn() -> S + Send + Sync + 'static) -> Config {
        self.extensions.stages.push(Arc::new(move || Box::new(make())));
        self
    }

    /// Serves an application in the router itself: its requests whose Destination-Host is the router, and
    /// those with none for the router's realm. `make` is called once on each worker.
    ///
    /// The handler is given the request, and an answer to complete, which has the Session-Id, the router's
    /// names and Result-Code 2001. It must not block. `examples/local_application.rs` has one.
    pub fn with_application<H>(mut self, id: u32, make: impl Fn() -> H + Send + Sync + 'static) -> Config
    where
        H: FnMut(&Message, &mut Message) + 'static,
    {
        self.extensions.applications.push((id, Arc::new(move || Box::new(make()))));
        self
    }

    /// For a document that says nothing of the admin port.
    pub(super) fn keep_admin(&mut self, admin: Admin, access: Access) {
        (Arc::make_mut(&mut self.document).admin, self.access) = (admin, access);
    }

    /// The virtual router's name.
    pub(crate) fn id(&self) -> &str {
        self.node.id.as_deref().unwrap_or(self.node.host.as_str())
    }
}

impl ConfigError {
    pub(super) fn of(place: &str, problem: impl fmt::Display) -> ConfigError {
        ConfigError {
            faults: vec![Fault { place: place.into(), line: None, problem: problem.to_string(), suggestion: None }],
        }
    }

    /// Refuses these keys, if there are any, as ones that a running router cannot change.
    pub(super) fn check_fixed(keys: Vec<&str>) -> Result<(), ConfigError> {
        let refusal =
            |key| ConfigError::of(key, "cannot change while the router runs; keep it as it is, or restart").faults;
        if keys.is_empty() { Ok(()) } else { Err(ConfigError { faults: keys.into_iter().flat_map(refusal).collect() }) }
    }

    /// The faults, in the order of the document.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.faults.iter().map(Fault::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for ConfigError {}
