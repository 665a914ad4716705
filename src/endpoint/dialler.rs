//! Opens connections to one peer.

use std::sync::Arc;
use std::time::Duration;

use super::channel::{Channel, LocalNode, MESSAGE_BYTES};
use super::options::{Dra, SetupError, advertising};
use crate::config::{Address, List, Peer};
use crate::peer::{Capabilities, Cause};
use crate::transport::Dialling;
use crate::transport::tls::Credentials;
use crate::wire::{Frame, Name, flags};

/// A peer's settings, checked and loaded.
#[derive(Clone)]
pub struct Dialler {
    peer: Peer<Name>,
    tls: Option<Arc<Credentials>>,
}

/// A connection whose CEA has come.
pub(super) struct Opened {
    pub channel: Channel,
    pub capabilities: Capabilities,
    /// The requests that were read together with the CEA.
    pub early: Vec<Vec<u8>>,
}

impl Dialler {
    pub fn new(dra: &Dra, applications: &[u32]) -> Result<Dialler, SetupError> {
        let connect: Result<Vec<Address>, _> = dra.addresses.iter().map(|address| address.parse()).collect();
        let connect = connect.map_err(SetupError)?;
        if connect.is_empty() || applications.is_empty() {
            return Err(SetupError(format!("{} needs an address, and an application", dra.host)));
        }
        let tls = dra.transport.credentials()?;
        let host = dra.host.parse().map_err(SetupError)?;
        let transport = dra.transport.protocol();
        let peer = Peer { connect: List(connect), transport, ..advertising(host, applications) };
        Ok(Dialler { peer, tls })
    }

    pub(super) fn peer(&self) -> &Peer<Name> {
        &self.peer
    }

    /// `destination` is a position in `Peer::destinations`.
    pub(super) async fn dial(&self, destination: usize, timeout: Duration) -> Result<Channel, Cause> {
        let dialling = Dialling {
            peer: &self.peer,
            destination: self.peer.destinations().nth(destination).unwrap_or_default(),
            tls: self.tls.as_deref(),
            timeout,
            message_bytes: MESSAGE_BYTES,
        };
        let connection = dialling.dial().await.map_err(|error| Cause::Unreachable(error.to_string()))?;
        Ok(Channel::new(connection))
    }

    /// Dials once, and exchanges capabilities with whoever answers.
    pub async fn open(&self, local: &LocalNode, timeout: Duration) -> Result<(Channel, Capabilities), Cause> {
        let Opened { mut channel, capabilities, early } = self.open_to_serve(local, None, timeout).await?;
        for request in early.iter().filter_map(|request| Frame::new(request)) {
            Channel::answer_base(request, &local.origin, &mut channel.output);
        }
        Ok((channel, capabilities))
    }

    /// The same, but it leaves every request to the caller. With `host`, the CEA must be from that.
    pub(super) async fn open_to_serve(
        &self,
        local: &LocalNode,
        host: Option<&Name>,
        timeout: Duration,
    ) -> Result<Opened, Cause> {
        let mut channel = self.dial(0, timeout).await?;
        let offer = local.offer(&self.peer, &channel.connection);
        offer.write_cer(&mut channel.output, fastrand::u32(..));
        let opened = tokio::time::timeout(timeout, self.read_cea(channel)).await.unwrap_or(Err(Cause::NoCea))?;
        if host.is_some_and(|host| *host != opened.capabilities.host) {
            return Err(Cause::WrongHost(opened.capabilities.host));
        }
        Ok(opened)
    }

    async fn read_cea(&self, mut channel: Channel) -> Result<Opened, Cause> {
        let security = channel.security();
        let mut early = Vec::new();
        loop {
            let mut cea = None;
            let take = |frame: Frame, _: &mut Vec<u8>| {
                if cea.is_none() {
                    cea = Some(Capabilities::read_cea(frame, &self.peer, security));
                } else if frame.header().has(flags::REQUEST) {
                    early.push(frame.bytes().to_vec());
                }
            };
            channel.exchange(&mut [0; 4096], take).await?;
            if let Some(cea) = cea {
                return Ok(Opened { channel, capabilities: cea?, early });
            }
        }
    }
}
