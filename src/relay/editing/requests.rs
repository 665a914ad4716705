//! Writes a request for the peer that has been chosen.

use super::Editor;
use super::traffic_avps::Outgoing;
use crate::config::RouteRecord;
use crate::routing::Policy;
use crate::wire::{Builder, Name};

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

    /// The same, then the route's steps, the peer's, and hiding. `None` if that makes it too long.
    #[inline(never)]
    pub fn edit_request(&mut self, outgoing: &Outgoing, own_name: Option<&Name>, policy: &Policy) -> Option<&[u8]> {
        let mut draft = std::mem::take(&mut self.outgoing);
        draft.clear();
        draft.revise(&[], |_, out| self.write_request(out, outgoing, || own_name));
        let rewriter = self.snapshot.rewriter();
        rewriter.apply(&policy.rewrite, &[], &mut draft);
        rewriter.apply(&outgoing.to.config.rewrite.requests_out, &[], &mut draft);
        if let (Some(border), Some(hider)) = (self.snapshot.border_with(outgoing.to), &mut self.hider) {
            let is_ours = outgoing.source.profile.config.trusted;
            let known_as = self.snapshot.identity.host_for(&outgoing.to.config);
            draft.revise(&[], |request, out| hider.hide_request(border, request, is_ours, known_as, out));
        }
        self.outgoing = draft;
        self.outgoing.result(&[])
    }
}
