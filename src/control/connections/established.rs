//! A transport connection that is known to be a peer's, on its way to a worker.

use std::io;
use std::net::IpAddr;

use super::dials::Dialled;
use super::facing::outward_addresses;
use crate::config::{Address, Peer};
use crate::control::peers::{Arrival, Remote};
use crate::control::secrets::Keyring;
use crate::peer::Security;
use crate::relay::Opened;
use crate::transport::tls::Session;
use crate::transport::{Connection, Socket};
use crate::wire::Name;

pub struct Established {
    connection: Connection,
    /// The entries of `connect` that led to it. Empty if it was accepted.
    dialled: Vec<Address>,
    /// `None` if it was dialled.
    arrival: Option<Arrival>,
    /// For Host-IP-Address.
    announced_addresses: Vec<IpAddr>,
    security: Security,
}

impl Established {
    pub fn accepted(
        connection: Connection,
        arrival: Arrival,
        announced_addresses: Vec<IpAddr>,
        security: Security,
    ) -> Established {
        Established { connection, dialled: Vec::new(), arrival: Some(arrival), announced_addresses, security }
    }

    /// Fails if the connection does not fit `peer`, which a reload may have changed during the dial.
    pub fn dialled(Dialled { connection, destination }: Dialled, peer: &Peer<Name>) -> io::Result<Established> {
        let security = match &peer.tls {
            None => Security::Clear,
            Some(tls) if tls.inband => Security::InBand,
            Some(_) => Security::Tls,
        };
        let is_listed = destination.iter().all(|address| peer.connect.contains(address));
        let has_tls = connection.certificates().is_some();
        let needs_tls = security == Security::Tls;
        if !is_listed || connection.transport != peer.transport || has_tls != needs_tls {
            return Err(io::Error::other("its settings changed meanwhile"));
        }
        let announced_addresses = if peer.trusted {
            connection.local_addresses.clone()
        } else {
            outward_addresses(&connection, peer.dials_from_wildcard())
        };
        Ok(Established { connection, dialled: destination, arrival: None, announced_addresses, security })
    }

    pub fn remote(&self) -> Remote {
        Remote { address: self.connection.remote, dialled: self.dialled.clone(), arrival: self.arrival }
    }

    /// What the worker is given. With in-band security, the socket has a TLS session to begin after the CEA.
    pub fn into_socket(self, serial: u64, peer: &Peer<Name>, keyring: &Keyring) -> io::Result<(Socket, Opened)> {
        let inband = match &peer.tls {
            Some(tls) if self.security == Security::InBand => {
                let credentials = keyring.get(tls)?;
                let is_client = !self.dialled.is_empty();
                Some(Session::dormant(&credentials, &peer.host, is_client)?)
            }
            _ => None,
        };
        let socket = self.connection.into_socket(inband)?;
        Ok((socket, Opened { socket: serial, local_addresses: self.announced_addresses, security: self.security }))
    }
}
