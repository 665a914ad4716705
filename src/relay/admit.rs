//! Whether a request may come in, and whether it may go to a given peer.

use super::Relay;
use super::attempt::Attempt;
use super::compose::Doic;
use super::incident::Incident;
use super::link::Source;
use crate::peer::{LinkId, PeerId};
use crate::routing::Policy;
use crate::traffic::{Class, Cut, QuotaKey, Scope};
use crate::wire::Request;

impl Relay {
    /// Gives the request its class, and refuses it early if this worker or its sender is over a limit.
    #[inline(always)]
    pub(super) fn admit(&mut self, source: &Source, request: &Request, policy: &Policy) -> Result<Class, Incident> {
        let (limits, config) = (&self.snapshot.limits, &source.profile.config);
        let (is_heavy, backlog) = self.links.count_request(source.link);
        let stated =
            request.drmp.filter(|drmp| source.profile.believe.priority && *drmp <= Class::LOWEST_PRIORITY.into());
        let class = Class::new(stated.map_or(policy.drmp, |drmp| drmp as u8), is_heavy);
        if self.stopping {
            Err(Incident::Stopping)
        } else if backlog > limits.unread_bytes / 2 {
            Err(Incident::SlowReader)
        } else if !self.pending.has_room(request.bytes.len(), limits, class) {
            Err(Incident::TableFull)
        } else if self.strain.sheds(class, &mut self.rng) {
            Err(Incident::Overloaded)
        } else if let Some(rate) = config.rate_limit.inbound
            && !self.quotas.within_rate(QuotaKey::In(source.profile.id), rate, config.connections == 1, class, self.now)
        {
            Err(Incident::RateLimited)
        } else {
            Ok(class)
        }
    }

    /// Finds the chosen peer a link with room, within its limits and its overload reports.
    #[inline(always)]
    pub(super) fn offer(&mut self, id: PeerId, attempt: &Attempt) -> Result<LinkId, Incident> {
        let (class, now) = (attempt.class, self.now);
        let room = class.part_of(self.snapshot.limits.send_queue_bytes);
        let peer = self.directory.get_mut(id).ok_or(Incident::NoPeer)?;
        let link = peer.next_link(|link| match self.links.is_local(link) {
            true => self.links.takes_request(link, room),
            false => self.outbox.has_room(link.worker(), room),
        });
        let (link, config) = (link.ok_or(Incident::PeersBusy)?, &peer.profile.config);
        if config
            .max_pending
            .is_some_and(|cap| !self.quotas.within_cap(QuotaKey::Pending(id), cap, peer.outstanding, class, now))
        {
            return Err(Incident::PeersLimited);
        }
        let rate = config.rate_limit.outbound;
        if !self.overloads.is_empty() {
            self.check_peer_overload(id, attempt)?;
        }
        if rate.is_some_and(|rate| !self.quotas.within_rate(QuotaKey::Out(id), rate, false, class, now)) {
            return Err(Incident::PeersLimited);
        }
        Ok(link)
    }

    /// A host report counts here when it is our choice of peer that binds the request for that host.
    #[inline(never)]
    fn check_peer_overload(&mut self, id: PeerId, attempt: &Attempt) -> Result<(), Incident> {
        let Some(peer) = self.directory.get(id) else { return Ok(()) };
        let (name, application) = (peer.profile.config.host.as_ref(), attempt.request.header.application);
        let as_host = self.reacts_for(attempt) && attempt.request.destination_host.is_none();
        let cuts = [
            as_host.then(|| self.cut(Scope::Host, application, name)).flatten(),
            self.cut(Scope::Peer, application, name),
        ];
        cuts.into_iter().try_for_each(|cut| self.abate(cut, attempt))
    }

    /// Applies the report on the host or the realm that the request itself names (RFC 7683 §5.2.2).
    pub(super) fn check_destination_overload(&mut self, attempt: &Attempt) -> Result<(), Incident> {
        let Request { destination_host, destination_realm, header, .. } = *attempt.request;
        let (scope, name) =
            destination_host.map_or((Scope::Realm, destination_realm), |host| (Scope::Host, Some(host)));
        let cut = name.filter(|_| self.reacts_for(attempt)).and_then(|name| self.cut(scope, header.application, name));
        self.abate(cut, attempt)
    }

    /// A client that speaks DOIC has already acted on host and realm reports.
    fn reacts_for(&self, attempt: &Attempt) -> bool {
        self.snapshot.overload.react && attempt.doic == Doic::Absent
    }

    pub(super) fn cut(&self, scope: Scope, application: u32, name: &[u8]) -> Option<(Cut, QuotaKey)> {
        let entry = self.overloads.get(scope, application, name)?;
        Some((entry.cut(self.now, self.snapshot.overload.recovery.0)?, entry.quota()))
    }

    fn abate(&mut self, cut: Option<(Cut, QuotaKey)>, attempt: &Attempt) -> Result<(), Incident> {
        let passes = match cut {
            None => true,
            // What one node shed must not go to another that has asked for less too.
            Some((Cut::Loss(_), _)) if attempt.is_diverted => false,
            Some((Cut::Loss(percent), key)) => {
                self.quotas.survives_loss(key, percent, attempt.class, self.now, &mut self.rng)
            }
            Some((Cut::Rate(rate), key)) => self.quotas.within_rate(key, rate, false, attempt.class, self.now),
        };
        passes.then_some(()).ok_or(Incident::Throttled)
    }
}
