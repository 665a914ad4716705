//! What the border means for the choice of a peer.

use super::Selection;
use super::peer::Peer;
use super::plan::{Plan, Target};
use crate::edge::Border;
use crate::peer::PeerId;
use crate::relay::refusal::Refusal;
use crate::relay::snapshot::Snapshot;
use crate::relay::source::Source;
use crate::routing::{Action, Route, Table};
use crate::wire::{PartnerId, Request, is_within};

impl Selection {
    /// Whether the peers that the target turns to first include one outside.
    #[inline]
    pub fn leads_outside(&self, target: Target) -> bool {
        match target {
            Target::Pool(pool, _) => self.snapshot.table.leads_outside(pool),
            Target::Peer(peer) => self.profile(peer).is_some_and(|peer| !peer.config.trusted),
            Target::Realm | Target::Discovered(_) | Target::Redirect(_) | Target::Handler => false,
        }
    }

    pub fn has_link_of(&self, target: Target, partner: PartnerId, border: &Border) -> bool {
        let is_link = |peer: PeerId| {
            let peer = self.profile(peer).map(|peer| &peer.config);
            peer.is_some_and(|peer| !peer.trusted && border.is_link_of(partner, peer.host.as_ref()))
        };
        match target {
            Target::Pool(pool, _) => {
                let nodes = self.snapshot.table.pools[pool].nodes();
                nodes.iter().filter_map(|node| self.members.get(*node)).copied().any(is_link)
            }
            Target::Peer(peer) => is_link(peer),
            Target::Realm | Target::Discovered(_) | Target::Redirect(_) | Target::Handler => false,
        }
    }

    /// The plan under the `pool` of the partner that the request is addressed to, unless a written route comes first.
    /// `first` is the written route that matched.
    #[inline(never)]
    pub(super) fn plan_for_partner<'a>(
        &self,
        table: &'a Table,
        source: &Source,
        request: &Request,
        first: Option<&'a Route>,
    ) -> Result<Option<Plan<'a>>, Refusal<'static>> {
        let pool = self.snapshot.border.as_ref().and_then(|border| border.pool_for(request));
        let Some((pool, balance)) = pool else { return Ok(None) };
        let Some(route) = table.route_before_partners(&(request, source.host()), first) else {
            return Ok(Some(Plan::new(Target::Pool(pool, balance), &table.default_policy)));
        };
        match route.action {
            Action::Reject(code) => Err(Refusal::rejected_by(route, code)),
            _ => Ok(None),
        }
    }

    /// Whether an untrusted peer that `accept` let in has given itself a name that is not its to serve.
    #[inline(never)]
    pub(super) fn has_anothers_name(&self, id: PeerId, border: &Border) -> bool {
        self.profile(id).is_some_and(|peer| {
            let host = peer.config.host.as_ref();
            peer.transient && !peer.config.trusted && border.is_partners_host(host) && !border.may_announce(host, host)
        })
    }
}

/// Whether the peer may be given requests for a realm merely because it announced that.
pub(super) fn may_serve_realm(peer: &Peer, realm: &[u8], snapshot: &Snapshot) -> bool {
    let config = &peer.profile().config;
    match &snapshot.border {
        _ if config.trusted => true,
        Some(border) => border.may_announce(config.host.as_ref(), realm),
        None => !snapshot.identity.is_in_realm(realm) || is_within(config.host.as_ref(), realm),
    }
}
