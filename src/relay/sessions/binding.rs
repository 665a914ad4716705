//! PCRF binding (TS 29.213 §7.3): what one request needs of the store, and what its answer does to the record.
//!
//! A method that takes `queue` gives it the operation for the store, if there is one.

use std::time::Duration;

use arrayvec::ArrayVec;
use ipnet::Ipv6Net;

use crate::peer::{PeerId, Profile};
use crate::store::{Identities, Key, Keys, Operation, Verb};
use crate::wire::codes::{avp, command};
use crate::wire::{Answer, Avps, Request, same_name};

/// How long a claim holds a subscriber to a PCRF, if its withdrawal is lost.
const CLAIM_LIFE: Duration = Duration::from_secs(30);
/// How many PCRFs may turn out to be of no use for one attempt. The route then decides.
const NEW_CLAIMS: u8 = 3;
/// CC-Request-Type.
const INITIAL: u32 = 1;
const TERMINATION: u32 = 3;

/// What a request does to its session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    /// An initial CCR.
    Opens,
    /// Any other CCR but the last.
    Continues,
    /// An AAR, which must have a binding.
    Joins,
    /// The last CCR, or an STR.
    Ends,
}

/// What has to be done next for a request on a route that binds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BindingNeed {
    /// The route decides.
    #[default]
    Nothing,
    LookUp,
    /// A PCRF is to be proposed, and claimed.
    Claim,
    /// It is to go to `Binding::host`.
    Host,
}

/// One request's binding. Only what `clear` resets counts before `begin`.
#[derive(Debug, Default)]
pub struct Binding {
    has_begun: bool,
    /// The store may hold an unconfirmed record for it.
    has_claim: bool,
    role: Option<Role>,
    need: BindingNeed,
    /// The store has not replaced the PCRF that was proposed with that of another session.
    is_as_proposed: bool,
    /// `None` once the store has failed the request.
    new_claims_left: Option<u8>,
    /// Made when first needed, and recycled with the transaction.
    subscriber: Option<Box<Subscriber>>,
}

#[derive(Debug, Default)]
struct Subscriber {
    keys: Keys,
    ipv6: Option<Ipv6Net>,
    host: Vec<u8>,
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
    pub fn begin(&mut self, arrived: &Request) {
        if self.has_begun {
            return;
        }
        let identities = Identities::of(arrived);
        let subscriber = self.subscriber.get_or_insert_default();
        subscriber.keys = identities.keys();
        subscriber.ipv6 = identities.ipv6;
        subscriber.host.clear();
        subscriber.first_proposal = None;
        subscriber.avoided.clear();
        self.has_begun = true;
        self.new_claims_left = Some(NEW_CLAIMS);
        self.role = role_of(arrived, identities.cc_request_type);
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

    #[inline(always)]
    pub fn has_claim(&self) -> bool {
        self.has_claim
    }

    pub fn host(&self) -> &[u8] {
        self.subscriber.as_ref().map_or(&[], |subscriber| &subscriber.host)
    }

    pub fn avoided(&self) -> impl Iterator<Item = &[u8]> {
        let names = self.subscriber.as_ref().map_or(&[][..], |subscriber| &subscriber.avoided);
        names.split(|byte| *byte == b' ').filter(|name| !name.is_empty())
    }

    pub fn propose(&mut self, pcrf: &Profile) {
        let subscriber = self.subscriber.get_or_insert_default();
        pcrf.config.host.as_ref().clone_into(&mut subscriber.host);
        subscriber.first_proposal = subscriber.avoided.is_empty().then_some(pcrf.id);
        self.is_as_proposed = true;
        self.need = BindingNeed::Host;
    }

    /// The PCRF that had its turn with this request, if the subscriber turned out to have another.
    pub fn take_unused_proposal(&mut self) -> Option<PeerId> {
        let proposal = self.subscriber.as_mut()?.first_proposal.take();
        proposal.filter(|_| !self.is_as_proposed)
    }

    /// The PCRF is of no use to a new session, which claims another if it still may.
    pub fn avoid_host(&mut self) {
        let subscriber = self.subscriber.get_or_insert_default();
        subscriber.avoided.append(&mut subscriber.host);
        subscriber.avoided.push(b' ');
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
        self.role == Some(Role::Joins)
    }

    pub(super) fn found(&mut self, pcrf: &[u8]) {
        let host = &mut self.subscriber.get_or_insert_default().host;
        if host != pcrf {
            self.is_as_proposed = same_name(host, pcrf);
            pcrf.clone_into(host);
        }
        self.need = BindingNeed::Host;
    }

    /// The store has no PCRF to give. One that was proposed has had its turn, so it still gets the request.
    pub(super) fn do_without(&mut self) {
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

    pub(super) fn look_up(&self, queue: impl FnOnce(Operation)) {
        let ipv6 = self.subscriber.as_ref().and_then(|subscriber| subscriber.ipv6);
        let identities = Identities { ipv6, ..Identities::default() };
        let keys: ArrayVec<Key, 24> = identities.search_order(self.keys()).collect();
        queue(Operation { verb: Verb::Find, keys: &keys, ..Operation::default() });
    }

    /// The store says in the same step if the subscriber has another PCRF, so two that race end on one.
    pub(super) fn claim(&mut self, queue: impl FnOnce(Operation)) {
        self.has_claim = true;
        let Subscriber { keys, host, avoided, .. } = &**self.subscriber.get_or_insert_default();
        let keys = keys.without_addresses();
        queue(Operation { verb: Verb::Claim, keys: &keys.0, host, avoided, note: 0, life: CLAIM_LIFE });
    }

    pub(super) fn withdraw(&self, queue: impl FnOnce(Operation)) {
        if self.has_claim {
            queue(Operation { verb: Verb::Withdraw, keys: &self.keys().0, ..Operation::default() });
        }
    }

    /// The subscriber's later claims have taken this PCRF from this one, and would pass it on for ever if they stayed.
    pub(super) fn withdraw_from_silent_host(&self, queue: impl FnOnce(Operation)) {
        if self.has_claim {
            let keys = self.keys().without_addresses();
            queue(Operation { verb: Verb::Withdraw, keys: &keys.0, host: self.host(), ..Operation::default() });
        }
    }

    pub(super) fn record(&self, answer: &Answer, queue: impl FnOnce(Operation)) {
        let keys = self.keys();
        if self.role == Some(Role::Ends) {
            // After a protocol error the client may try again.
            if !matches!(answer.result_code, Some(3000..4000)) {
                queue(Operation { verb: Verb::Remove, keys: &keys.0, ..Operation::default() });
            }
            return;
        }
        let Some(host) = successful_host(answer) else { return self.withdraw(queue) };
        let keys = if self.role == Some(Role::Joins) { keys.own_only() } else { keys };
        queue(Operation { verb: Verb::Write, keys: &keys.0, host, ..Operation::default() });
    }

    fn keys(&self) -> Keys {
        self.subscriber.as_ref().map(|subscriber| subscriber.keys).unwrap_or_default()
    }
}

fn role_of(request: &Request, cc_request_type: Option<u32>) -> Option<Role> {
    request.session_id?;
    match (request.header.command, cc_request_type) {
        (command::CREDIT_CONTROL, Some(INITIAL)) => Some(Role::Opens),
        (command::CREDIT_CONTROL, Some(TERMINATION)) | (command::SESSION_TERMINATION, _) => Some(Role::Ends),
        (command::CREDIT_CONTROL, _) => Some(Role::Continues),
        (command::AA, _) => Some(Role::Joins),
        _ => None,
    }
}

/// The answer's Origin-Host, if it is a success.
fn successful_host<'a>(answer: &Answer<'a>) -> Option<&'a [u8]> {
    if !answer.outcome().is_success() {
        return None;
    }
    let host = Avps::of(answer.bytes).first(avp::ORIGIN_HOST)?.data;
    (!host.is_empty()).then_some(host)
}
