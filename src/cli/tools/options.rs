//! The options that the tools share.

use std::path::{Path, PathBuf};

use crate::cli::failure::Failure;
use crate::config::read_text;
use crate::dictionary::Dictionary;
use crate::endpoint::{Dialler, Dra, Transport, origin};
use crate::peer::Cause;
use crate::wire::codes::application;
use crate::wire::{Name, Origin};

/// Those of an HSS, an EIR and a PCRF.
pub const APPLICATIONS: [u32; 4] = [application::S6A, application::S13, application::GX, application::RX];

#[derive(clap::Args)]
pub struct Dictionaries {
    /// Learn more AVPs from a Wireshark dictionary, or its folder, such as /usr/share/wireshark/diameter. May be repeated
    #[arg(long, value_name = "PATH", env = "RINGROAD_DICTIONARY")]
    dictionary: Vec<PathBuf>,
}

impl Dictionaries {
    pub fn load(&self) -> Result<Dictionary, Failure> {
        let mut dictionary = Dictionary::built_in().clone();
        for given in &self.dictionary {
            let path = if given.is_dir() { given.join("dictionary.xml") } else { given.clone() };
            let folder = path.parent().unwrap_or(Path::new(""));
            let file = path.file_name().unwrap_or_default().to_string_lossy();
            dictionary.add_wireshark(&file, |name| read_text(&folder.join(name))).map_err(Failure::Invalid)?;
        }
        Ok(dictionary)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Transport")]
pub struct TransportOptions {
    /// Use SCTP instead of TCP
    #[arg(long, conflicts_with = "certificate")]
    sctp: bool,
    /// Use TLS, and show this certificate, in PEM. The other side must show one too
    #[arg(long, value_name = "FILE", requires_all = ["key", "ca"])]
    certificate: Option<PathBuf>,
    /// The private key of that certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
    /// The certificate authorities that the other side's certificate must come from, in PEM
    #[arg(long, value_name = "FILE", requires = "certificate")]
    ca: Option<PathBuf>,
}

impl TransportOptions {
    pub fn to_transport(&self) -> Transport {
        match (self.certificate.clone(), self.key.clone(), self.ca.clone()) {
            (Some(certificate), Some(key), Some(ca)) => Transport::Tls { certificate, key, ca },
            _ if self.sctp => Transport::Sctp,
            _ => Transport::Tcp,
        }
    }

    pub fn dialler(&self, address: &str, peer_host: Option<&Name>, applications: &[u32]) -> Result<Dialler, Failure> {
        if self.certificate.is_some() && peer_host.is_none() {
            return Err(Failure::Invalid(
                "with TLS, give --peer-host: the name that the other side's certificate must have".into(),
            ));
        }
        let mut dra = Dra::new(peer_host.map_or("unknown", Name::as_str), address);
        dra.transport = self.to_transport();
        Dialler::new(&dra, applications).map_err(|error| Failure::Invalid(error.to_string()))
    }
}

/// Whom a client connects to, and as whom.
#[derive(clap::Args)]
pub struct Client {
    /// The router or server to dial, as HOST or HOST:PORT. Without a port it is 3868, or 5868 with TLS
    #[arg(long, short, value_name = "ADDRESS", default_value = "127.0.0.1")]
    pub connect: String,
    /// The Origin-Host that the other side must have. Required with TLS
    #[arg(long, value_name = "HOST")]
    peer_host: Option<Name>,
    /// Our Origin-Host
    #[arg(long, value_name = "HOST", default_value = "mme.example.net")]
    origin_host: Name,
    /// Our Origin-Realm [default: what follows the first dot of our Origin-Host]
    #[arg(long, value_name = "REALM")]
    origin_realm: Option<Name>,
    #[command(flatten)]
    transport: TransportOptions,
}

impl Client {
    pub fn origin(&self) -> Result<Origin, Failure> {
        own_origin(&self.origin_host, self.origin_realm.as_ref())
    }

    pub fn dialler(&self, application: u32) -> Result<Dialler, Failure> {
        // Application 0 needs no announcing, but a CER must name some.
        let announced = if application == 0 { &APPLICATIONS[..] } else { &[application] };
        self.transport.dialler(&self.connect, self.peer_host.as_ref(), announced)
    }

    pub fn check_peer(&self, host: &Name) -> Result<(), Cause> {
        if self.peer_host.as_ref().is_none_or(|wanted| wanted == host) {
            Ok(())
        } else {
            Err(Cause::WrongHost(host.clone()))
        }
    }
}

pub fn own_origin(host: &Name, realm: Option<&Name>) -> Result<Origin, Failure> {
    let parent = host.as_str().split_once('.').map_or(host.as_str(), |(_, parent)| parent);
    let realm = realm.map_or(parent, Name::as_str);
    origin(host.as_str(), realm).map_err(|error| Failure::Invalid(error.to_string()))
}

pub fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
