//! Queues a request for the next hop that has been chosen.

use super::attempt::Attempt;
use super::compose::{self, Doic, Onward};
use super::directory::Peer;
use super::link::Links;
use super::pending::Transaction;
use super::select::Hop;
use super::{Flow, Outbox, Relay, Row, Snapshot};
use crate::peer::LinkId;
use crate::routing::Policy;
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::{Header, Outcome, flags};

impl Relay {
    /// Queues one attempt, and returns the id and deadline to enter it in the table under.
    #[inline(always)]
    pub(super) fn send(
        &mut self,
        transaction: &mut Transaction,
        hop: &Hop,
        attempt: &Attempt,
        policy: &Policy,
    ) -> (u32, Time) {
        let (Attempt { source, request, class, doic, .. }, snapshot) = (*attempt, &**self.snapshot);
        (transaction.link, transaction.peer, transaction.server) = (hop.link, hop.peer, hop.server);
        (transaction.doic, transaction.attempts) = (doic, transaction.attempts + 1);
        let (id, deadline) = (self.pending.next_id(), self.now + hop.patience);
        let Some(peer) = self.directory.get_mut(hop.peer) else { return (id, deadline) };
        peer.outstanding += 1;
        peer.tally
            .count(Row::new(Flow::RequestTo, request.header.application, Outcome::NONE), &snapshot.table.applications);
        let retransmitted = if transaction.possible_duplicate { flags::RETRANSMITTED } else { 0 };
        let header =
            Header { hop_by_hop: id, flags: request.header.flags | flags::PROXIABLE | retransmitted, ..request.header };

        let (is_edited, was_edited) = (peer.profile.is_edited, transaction.is_edited);
        transaction.is_edited =
            is_edited | source.profile.is_edited | self.plugged.has_stages() | !policy.rewrite_answers.is_empty();
        if transaction.is_edited || was_edited {
            transaction.route = (!policy.rewrite_answers.is_empty()).then(|| (self.snapshot.clone(), policy.route));
        }
        if is_edited || !policy.rewrite.is_empty() {
            // One that has grown too long is not sent, and its time is up at once.
            return (id, if self.queue_edited(header, hop, attempt, policy, deadline) { deadline } else { self.now });
        }
        let route_record = self.own_route_record.as_ref().unwrap_or(&source.route_record);
        if let Some(out) = queue(&mut self.links, &mut self.outbox, hop.link, class, deadline) {
            write_onward(out, header, attempt, hop, peer, snapshot, route_record);
        }
        (id, deadline)
    }

    #[inline(never)]
    fn queue_edited(&mut self, header: Header, hop: &Hop, attempt: &Attempt, policy: &Policy, deadline: Time) -> bool {
        let Some(peer) = self.directory.get(hop.peer) else { return false };
        let route_record = self.own_route_record.as_ref().unwrap_or(&attempt.source.route_record);
        let mut draft = self.drafts.pop().unwrap_or_default();
        draft.clear();
        draft.revise(&[], |_, out| write_onward(out, header, attempt, hop, peer, &self.snapshot, route_record));
        self.edit_request(&mut draft, attempt.source, hop.peer, policy);
        let queued = draft.result(&[]).map(|bytes| {
            queue(&mut self.links, &mut self.outbox, hop.link, attempt.class, deadline)
                .map(|out| out.extend_from_slice(bytes))
        });
        self.drafts.push(draft);
        queued.is_some()
    }
}

#[inline(always)]
fn write_onward(
    out: &mut Vec<u8>,
    header: Header,
    attempt: &Attempt,
    hop: &Hop,
    peer: &Peer,
    snapshot: &Snapshot,
    route_record: &[u8],
) {
    let request = attempt.request;
    if !(request.has_traffic_avps | request.is_readdressed | snapshot.overload.react | hop.server.is_some()) {
        return compose::plain_request(out, header, request, route_record);
    }
    let onward = Onward {
        from: &attempt.source.profile,
        to: &peer.profile,
        own_name: peer.own_name_on(hop.link).unwrap_or(&snapshot.identity.origin.host),
        react: snapshot.overload.react,
        client_speaks_doic: attempt.doic != Doic::Absent,
        destination_host: hop.server.map(|server| &snapshot.table.nodes[server as usize]),
    };
    onward.write(out, header, request, route_record);
}

#[inline(always)]
fn queue<'a>(
    links: &'a mut Links,
    outbox: &'a mut Outbox,
    link: LinkId,
    class: Class,
    deadline: Time,
) -> Option<&'a mut Vec<u8>> {
    if links.is_local(link) { links.ask(link, deadline) } else { Some(outbox.request(link, class, deadline)) }
}
