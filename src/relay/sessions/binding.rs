//! PCRF binding (TS 29.213 §7.3): what one request needs of the store, and what its ending does to the record.
//!
//! A method that takes `queue` gives it the operation for the store, if there is one.

use super::session::{Role, Session};
use super::verdict::Verdict;
use crate::peer::{PeerId, Profile};
use crate::relay::decision::Server;
use crate::relay::snapshot::Snapshot;
use crate::relay::source::Source;
use crate::store::{Found, Identities, Operation, Subject, Verb, Writing};
use crate::wire::{Request, same_name};

/// How many PCRFs may turn out to be of no use for one attempt. The route then decides.
const NEW_CLAIMS: u8 = 3;

/// What has to be done next for a request on a route that binds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BindingNeed {
    /// The route decides.
    #[default]
    Nothing,
    LookUp,
    /// A PCRF is to be proposed, and claimed.
    Claim,
    /// It is to go to `Binding::server`.
    Host,
}

/// What the store has said of the session's own record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum OwnRecord {
    Found,
    /// Or it has not been asked.
    #[default]
    Absent,
    /// It was absent, and so was any other of the subscriber.
    SubscribersFirst,
    /// The store failed the request.
    Unknown,
}

/// One request's binding. Only what `clear` resets counts before `begin`.
#[derive(Debug, Default)]
pub struct Binding {
    has_begun: bool,
    /// The store may hold a claim for it.
    has_claim: bool,
    role: Option<Role>,
    need: BindingNeed,
    own_record: OwnRecord,
    names_host: bool,
    /// The store has not replaced the PCRF that was proposed with that of another session.
    is_as_proposed: bool,
    /// `None` once the store has had no PCRF to give.
    new_claims_left: Option<u8>,
    /// Made when first needed, and recycled with the transaction.
    details: Option<Box<Details>>,
}

#[derive(Debug, Default)]
struct Details {
    session: Session,
    host: Vec<u8>,
    /// Empty if it is `host`.
    peer: Vec<u8>,
    note: u32,
    /// While no PCRF has been avoided.
    first_proposal: Option<PeerId>,
    /// The PCRFs that were of no use, each followed by a space.
    avoided: Vec<u8>,
}

impl Binding {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.has_begun = false;
        self.has_claim = false;
    }

    /// Reads the request's role and keys, unless that has been done.
    #[inline]
    pub fn begin(&mut self, arrived: &Request, source: &Source, snapshot: &Snapshot) {
        if self.has_begun {
            return;
        }
        let identities = Identities::of(arrived);
        let details = self.details.get_or_insert_default();
        details.session = Session::new(arrived.header, &identities, snapshot);
        details.session.note_gateway(arrived, &identities, source);
        details.forget_server();
        details.first_proposal = None;
        details.avoided.clear();
        self.has_begun = true;
        self.own_record = OwnRecord::Absent;
        self.names_host = false;
        self.new_claims_left = Some(NEW_CLAIMS);
        self.role = Role::of(arrived.header, &identities);
        self.need = match self.role {
            None => BindingNeed::Nothing,
            Some(Role::Opens) => BindingNeed::Claim,
            Some(_) => BindingNeed::LookUp,
        };
    }

    pub fn need(&self) -> BindingNeed {
        self.need
    }

    pub fn has_host(&self) -> bool {
        self.has_begun && self.need == BindingNeed::Host
    }

    pub fn opens_session(&self) -> bool {
        self.role == Some(Role::Opens)
    }

    pub fn is_as_proposed(&self) -> bool {
        self.is_as_proposed
    }

    /// The request has a Destination-Host that is no peer. Without a binding it may still be reached.
    pub fn note_named_host(&mut self) {
        self.names_host = true;
    }

    #[inline(always)]
    pub fn has_claim(&self) -> bool {
        self.has_claim
    }

    #[inline]
    pub fn server(&self) -> Server<'_> {
        let Some(Details { host, peer, note, .. }) = self.details.as_deref() else { return Server::default() };
        Server { host, behind: (!peer.is_empty()).then_some(peer), note: *note }
    }

    pub fn avoided(&self) -> impl Iterator<Item = &[u8]> {
        let names = self.details.as_ref().map_or(&[][..], |details| &details.avoided);
        names.split(|byte| *byte == b' ').filter(|name| !name.is_empty())
    }

    pub fn propose(&mut self, pcrf: &Profile) {
        let details = self.details.get_or_insert_default();
        details.forget_server();
        details.host.extend_from_slice(pcrf.config.host.as_ref());
        details.first_proposal = details.avoided.is_empty().then_some(pcrf.id);
        self.is_as_proposed = true;
        self.need = BindingNeed::Host;
    }

    /// The PCRF that had its turn with this request, if the subscriber turned out to have another.
    pub fn take_unused_proposal(&mut self) -> Option<PeerId> {
        let proposal = self.details.as_mut()?.first_proposal.take();
        proposal.filter(|_| !self.is_as_proposed)
    }

    /// The PCRF is of no use to a new session, which claims another if it still may.
    pub fn avoid_host(&mut self) {
        let details = self.details.get_or_insert_default();
        details.avoided.extend_from_slice(&details.host);
        details.avoided.push(b' ');
        details.forget_server();
        match &mut self.new_claims_left {
            Some(left @ 1..) => {
                *left -= 1;
                self.need = BindingNeed::Claim;
            }
            _ => self.need = BindingNeed::Nothing,
        }
    }

    #[inline(always)]
    pub(super) fn has_begun(&self) -> bool {
        self.has_begun
    }

    pub(super) fn has_role(&self) -> bool {
        self.has_begun && self.role.is_some()
    }

    /// Whether the request is refused without one.
    pub(super) fn is_required(&self) -> bool {
        self.role == Some(Role::Joins) && !self.names_host
    }

    /// The gateway and the Origin-State-Id that the request gave, if nothing else tells of that gateway's restarts.
    pub(super) fn state_from_request(&self) -> Option<&Subject> {
        let session = &self.details.as_ref()?.session;
        session.is_state_id_from_request.then_some(&session.subject)
    }

    #[inline]
    pub(super) fn found(&mut self, Found { host, peer, note, is_own, is_first, .. }: Found<&[u8]>) {
        let details = self.details.get_or_insert_default();
        if details.host != host {
            self.is_as_proposed = same_name(&details.host, host);
            host.clone_into(&mut details.host);
        }
        details.peer.clear();
        if !same_name(host, peer) {
            details.peer.extend_from_slice(peer);
        }
        details.note = note;
        self.need = BindingNeed::Host;
        self.own_record = match (is_own, is_first) {
            (true, _) => OwnRecord::Found,
            (false, true) => OwnRecord::SubscribersFirst,
            (false, false) => OwnRecord::Absent,
        };
    }

    /// The store has no PCRF to give. One that was proposed has had its turn, so it still gets the request.
    pub(super) fn do_without(&mut self, is_store_down: bool) {
        // A claim that has been given up is not withdrawn, or an overloaded store would get as much work again.
        self.has_claim = false;
        self.own_record = if is_store_down { OwnRecord::Unknown } else { OwnRecord::Absent };
        self.new_claims_left = None;
        if self.need == BindingNeed::LookUp {
            self.need = BindingNeed::Nothing;
        }
    }

    pub(super) fn allow_new_claims(&mut self) {
        if let Some(left) = &mut self.new_claims_left {
            *left = NEW_CLAIMS;
        }
    }

    /// Its claim is withdrawn, and another realm's route decides. A session that exists keeps its record.
    pub(super) fn leave_realm(&mut self) {
        if self.opens_session() {
            self.clear();
        } else {
            self.need = BindingNeed::Nothing;
        }
    }

    /// A session that joins claims its PCRF too, so that an STR which overtakes the first answer follows it.
    pub(super) fn look_up(&mut self, snapshot: &Snapshot, queue: impl FnOnce(Operation)) {
        self.has_claim = self.role == Some(Role::Joins);
        self.with_operation(if self.has_claim { Verb::Join } else { Verb::Find }, snapshot, queue);
    }

    /// The store says in the same step if the subscriber has another PCRF, so two that race end on one.
    #[inline]
    pub(super) fn claim(&mut self, snapshot: &Snapshot, queue: impl FnOnce(Operation)) {
        self.has_claim = true;
        self.own_record = OwnRecord::Absent;
        let Details { session, host, avoided, .. } = &**self.details.get_or_insert_default();
        queue(Operation { host, avoided, ..session.operation(Verb::Claim, snapshot) });
    }

    pub(super) fn withdraw(&self, snapshot: &Snapshot, queue: impl FnOnce(Operation)) {
        if self.has_claim {
            self.with_operation(Verb::Withdraw, snapshot, queue);
        }
    }

    /// The request has ended without an answer from a server.
    pub(super) fn give_up(&self, has_timed_out: bool, snapshot: &Snapshot, queue: impl FnOnce(Operation)) {
        match self.role {
            Some(Role::Ends) => self.with_operation(Verb::End { may_be_repeated: true }, snapshot, queue),
            // The subscriber's later claims have taken this PCRF from this one, and would pass it on for ever.
            Some(Role::Opens) if has_timed_out => {
                self.withdraw(snapshot, |withdrawal| queue(Operation { host: self.server().host, ..withdrawal }));
            }
            _ => self.withdraw(snapshot, queue),
        }
    }

    /// `from` is the peer that gave the answer. Its host is empty if that is a mate, which records the real one.
    #[inline]
    pub(super) fn record(&self, verdict: Verdict, from: Server, snapshot: &Snapshot, queue: impl FnOnce(Operation)) {
        match verdict {
            _ if self.role == Some(Role::Ends) => self.with_operation(verdict.as_end(), snapshot, queue),
            Verdict::Success(host) => self.with_operation(Verb::Write(self.writing()), snapshot, |write| {
                queue(Operation { host, peer: from.host, note: from.note, ..write });
            }),
            Verdict::Unknown(host) if !self.has_claim || self.own_record == OwnRecord::Found => {
                self.with_operation(Verb::Disown, snapshot, |disowning| queue(Operation { host, ..disowning }));
            }
            _ => self.withdraw(snapshot, queue),
        }
    }

    fn writing(&self) -> Writing {
        match self.own_record {
            OwnRecord::SubscribersFirst => Writing::OpensFirst,
            _ if self.opens_session() => Writing::Opens,
            _ if self.details.as_ref().is_some_and(|details| details.session.releases_ipv4) => Writing::ReleasesIpv4,
            OwnRecord::Found => Writing::Updates,
            OwnRecord::Unknown => Writing::FillsIn,
            OwnRecord::Absent => Writing::Merges,
        }
    }

    #[inline]
    fn with_operation(&self, verb: Verb, snapshot: &Snapshot, queue: impl FnOnce(Operation)) {
        if let Some(details) = &self.details {
            queue(details.session.operation(verb, snapshot));
        }
    }
}

impl Details {
    #[inline]
    fn forget_server(&mut self) {
        self.host.clear();
        self.peer.clear();
        self.note = 0;
    }
}
