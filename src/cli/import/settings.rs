//! Reads the settings of freeDiameter.conf.

use std::collections::HashMap;
use std::net::IpAddr;

use super::notes::{Error, Notes, Place};
use super::tokens::{Token, Tokens};
use crate::config::Address;
use crate::wire::Name;

pub const MAX_PEERS: usize = 4000;
const MAX_ADDRESSES: usize = 64;
const MAX_SECONDS: i64 = 365 * 86_400;

/// A value, and where it is set.
#[derive(Clone)]
pub struct Written<T> {
    pub value: T,
    pub place: Place,
}

/// What may be said both of the node and of one peer.
#[derive(Clone, Default)]
pub struct Options {
    pub realm: Option<Name>,
    pub port: Option<u16>,
    pub reconnect_seconds: Option<u32>,
    pub watchdog_seconds: Option<u32>,
    pub no_ipv4: bool,
    pub no_ipv6: bool,
    pub no_tcp: bool,
    pub no_sctp: bool,
    pub prefers_tcp: bool,
    pub inband_tls: bool,
}

#[derive(Clone)]
pub struct ConnectPeer {
    pub host: Name,
    pub place: Place,
    pub addresses: Vec<String>,
    pub no_tls: bool,
    pub options: Options,
}

pub struct LoadExtension {
    /// In lower case, without its folder or `.fdx`.
    pub name: String,
    pub file: Option<String>,
    pub place: Place,
}

#[derive(Default)]
pub struct Settings {
    pub identity: Option<Name>,
    pub options: Options,
    pub tls_port: Option<Written<u16>>,
    pub sctp_streams: Option<Written<u16>>,
    pub listen_on: Vec<Written<IpAddr>>,
    pub no_relay: Option<Place>,
    /// The certificate's file and the key's.
    pub credentials: Option<Written<(String, String)>>,
    pub authorities: Vec<Written<String>>,
    pub peers: Vec<ConnectPeer>,
    pub extensions: Vec<LoadExtension>,
}

/// Settings of which the last one counts, in lower case.
const SINGLE: [&str; 8] = ["identity", "realm", "port", "secport", "sctp_streams", "tctimer", "twtimer", "tls_cred"];

impl Options {
    pub fn allows(&self, address: IpAddr) -> bool {
        if address.is_ipv4() { !self.no_ipv4 } else { !self.no_ipv6 }
    }

    /// A peer's options, with the node's flags.
    pub fn under(&self, node: &Options) -> Options {
        Options {
            no_ipv4: self.no_ipv4 || node.no_ipv4,
            no_ipv6: self.no_ipv6 || node.no_ipv6,
            no_tcp: self.no_tcp || node.no_tcp,
            no_sctp: self.no_sctp || node.no_sctp,
            prefers_tcp: self.prefers_tcp || node.prefers_tcp,
            inband_tls: self.inband_tls || node.inband_tls,
            ..self.clone()
        }
    }

    fn check(&self, place: &Place) -> Result<(), Error> {
        if self.no_tcp && self.no_sctp {
            return Err(place.error("No_TCP and No_SCTP together leave no transport"));
        }
        if self.no_ipv4 && self.no_ipv6 {
            return Err(place.error("No_IP and No_IPv6 together leave no address"));
        }
        Ok(())
    }

    /// Reads the rest of a setting that is not the node's or the peer's alone.
    fn read(&mut self, keyword: &str, tokens: &mut Tokens, notes: &mut Notes) -> Result<(), Error> {
        let place = tokens.place();
        // Zero stands for the default.
        let seconds = |tokens: &mut Tokens| tokens.assigned_number(0..=MAX_SECONDS).map(|n| (n > 0).then_some(n));
        match keyword.to_ascii_lowercase().as_str() {
            "realm" => self.realm = Some(assigned_name(tokens)?),
            "port" => self.port = Some(tokens.assigned_number(0..=65_535)?),
            "tctimer" => self.reconnect_seconds = seconds(tokens)?,
            "twtimer" => self.watchdog_seconds = seconds(tokens)?,
            "no_ip" => self.no_ipv4 = true,
            "no_ipv6" => self.no_ipv6 = true,
            "no_tcp" => self.no_tcp = true,
            "no_sctp" => self.no_sctp = true,
            "prefer_tcp" => self.prefers_tcp = true,
            "tls_old_method" => self.inband_tls = true,
            other => {
                tokens.skip_value()?;
                notes.add(&place, keyword, format_args!("not carried over: {}", why_not(other)));
            }
        }
        self.check(&place)
    }
}

fn why_not(keyword: &str) -> &'static str {
    match keyword {
        "appservthreads" | "threadsperserver" | "routinginthreads" | "routingoutthreads" => {
            "Ringroad runs a worker on each CPU, or on those in `cores.workers`"
        }
        "incomingqueuelimit" | "outgoingqueuelimit" | "localqueuelimit" => {
            "Ringroad has no such queues, and its own bounds are under `limits`"
        }
        "processingpeerspattern" | "processingpeersminimum" => "clients are admitted whether or not any server is up",
        "tls_crl" => "Ringroad does not check revocation, so a revoked certificate is accepted until it expires",
        "tls_prio" | "tls_dh_bits" | "tls_dh_file" => "Ringroad speaks TLS 1.2 and 1.3, with ciphers that are fixed",
        "routerecordinanswers" => "Ringroad adds no Route-Record to answers",
        _ => "freeDiameter 1.5 has no such setting in this place",
    }
}

fn assigned_name(tokens: &mut Tokens) -> Result<Name, Error> {
    tokens.assigned_text()?.parse().map_err(|problem: String| tokens.place().error(problem))
}

/// Notes a setting that a later one replaces.
fn note_replaced(seen: &mut HashMap<String, Place>, keyword: &str, place: &Place, notes: &mut Notes) {
    let key = keyword.to_ascii_lowercase();
    if SINGLE.contains(&key.as_str())
        && let Some(earlier) = seen.insert(key, place.clone())
    {
        notes.add(&earlier, keyword, format_args!("not carried over: it is set again at {place}"));
    }
}

pub fn read(tokens: &mut Tokens, notes: &mut Notes) -> Result<Settings, Error> {
    if tokens.peek().is_none() {
        return Err(tokens.place().error("the file has no settings"));
    }
    let mut settings = Settings::default();
    let mut seen = HashMap::new();
    while tokens.peek().is_some() {
        let keyword = tokens.word("a setting such as Identity")?;
        note_replaced(&mut seen, &keyword, &tokens.place(), notes);
        settings.read(&keyword, tokens, notes)?;
        tokens.expect(';')?;
    }
    for peer in &settings.peers {
        peer.options.under(&settings.options).check(&peer.place)?;
    }
    Ok(settings)
}

impl Settings {
    fn read(&mut self, keyword: &str, tokens: &mut Tokens, notes: &mut Notes) -> Result<(), Error> {
        let place = tokens.place();
        match keyword.to_ascii_lowercase().as_str() {
            "identity" => self.identity = Some(assigned_name(tokens)?),
            "secport" => self.tls_port = Some(Written { value: tokens.assigned_number(0..=65_535)?, place }),
            "sctp_streams" => self.sctp_streams = Some(Written { value: tokens.assigned_number(1..=65_535)?, place }),
            "listenon" => {
                let address = tokens.assigned_text()?.parse();
                let address = address.map_err(|_| place.error("ListenOn takes an IP address, with no port or zone"))?;
                if !self.listen_on.iter().any(|known| known.value == address) {
                    add_address(&mut self.listen_on, Written { value: address, place: place.clone() }, &place)?;
                }
            }
            "norelay" => self.no_relay = Some(place),
            "tls_cred" => {
                let certificate = tokens.assigned_text()?;
                tokens.expect(',')?;
                self.credentials = Some(Written { value: (certificate, tokens.text()?), place });
            }
            "tls_ca" => self.authorities.push(Written { value: tokens.assigned_text()?, place }),
            "loadextension" => self.extensions.push(read_extension(tokens)?),
            "connectpeer" => self.add_peer(read_peer(tokens, notes)?)?,
            _ => self.options.read(keyword, tokens, notes)?,
        }
        Ok(())
    }

    fn add_peer(&mut self, peer: ConnectPeer) -> Result<(), Error> {
        if let Some(first) = self.peers.iter().find(|other| other.host == peer.host) {
            return Err(peer.place.error(format_args!("{} already has a ConnectPeer, at {}", peer.host, first.place)));
        }
        if self.peers.len() == MAX_PEERS {
            return Err(too_many_peers(&peer.place));
        }
        self.peers.push(peer);
        Ok(())
    }
}

pub fn too_many_peers(place: &Place) -> Error {
    place.error(format_args!("more than the limit of {MAX_PEERS} peers are named"))
}

fn add_address<T>(addresses: &mut Vec<T>, address: T, place: &Place) -> Result<(), Error> {
    if addresses.len() == MAX_ADDRESSES {
        return Err(place.error(format_args!("there are more than the limit of {MAX_ADDRESSES} addresses")));
    }
    addresses.push(address);
    Ok(())
}

fn read_extension(tokens: &mut Tokens) -> Result<LoadExtension, Error> {
    let place = tokens.place();
    let path = tokens.assigned_text()?;
    let file_name = path.rsplit('/').next().unwrap_or_default();
    let name = file_name.split('.').next().unwrap_or_default().to_ascii_lowercase();
    let file = if tokens.skip(':') { Some(tokens.text()?) } else { None };
    Ok(LoadExtension { name, file, place })
}

fn read_peer(tokens: &mut Tokens, notes: &mut Notes) -> Result<ConnectPeer, Error> {
    let place = tokens.place();
    let host = assigned_name(tokens)?;
    let mut peer = ConnectPeer { host, place, addresses: Vec::new(), no_tls: false, options: Options::default() };
    if !tokens.skip('{') {
        return Ok(peer);
    }
    let mut seen = HashMap::new();
    while !tokens.skip('}') {
        let keyword = match tokens.take() {
            Some(Token::Word(word)) if !word.eq_ignore_ascii_case("ConnectPeer") => word,
            other => return Err(tokens.unexpected(&format!("the `}}` that ends {}", peer.host), other)),
        };
        let place = tokens.place();
        note_replaced(&mut seen, &keyword, &place, notes);
        match keyword.to_ascii_lowercase().as_str() {
            "no_tls" => peer.no_tls = true,
            "connectto" => {
                let Ok(Address { host, port: None }) = tokens.assigned_text()?.parse() else {
                    return Err(place.error("ConnectTo takes an IP address or a host name, with no port or zone"));
                };
                if !peer.addresses.contains(&host) {
                    add_address(&mut peer.addresses, host, &place)?;
                }
            }
            _ => peer.options.read(&keyword, tokens, notes)?,
        }
        if peer.options.port == Some(0) {
            return Err(place.error("port 0 cannot be dialled"));
        }
        tokens.expect(';')?;
    }
    Ok(peer)
}
