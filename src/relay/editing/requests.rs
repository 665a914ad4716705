//! Writes a request for the peer that has been chosen.

use super::Editor;
use super::traffic_avps::Outgoing;
use crate::config::RouteRecord;
use crate::edge::{Author, Border, Destination, Naming, Transit, may_readdress};
use crate::relay::passage::{BorderSteps, Pseudonyms, Reset};
use crate::routing::Policy;
use crate::wire::codes::{application, avp, command};
use crate::wire::{Avps, Builder, Name, PartnerId, Request, set_at};

/// What bears on the changes to one attempt, besides its peer.
pub struct Edits<'a> {
    /// What we are called on its link.
    pub own_name: Option<&'a Name>,
    pub policy: &'a Policy,
    /// The realm that the peer announced, if a pseudonym has named that peer.
    pub hosts_realm: Option<&'a Name>,
    /// The peer's own steps may change it.
    pub receiver: &'a mut Option<PartnerId>,
    pub steps: &'a mut BorderSteps,
}

#[derive(Debug)]
pub enum NotSent<'a> {
    TooLong,
    /// The peer's steps address it to a partner that it may not reach.
    Transit(&'a Border),
}

impl Editor {
    /// Appends the request with only an agent's own changes. `own_name` gives what we are called on its link.
    #[inline(always)]
    pub fn write_request<'a>(
        &self,
        out: &mut Vec<u8>,
        outgoing: &Outgoing,
        own_name: impl FnOnce() -> Option<&'a Name>,
    ) {
        let Outgoing { header, request, source, to, .. } = *outgoing;
        let route_record = match to.config.route_record.unwrap_or(self.snapshot.route_record) {
            RouteRecord::PreviousHop => &source.route_record,
            RouteRecord::Own => to.local_route_record.as_ref().unwrap_or(&self.own_route_record),
        };
        let reacts = self.snapshot.overload.react;
        if reacts | !outgoing.is_unchanged() {
            let own_name = own_name().unwrap_or_else(|| self.snapshot.identity.host_for(&to.config));
            outgoing.write(out, own_name, reacts, route_record);
        } else {
            Builder::copy(out, request.bytes, header.flags, header.hop_by_hop).encoded(route_record);
        }
    }

    /// The same, then the route's steps, the peer's, and hiding.
    #[inline(never)]
    pub fn edit_request(&mut self, outgoing: &Outgoing, edits: Edits) -> Result<&[u8], NotSent<'_>> {
        let mut draft = std::mem::take(&mut self.outgoing);
        draft.clear();
        draft.revise(&[], |_, out| self.write_request(out, outgoing, || edits.own_name));
        self.outgoing = draft;
        let draft = &mut self.outgoing;
        let Outgoing { request, source, to, .. } = *outgoing;
        let border = self.snapshot.border.as_deref();
        // Hiding has shown another realm in place of this host's own.
        if let (Some(border), Some(realm)) = (border, edits.hosts_realm)
            && border.hides_realm(realm.as_ref(), &source.own.realm)
        {
            draft.revise(&[], |message, out| set_at(out, message, &[avp::DESTINATION_REALM.into()], realm.as_ref()));
        }
        let rewriter = self.snapshot.rewriter();
        rewriter.apply(&edits.policy.rewrite, &[], draft);
        let peers_steps = &to.config.rewrite.requests_out;
        rewriter.apply(peers_steps, &[], draft);

        if let Some(border) = border.filter(|_| may_readdress(peers_steps)) {
            let destination = destination_in(border, draft.result(&[]).ok_or(NotSent::TooLong)?);
            let is_stopped = match border.transit(request.partner, destination) {
                Transit::Inward => false,
                Transit::To(_) => edits.steps.pseudonyms == Pseudonyms::Revealed,
                Transit::Forbidden => source.is_from_outside(request) && border.enforces_transit(request.partner),
            };
            if is_stopped {
                return Err(NotSent::Transit(border));
            }
            *edits.receiver = border.receiver(destination).or(*edits.receiver);
        }
        if let (Some(border), Some(hider)) = (self.snapshot.border_with(to), &mut self.hider) {
            let author = match (source.profile.config.trusted, request.partner) {
                (true, Some(_)) if border.is_partners_host(request.origin_host) => Author::InTransit,
                (true, _) => Author::Home,
                (false, _) => Author::Outside,
            };
            let recipient = self.snapshot.recipient(to, *edits.receiver);
            let BorderSteps { reset, key, .. } = edits.steps;
            let is_reset = request.header.application == application::S6A && request.header.command == command::RESET;
            let naming = if is_reset { Naming::Numbered(reset.name()) } else { Naming::ByKey(*key) };
            draft.revise(&[], |request, out| hider.hide_request(border, request, author, recipient, naming, out));
            if is_reset && author == Author::Home && *reset == Reset::NotSent {
                *reset = Reset::CopiesDue;
            }
        }
        draft.result(&[]).ok_or(NotSent::TooLong)
    }

    /// Whose the request's destination will be after the route's steps.
    #[inline]
    pub fn final_destination(&mut self, border: &Border, request: &Request, policy: &Policy) -> Destination {
        if !may_readdress(&policy.rewrite) {
            return border.destination(request.destination_realm, request.destination_host);
        }
        let draft = &mut self.outgoing;
        draft.clear();
        if request.is_readdressed {
            draft.revise(request.bytes, |message, out| {
                Builder::edit(out, message, |out, avp| {
                    if avp.is(avp::DESTINATION_REALM) {
                        out.like(avp, &[request.destination_realm.unwrap_or_default()]);
                    }
                    avp.is(avp::DESTINATION_REALM) || avp.is(avp::DESTINATION_HOST)
                });
            });
        }
        self.snapshot.rewriter().apply(&policy.rewrite, request.bytes, draft);
        destination_in(border, draft.result(request.bytes).unwrap_or_default())
    }
}

fn destination_in(border: &Border, request: &[u8]) -> Destination {
    let [realm, host] = [avp::DESTINATION_REALM, avp::DESTINATION_HOST].map(|code| Avps::of(request).first(code));
    border.destination(realm.map(|realm| realm.data), host.map(|host| host.data))
}
