//! Decides whether a CER's sender may connect, and which of its lanes the connection is for.

use std::net::IpAddr;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;

use super::registry::{Entry, Registry};
use crate::config::{Peer, Transport};
use crate::peer::{Capabilities, Offer, Profile, Security, Status, Unacceptable, split_numbered_name};
use crate::relay::{AcceptedCer, ConnectionId};
use crate::transport::tls;
use crate::wire::{Frame, Name};

/// What is known of the connection that a CER came on.
pub struct Caller<'a> {
    pub source: IpAddr,
    pub local_addresses: &'a [IpAddr],
    pub transport: Transport,
    /// `None` without TLS.
    pub certificates: Option<&'a [CertificateDer<'static>]>,
}

pub struct Admitted {
    pub arrival: AcceptedCer,
    pub profile: Arc<Profile>,
    pub security: Security,
    /// The workers have not heard of this peer yet.
    pub is_new: bool,
}

pub struct Refused<'a> {
    pub host: Option<Name>,
    pub why: Unacceptable<'a>,
    pub cea: Vec<u8>,
}

impl Registry {
    pub fn admit<'a>(&mut self, cer: Frame<'a>, caller: &Caller) -> Result<Admitted, Refused<'a>> {
        let refuse = |host: Option<&Name>, peer, why| {
            let (origin, state_id, mut cea) = (&self.identity.origin, self.identity.state_id, Vec::new());
            Offer { origin, state_id, vendor: 0, addresses: caller.local_addresses, peer, offers_tls: false }
                .write_refusal(&mut cea, cer.header(), why);
            Refused { host: host.cloned(), why, cea }
        };
        let host = Capabilities::claimed_host(cer).map_err(|fault| refuse(None, None, fault.into()))?;
        let (peer, claimed_lane) =
            self.settings_for(&host, caller.source).map_err(|why| refuse(Some(&host), None, why))?;
        let security = self.security_of(caller, &peer, &host).map_err(|why| refuse(Some(&host), None, why))?;
        let announced =
            Capabilities::read(cer, &peer, security).map_err(|why| refuse(Some(&host), Some(&peer), why))?;

        let known = self.known(&peer.host).map(|entry| entry.profile.clone());
        let is_new = known.is_none();
        let profile = known.unwrap_or_else(|| self.enter(peer, true));
        let number = claimed_lane.or_else(|| self.get_mut(profile.id).map(Entry::lane_for_newcomer)).unwrap_or(0);
        // Each connection needs its own pair of names. Where the peer does not number its name, we number ours.
        let numbered = profile.config.identity_per_connection && claimed_lane.is_none();
        let arrival = AcceptedCer {
            connection: ConnectionId { peer: profile.id, number },
            cer: cer.header(),
            announced,
            origin: self.identity.numbered(if numbered { number } else { 0 }),
        };
        Ok(Admitted { arrival, profile, security, is_new })
    }

    /// A certificate, if there is one, must name the Origin-Host (RFC 6733 §13.1).
    fn security_of(
        &self,
        caller: &Caller,
        peer: &Peer<Name>,
        claimed: &Name,
    ) -> Result<Security, Unacceptable<'static>> {
        if peer.transport == Transport::Sctp && caller.transport != Transport::Sctp {
            return Err(Unacceptable::WrongTransport);
        }
        let Some(chain) = caller.certificates else {
            let is_inband = peer.tls.as_ref().is_some_and(|tls| tls.inband) && caller.transport == Transport::Tcp;
            return Ok(if is_inband { Security::InBand } else { Security::Clear });
        };
        let is_named = chain.first().is_none_or(|own| tls::names(own, claimed) || tls::names(own, &peer.host));
        let is_vouched_for =
            peer.tls.as_ref().is_none_or(|tls| self.config.keyring.get(tls).is_ok_and(|own| own.admits(chain)));
        if is_named && is_vouched_for { Ok(Security::Tls) } else { Err(Unacceptable::WrongCertificate) }
    }

    fn known(&self, host: &Name) -> Option<&Entry> {
        self.named(host.as_ref()).filter(|entry| !entry.profile.is_retired())
    }

    /// The settings for `host`, and its lane if `host` is the numbered name of one connection.
    fn settings_for(&self, host: &Name, source: IpAddr) -> Result<(Peer<Name>, Option<u8>), Unacceptable<'static>> {
        if self.identity.is_named(host.as_ref()) {
            return Err(Unacceptable::UnknownPeer);
        }
        let numbered = split_numbered_name(host.as_ref()).filter(|_| self.known(host).is_none());
        if let Some((lane, plain)) = numbered
            && let Some(Ok(peer)) = Name::new(plain).map(|plain| self.settings_for_plain(&plain, source))
            && peer.identity_per_connection
            && lane < peer.connections
        {
            return Ok((peer, Some(lane)));
        }
        Ok((self.settings_for_plain(host, source)?, None))
    }

    fn settings_for_plain(&self, host: &Name, source: IpAddr) -> Result<Peer<Name>, Unacceptable<'static>> {
        // A known peer is held to its own `from`: a broader `accept` entry must not let others take its name.
        if let Some(Entry { profile, .. }) = self.known(host) {
            return profile
                .config
                .admits_source(source)
                .then(|| profile.config.clone())
                .ok_or(Unacceptable::WrongSource);
        }
        let mut rules = self.config.document.accept.iter().filter(|rule| rule.host.matches(host.as_ref())).peekable();
        rules.peek().ok_or(Unacceptable::UnknownPeer)?;
        let rule = rules.find(|rule| rule.admits_source(source)).ok_or(Unacceptable::WrongSource)?;
        self.has_room_for_transient().then(|| rule.for_host(host.clone())).ok_or(Unacceptable::TooManyPeers)
    }
}

impl Entry {
    /// A free lane, or else one that is not open. If all are, each is contested in turn,
    /// so that a peer that restarted unnoticed gets all its lanes back.
    fn lane_for_newcomer(&mut self) -> u8 {
        let lanes = &self.lanes[..self.profile.config.connections.into()];
        let free = lanes.iter().position(|lane| lane.sockets.is_empty());
        let unsettled = || {
            lanes
                .iter()
                .position(|lane| lane.sockets.len() == 1 && !matches!(lane.state.status, Status::Open | Status::Reopen))
        };
        free.or_else(unsettled).map(|number| number as u8).unwrap_or_else(|| {
            self.last_contested = (self.last_contested + 1) % self.profile.config.connections;
            self.last_contested
        })
    }
}
