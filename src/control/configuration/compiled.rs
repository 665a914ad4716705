//! A configuration that has passed every check.

use std::fmt;
use std::sync::Arc;

use super::text::Text;
use crate::config::{self, Admin, Document, Fault, Findings, KeptRows, Node, Provenance, Read};
use crate::control::secrets::{Access, Keyring};
use crate::control::store::Redis;
use crate::edge::{Border, Extensions, Stage};
use crate::records::Concealments;
use crate::routing::Table;
use crate::wire::Message;

/// A checked configuration, with its routes compiled.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) document: Arc<Document>,
    pub(crate) node: Node,
    pub(crate) table: Arc<Table>,
    pub(in crate::control) border: Option<Arc<Border>>,
    pub(in crate::control) extensions: Extensions,
    pub(in crate::control) redis: Option<Redis>,
    pub(in crate::control) access: Access,
    pub(in crate::control) keyring: Arc<Keyring>,
    pub(in crate::control) concealments: Concealments,
    pub(in crate::control) text: Text,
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
    /// The document is not a file, so `${env:NAME}` and `include` are refused, and paths are relative to the working
    /// directory.
    ///
    /// ```
    /// let error = ringroad::Config::parse("node: {host: dra.example.net, relm: example.net}").unwrap_err();
    /// assert_eq!(error.to_string(), "line 1: node.relm: unknown key; did you mean `realm`?");
    /// ```
    pub fn parse(document: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
        Config::read(document.as_ref(), Provenance::Elsewhere)
    }

    pub(crate) fn read(text: &[u8], provenance: Provenance) -> Result<Config, ConfigError> {
        Config::read_with(text, provenance, None)
    }

    pub(super) fn read_with(
        text: &[u8],
        provenance: Provenance,
        kept: Option<&KeptRows>,
    ) -> Result<Config, ConfigError> {
        let mut findings = Findings::default();
        let read = config::read_with(text, provenance, kept, &mut findings);
        let config = read.and_then(|Read { document, text_to_keep }| {
            if findings.is_full() {
                return None;
            }
            Config::compile(document, text_to_keep.as_ref().map_or(text, String::as_bytes), &mut findings)
        });
        let (faults, warnings) = findings.finish();
        match config {
            Some(config) if faults.is_empty() => Ok(Config { warnings, ..config }),
            _ => Err(ConfigError { faults }),
        }
    }

    fn compile(document: Document, text: &[u8], findings: &mut Findings) -> Option<Config> {
        let table = Table::compile(&document, findings);
        let access = Access::load(&document.admin, findings);
        let keyring = Keyring::load(&document, findings);
        let border = Border::compile(&document, findings);
        let redis = Redis::load(&document.bindings, findings);
        let concealments = Concealments::load(&document.privacy, findings);
        Some(Config {
            node: document.node.clone()?,
            document: Arc::new(document),
            table: Arc::new(table),
            border: border.map(Arc::new),
            extensions: Extensions::default(),
            redis,
            access,
            keyring: Arc::new(keyring),
            concealments,
            text: Text::new(text),
            warnings: Vec::new(),
        })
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

    /// Keeps the admin port as it runs, if the document says nothing of it.
    pub(in crate::control) fn inherit_admin(&mut self, admin: &Admin, access: &Access) {
        if self.document.admin == Admin::default() {
            Arc::make_mut(&mut self.document).admin = admin.clone();
            self.access = access.clone();
        }
    }

    /// The document with its included files, and with its variables as they are written.
    pub(crate) fn text_to_keep(&self) -> &[u8] {
        self.text.bytes()
    }

    /// The virtual router's name.
    pub(crate) fn id(&self) -> &str {
        self.node.id.as_deref().unwrap_or(self.node.host.as_str())
    }
}

impl ConfigError {
    pub(in crate::control) fn of(place: &str, problem: impl fmt::Display) -> ConfigError {
        ConfigError::at_each(&[place], problem)
    }

    pub(super) fn at_each(places: &[&str], problem: impl fmt::Display) -> ConfigError {
        ConfigError { faults: places.iter().map(|place| Fault::new(place, &problem)).collect() }
    }

    /// The faults, in the order of the document.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let lines: Vec<_> = self.faults.iter().map(Fault::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for ConfigError {}
