//! What a replay is given. `POST /v1/replay` takes these as lines of JSON: a `ReplayStart`, and then each `Captured`.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::capture::Packet;
use crate::control::observation::SHORTENED;
use crate::wire::codes::command;
use crate::wire::{HEADER_BYTES, Header, Name, flags};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReplayStart {
    /// The new configuration, as text.
    pub document: String,
    #[serde(default)]
    pub peers: Vec<NamedSender>,
}

/// An operator's word on who sent the requests from one address, or all of them.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct NamedSender {
    pub(super) address: Option<IpAddr>,
    pub(super) host: Name,
}

/// A message, with what its capture tells of it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Captured {
    #[serde(with = "hex")]
    hex: Vec<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    packet: Option<u64>,
    /// From and to.
    #[serde(skip_serializing_if = "Option::is_none")]
    ends: Option<(SocketAddr, SocketAddr)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    comment: Option<String>,
}

impl Captured {
    /// An answer other than a CEA is only counted, so its header is enough.
    pub fn new(bytes: &[u8], packet: Option<Packet>, comment: Option<&str>) -> Captured {
        let is_only_counted =
            |header: Header| !header.has(flags::REQUEST) && header.command != command::CAPABILITIES_EXCHANGE;
        let needed = if Header::read(bytes).is_some_and(is_only_counted) { &bytes[..HEADER_BYTES] } else { bytes };
        Captured {
            hex: needed.into(),
            packet: packet.map(|packet| packet.number),
            ends: packet.and_then(|packet| packet.ends),
            comment: comment.map(String::from),
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.hex
    }

    pub(super) fn packet(&self) -> Option<u64> {
        self.packet
    }

    pub(super) fn ends(&self) -> Option<(SocketAddr, SocketAddr)> {
        self.ends
    }

    pub(super) fn is_shortened(&self) -> bool {
        self.comment.as_ref().is_some_and(|comment| comment.ends_with(SHORTENED))
    }

    /// The client and the server in a comment of `ctl trace`, which begins with `CLIENT -> SERVER`.
    pub(super) fn traced_peers(&self) -> Option<(Name, Option<Name>)> {
        let (client, rest) = self.comment.as_ref()?.split_once(" -> ")?;
        let server = rest.split([':', '(']).next().unwrap_or_default().trim_end();
        let one_word = |text: &str| Name::new(text).filter(|_| !text.contains(' '));
        Some((one_word(client)?, one_word(server)))
    }
}

impl FromStr for NamedSender {
    type Err = String;

    fn from_str(text: &str) -> Result<NamedSender, String> {
        let Some((address, host)) = text.split_once('=') else {
            return Ok(NamedSender { address: None, host: text.parse()? });
        };
        let address = address.parse().map_err(|_| format!("{address:?} is not an IP address"))?;
        Ok(NamedSender { address: Some(address), host: host.parse()? })
    }
}

impl fmt::Display for NamedSender {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.address {
            Some(address) => write!(f, "{address}={}", self.host),
            None => self.host.fmt(f),
        }
    }
}

impl TryFrom<String> for NamedSender {
    type Error = String;

    fn try_from(text: String) -> Result<NamedSender, String> {
        text.parse()
    }
}

impl From<NamedSender> for String {
    fn from(sender: NamedSender) -> String {
        sender.to_string()
    }
}
