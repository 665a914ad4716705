//! The kinds of value that keys take. An error's text is the problem, then `; `, then a suggestion.

mod pattern;
mod pattern_map;
mod wildcard;

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;

pub use self::pattern::Pattern;
pub use self::pattern_map::{PatternMap, Wildcards};
use super::scalar::written_as_text;
use crate::dictionary::{self, nearest};
use crate::wire::{self, Name, Outcome, Plmn, is_domain_name};

written_as_text!(Name, "a host name or realm", "string");
written_as_text!(Pattern, "a name, or a pattern such as *.example.net or mme*.example.net", "string");
written_as_text!(Span, "a duration such as 200ms, 5s or 5m", "string");
written_as_text!(Address, "an address or host name, with an optional port", "string");
written_as_text!(Network, "an address or a range such as 10.1.0.0/16", "string");
written_as_text!(Uri, "a Diameter URI such as aaa://hss.example.net:3868", "string");
written_as_text!(Plmn, "a network's MCC and MNC, such as 001-01", "string");
written_as_text!(Outcome, "a Result-Code, or one such as experimental_5001", ["string", "integer"]);
written_as_text!(Application, "an application's name or number", ["string", "integer"]);

impl FromStr for Name {
    type Err = String;

    fn from_str(text: &str) -> Result<Name, String> {
        if text.contains('*') {
            return Err(format!("`{text}` is a pattern, but a host name or realm is needed here; write each in full"));
        }
        Name::new(text).filter(|name| is_domain_name(name.as_ref())).ok_or_else(|| {
            format!("`{text}` is not a host name or realm; use up to 255 ASCII letters, digits, hyphens and dots")
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span(pub Duration);

impl Span {
    const LONGEST: Duration = Duration::from_secs(366 * 86_400);
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Span, String> {
        // In lower case, because `5M` would be five months.
        match humantime::parse_duration(&text.to_ascii_lowercase()) {
            Ok(duration) if duration <= Span::LONGEST => Ok(Span(duration)),
            Ok(_) => Err(format!("`{text}` is too long; give at most a year")),
            Err(_) => Err(format!("`{text}` is not a duration; write a number and a unit, such as 200ms, 5s or 5m")),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

/// An IP address or a DNS name, and perhaps a port.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub host: String,
    pub port: Option<u16>,
}

impl Address {
    /// RFC 6733 §2.1.
    pub const DIAMETER_PORT: u16 = 3868;
    /// RFC 6733 §11.4. Its §2.1 misprints it.
    pub const TLS_PORT: u16 = 5868;

    pub fn default_port(is_secure: bool) -> u16 {
        if is_secure { Self::TLS_PORT } else { Self::DIAMETER_PORT }
    }

    /// `None` for a DNS name.
    pub fn to_socket_address(&self, default_port: u16) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.parse().ok()?, self.port.unwrap_or(default_port)))
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Address {
        Address { host: address.ip().to_string(), port: Some(address.port()) }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Address, String> {
        let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
        if let Ok(ip) = bare.parse::<IpAddr>() {
            return Ok(Address { host: ip.to_string(), port: None });
        }
        if let Ok(socket) = text.parse::<SocketAddr>() {
            return Ok(socket.into());
        }
        let (host, port) = match text.split_once(':') {
            Some((host, port)) => (host, Some(port)),
            None => (text, None),
        };
        let is_numeric = host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        let is_name = host.parse::<Name>().is_ok() && !is_numeric;
        match port.map(str::parse).transpose() {
            Ok(port) if is_name => Ok(Address { host: host.into(), port }),
            _ => Err(format!("`{text}` is not an address; write it as 10.0.0.1:3868, [::1]:3868 or hss.example.net")),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.port {
            Some(port) if self.host.contains(':') => write!(f, "[{}]:{port}", self.host),
            Some(port) => write!(f, "{}:{port}", self.host),
            None => f.write_str(&self.host),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uri(String);

impl FromStr for Uri {
    type Err = String;

    fn from_str(text: &str) -> Result<Uri, String> {
        if wire::Uri::read(text.as_bytes()).is_none() {
            return Err(format!("`{text}` is not a Diameter URI; write it as aaa://hss.example.net:3868"));
        }
        Ok(Uri(text.into()))
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network(pub IpNet);

impl Network {
    pub fn any_holds(ranges: &[Network], address: IpAddr) -> bool {
        ranges.iter().any(|range| range.0.contains(&address.to_canonical()))
    }
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Network, String> {
        if let Ok(range) = text.parse() {
            return Ok(Network(range));
        }
        match text.parse::<IpAddr>() {
            Ok(address) => Ok(Network(address.into())),
            Err(_) => Err(format!("`{text}` is not an address range; write it as 10.1.0.0/16")),
        }
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Application(pub u32);

impl FromStr for Application {
    type Err = String;

    fn from_str(text: &str) -> Result<Application, String> {
        number_of(text, dictionary::applications(), "application", u32::MAX).map(Application)
    }
}

impl fmt::Display for Application {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match dictionary::application_name(self.0) {
            Some(name) => f.write_str(name),
            None => write!(f, "{}", self.0),
        }
    }
}

pub(super) fn number_of(
    text: &str,
    names: impl Iterator<Item = (&'static str, u32)> + Clone,
    kind: &str,
    max: u32,
) -> Result<u32, String> {
    if let Ok(number) = text.parse::<u32>()
        && number <= max
    {
        return Ok(number);
    }
    if let Some((_, number)) = names.clone().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
        return Ok(number);
    }
    match nearest(text, names.map(|(name, _)| name)) {
        Some(meant) => Err(format!("unknown {kind} `{text}`; did you mean `{meant}`?")),
        None => Err(format!("unknown {kind} `{text}`; give its number, at most {max}")),
    }
}
