//! `send`, `serve`, `bench` and `decode`, and the options that they share.

pub mod bench;
pub mod decode;
pub mod send;
pub mod serve;
mod templates;

use std::path::{Path, PathBuf};

use super::Failure;
use crate::config::read_text;
use crate::dictionary::Dictionary;
use crate::endpoint::{Dra, Route, Transport, origin};
use crate::peer::Cause;
use crate::wire::{Name, Origin};

#[derive(clap::Args)]
struct Dictionaries {
    /// A Wireshark dictionary, or its folder, such as /usr/share/wireshark/diameter. May be repeated
    #[arg(long, value_name = "PATH", env = "RINGROAD_DICTIONARY")]
    dictionary: Vec<PathBuf>,
}

impl Dictionaries {
    fn load(&self) -> Result<Dictionary, Failure> {
        let mut dictionary = Dictionary::built_in().clone();
        for given in &self.dictionary {
            let path = if given.is_dir() { given.join("dictionary.xml") } else { given.clone() };
            let (folder, file) =
                (path.parent().unwrap_or(Path::new("")), path.file_name().unwrap_or_default().to_string_lossy());
            dictionary.add_wireshark(&file, |name| read_text(&folder.join(name))).map_err(Failure::Invalid)?;
        }
        Ok(dictionary)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Transport")]
struct Carrier {
    /// Use SCTP
    #[arg(long, conflicts_with = "certificate")]
    sctp: bool,
    /// Use mutual TLS, with this certificate
    #[arg(long, value_name = "FILE", requires_all = ["key", "ca"])]
    certificate: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
    /// The authorities that the other side's certificate must come from
    #[arg(long, value_name = "FILE", requires = "certificate")]
    ca: Option<PathBuf>,
}

impl Carrier {
    fn transport(&self) -> Transport {
        match (self.certificate.clone(), self.key.clone(), self.ca.clone()) {
            (Some(certificate), Some(key), Some(ca)) => Transport::Tls { certificate, key, ca },
            _ if self.sctp => Transport::Sctp,
            _ => Transport::Tcp,
        }
    }
}

/// Whom a client connects to, and as whom.
#[derive(clap::Args)]
struct Client {
    /// The agent or server
    #[arg(long, short, value_name = "ADDRESS", default_value = "127.0.0.1")]
    connect: String,
    /// The Origin-Host that it must have. Required with TLS
    #[arg(long, value_name = "HOST")]
    peer_host: Option<Name>,
    /// Our name
    #[arg(long, value_name = "HOST", default_value = "mme.example.net")]
    origin_host: Name,
    /// [default: our name less its first label]
    #[arg(long, value_name = "REALM")]
    origin_realm: Option<Name>,
    #[command(flatten)]
    carrier: Carrier,
}

impl Client {
    fn origin(&self) -> Result<Origin, Failure> {
        names(&self.origin_host, self.origin_realm.as_ref())
    }

    fn route(&self, application: u32) -> Result<Route, Failure> {
        if self.carrier.certificate.is_some() && self.peer_host.is_none() {
            return Err(Failure::Invalid(
                "with TLS, give --peer-host: the name that the other side's certificate must have".into(),
            ));
        }
        let mut dra = Dra::new(self.peer_host.as_ref().map_or("unknown", Name::as_str), &self.connect);
        dra.transport = self.carrier.transport();
        // Application 0 needs no announcing, but a CER must name some.
        let announced = if application == 0 { &serve::APPLICATIONS[..] } else { &[application] };
        dra.route(announced).map_err(|error| Failure::Invalid(error.to_string()))
    }

    fn check_peer(&self, host: &Name) -> Result<(), Cause> {
        if self.peer_host.as_ref().is_none_or(|wanted| wanted == host) {
            Ok(())
        } else {
            Err(Cause::WrongHost(host.clone()))
        }
    }
}

fn names(host: &Name, realm: Option<&Name>) -> Result<Origin, Failure> {
    let realm =
        realm.map_or_else(|| host.as_str().split_once('.').map_or(host.as_str(), |(_, realm)| realm), Name::as_str);
    origin(host.as_str(), realm).map_err(|error| Failure::Invalid(error.to_string()))
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
