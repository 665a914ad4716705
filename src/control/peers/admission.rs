//! Decides whether a CER's sender may connect, and which of the peer's connections its socket is for.

use std::net::IpAddr;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;

use super::registry::Registry;
use crate::config::{Peer, Transport};
use crate::peer::{Capabilities, Offer, Profile, Security, Unacceptable, split_numbered_name};
use crate::relay::{AcceptedCer, ConnectionId};
use crate::transport::{Connection, tls};
use crate::wire::{Frame, Name};

/// What is known of the connection that a CER came on.
pub struct CerSource<'a> {
    pub source: IpAddr,
    pub local_addresses: &'a [IpAddr],
    pub transport: Transport,
    /// `None` without TLS.
    pub certificates: Option<&'a [CertificateDer<'static>]>,
}

pub struct Admitted {
    pub accepted_cer: AcceptedCer,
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

impl CerSource<'_> {
    pub fn on(connection: &Connection) -> CerSource<'_> {
        CerSource {
            source: connection.remote.ip(),
            local_addresses: &connection.local_addresses,
            transport: connection.transport,
            certificates: connection.certificates(),
        }
    }
}

impl Registry {
    pub fn admit<'a>(&mut self, cer: Frame<'a>, caller: &CerSource) -> Result<Admitted, Refused<'a>> {
        let refuse = |host: Option<&Name>, peer: Option<&Peer<Name>>, why| {
            let identity = self.identity();
            let offer = Offer {
                origin: &peer.map_or(identity.origin.clone(), |peer| identity.origin_for(peer, 0)),
                state_id: identity.state_id,
                vendor: 0,
                addresses: caller.local_addresses,
                peer,
                offers_tls: false,
            };
            let mut cea = Vec::new();
            offer.write_refusal(&mut cea, cer.header(), why);
            Refused { host: host.cloned(), why, cea }
        };
        let host = Capabilities::claimed_host(cer).map_err(|fault| refuse(None, None, fault.into()))?;
        let (peer, claimed_number) =
            self.settings_for(&host, caller.source).map_err(|why| refuse(Some(&host), None, why))?;
        let security = self.security_of(caller, &peer, &host).map_err(|why| refuse(Some(&host), None, why))?;
        let announced =
            Capabilities::read(cer, &peer, security).map_err(|why| refuse(Some(&host), Some(&peer), why))?;

        let known = self.active_profile(&peer.host).cloned();
        let is_new = known.is_none();
        if is_new && !self.has_room_for_transient() {
            return Err(refuse(Some(&host), Some(&peer), Unacceptable::TooManyPeers));
        }
        let profile = match known {
            Some(profile) => profile,
            None => self.insert(peer, true),
        };
        let number = match (claimed_number, self.get_mut(profile.id)) {
            (Some(number), _) => number,
            (None, Some(entry)) => entry.assign_connection(&announced),
            (None, None) => 0,
        };
        // Each connection needs its own pair of names. Where the peer does not number its name, we number ours.
        let numbers_own_name = profile.config.identity_per_connection && claimed_number.is_none();
        let accepted_cer = AcceptedCer {
            connection: ConnectionId { peer: profile.id, number },
            cer: cer.header(),
            announced,
            origin: self.identity().origin_for(&profile.config, if numbers_own_name { number } else { 0 }),
        };
        Ok(Admitted { accepted_cer, profile, security, is_new })
    }

    /// A certificate, if there is one, must name the Origin-Host (RFC 6733 §13.1).
    fn security_of(
        &self,
        caller: &CerSource,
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
        let is_trusted =
            peer.tls.as_ref().is_none_or(|tls| self.config.keyring.get(tls).is_ok_and(|own| own.admits(chain)));
        if is_named && is_trusted { Ok(Security::Tls) } else { Err(Unacceptable::WrongCertificate) }
    }

    /// The settings for `host`, and a connection's number if `host` is the numbered name of one.
    fn settings_for(&self, host: &Name, source: IpAddr) -> Result<(Peer<Name>, Option<u8>), Unacceptable<'static>> {
        if self.identity().is_named(host.as_ref()) {
            return Err(Unacceptable::UnknownPeer);
        }
        if self.active_profile(host).is_none()
            && let Some((number, plain)) = split_numbered_name(host.as_ref())
            && let Some(plain) = Name::new(plain)
            && let Ok(peer) = self.settings_for_plain(&plain, source)
            && peer.identity_per_connection
            && number < peer.connections
        {
            return Ok((peer, Some(number)));
        }
        Ok((self.settings_for_plain(host, source)?, None))
    }

    fn settings_for_plain(&self, host: &Name, source: IpAddr) -> Result<Peer<Name>, Unacceptable<'static>> {
        // A known peer is held to its own `from`: a broader `accept` entry must not let others take its name.
        if let Some(profile) = self.active_profile(host) {
            if !profile.config.admits_source(source) {
                return Err(Unacceptable::WrongSource);
            }
            return Ok(profile.config.clone());
        }
        let mut rules = self.config.document.accept.iter().filter(|rule| rule.host.matches(host.as_ref())).peekable();
        if rules.peek().is_none() {
            return Err(Unacceptable::UnknownPeer);
        }
        let rule = rules.find(|rule| rule.admits_source(source)).ok_or(Unacceptable::WrongSource)?;
        Ok(self.resolve(rule.for_host(host.clone())))
    }
}
