//! Decides whether a CER's sender may connect, and which of the peer's connections its socket is for.

use std::sync::Arc;

use super::arrival::Arrival;
use super::cer_source::CerSource;
use super::refusal::Refused;
use super::registry::Registry;
use crate::config::{Pattern, Peer, Transport};
use crate::peer::{Capabilities, Profile, Security, Unacceptable, split_numbered_name};
use crate::relay::{AcceptedCer, ConnectionId};
use crate::transport::tls;
use crate::wire::{Frame, Name};

pub struct Admitted {
    pub accepted_cer: AcceptedCer,
    pub profile: Arc<Profile>,
    pub security: Security,
    /// The workers have not heard of this peer yet.
    pub is_new: bool,
}

impl Registry {
    pub fn admit<'a>(&mut self, cer: Frame<'a>, caller: &CerSource) -> Result<Admitted, Refused<'a>> {
        let refuse = |host: Option<&Name>, peer: Option<&Peer<Name>>, why| {
            let cea = match peer {
                Some(peer) => self.refuse_peer(cer.header(), caller, peer, why),
                None => self.refuse_stranger(cer.header(), caller, why),
            };
            Refused { host: host.cloned(), why, cea }
        };
        let host = Capabilities::claimed_host(cer).map_err(|fault| refuse(None, None, fault.into()))?;
        let (peer, claimed_number) =
            self.settings_for(&host, &[caller.arrival]).map_err(|why| refuse(Some(&host), None, why))?;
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

    /// The settings that a CER from `host` would be admitted under. With no `arrivals`, only its name counts.
    pub fn settings_if_connected(
        &self,
        host: &Name,
        arrivals: &[Arrival],
    ) -> Result<Peer<Name>, Unacceptable<'static>> {
        self.settings_for(host, arrivals).map(|(peer, _)| peer)
    }

    /// A certificate, if there is one, must name the Origin-Host (RFC 6733 §13.1).
    fn security_of(
        &self,
        caller: &CerSource,
        peer: &Peer<Name>,
        claimed: &Name,
    ) -> Result<Security, Unacceptable<'static>> {
        let transport = caller.arrival.transport();
        if peer.transport == Transport::Sctp && transport != Transport::Sctp {
            return Err(Unacceptable::WrongTransport);
        }
        let Some(chain) = caller.certificates else {
            let is_inband = peer.tls.as_ref().is_some_and(|tls| tls.inband) && transport == Transport::Tcp;
            // 5017, or a complaint about the rest of the CER, would show that the name exists.
            if peer.tls.is_some() && !is_inband && self.sides().may_be_outside(&caller.arrival) {
                return Err(Unacceptable::ClearFromOutside);
            }
            return Ok(if is_inband { Security::InBand } else { Security::Clear });
        };
        let is_named = chain.first().is_none_or(|own| tls::names(own, claimed) || tls::names(own, &peer.host));
        let is_trusted =
            peer.tls.as_ref().is_none_or(|tls| self.config.keyring.get(tls).is_ok_and(|own| own.admits(chain)));
        if is_named && is_trusted { Ok(Security::Tls) } else { Err(Unacceptable::WrongCertificate) }
    }

    /// The settings for `host`, and a connection's number if `host` is the numbered name of one.
    fn settings_for(
        &self,
        host: &Name,
        arrivals: &[Arrival],
    ) -> Result<(Peer<Name>, Option<u8>), Unacceptable<'static>> {
        if self.identity().is_named(host.as_ref()) {
            return Err(Unacceptable::UnknownPeer);
        }
        if self.active_profile(host).is_none()
            && let Some((number, plain)) = split_numbered_name(host.as_ref())
            && let Some(plain) = Name::new(plain)
            && let Ok(peer) = self.settings_for_plain(&plain, arrivals)
            && peer.identity_per_connection
            && number < peer.connections
        {
            return Ok((peer, Some(number)));
        }
        Ok((self.settings_for_plain(host, arrivals)?, None))
    }

    fn settings_for_plain(&self, host: &Name, arrivals: &[Arrival]) -> Result<Peer<Name>, Unacceptable<'static>> {
        // A known peer is held to its own entry: a broader one in `accept` must not let others take its name.
        if let Some(profile) = self.active_profile(host) {
            arrivals.iter().try_for_each(|arrival| self.check_arrival(&profile.config, arrival))?;
            return Ok(profile.config.clone());
        }
        let rule = self.accept_entry_for(host, arrivals)?;
        Ok(self.resolve(rule.for_host(host.clone())))
    }

    /// The first entry of `accept` that admits `host` on all these connections.
    pub(super) fn accept_entry_for(
        &self,
        host: &Name,
        arrivals: &[Arrival],
    ) -> Result<&Peer<Pattern>, Unacceptable<'static>> {
        let mut refusal = Unacceptable::UnknownPeer;
        for rule in self.config.document.accept.iter().filter(|rule| rule.host.matches(host.as_ref())) {
            match arrivals.iter().try_for_each(|arrival| self.check_arrival(rule, arrival)) {
                Ok(()) if rule.trusted || !self.home_names().is_withheld(host, &rule.host) => return Ok(rule),
                Ok(()) => refusal = Unacceptable::HomeName,
                // An entry for other addresses says least about what happened.
                Err(Unacceptable::WrongSource) if refusal != Unacceptable::UnknownPeer => {}
                Err(why) => refusal = why,
            }
        }
        Err(refusal)
    }

    fn check_arrival<Host>(&self, entry: &Peer<Host>, arrival: &Arrival) -> Result<(), Unacceptable<'static>> {
        if !entry.admits_source(arrival.source()) {
            return Err(Unacceptable::WrongSource);
        }
        if self.sides().admit(entry, arrival) { Ok(()) } else { Err(Unacceptable::InsideName) }
    }
}
