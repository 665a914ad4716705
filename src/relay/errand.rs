//! Requests that need the store: PCRF binding (TS 29.213 §7.3), and the stateful checks.

use std::rc::Rc;
use std::time::Duration;

use arrayvec::ArrayVec;

use super::Relay;
use super::attempt::Attempt;
use super::failover::Failure;
use super::incident::{Incident, Refusal};
use super::link::Source;
use super::pending::Transaction;
use super::select::{Hop, Plan, Target};
use crate::config::{Location, WhenDown};
use crate::edge::Registration;
use crate::store::{Identities, Key, Keys, Operation, Reply, Verb};
use crate::wire::codes::{application, avp, command};
use crate::wire::{Answer, Avps, Frame, Name, Plmn, Request};

/// How long a claim holds a subscriber to a PCRF that has not yet answered.
const CLAIM_LIFE: Duration = Duration::from_secs(30);
/// How many PCRFs may turn out to be of no use for one request.
const MAX_AVOIDED: u8 = 3;
/// CC-Request-Type.
const INITIAL: u32 = 1;
const TERMINATION: u32 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    None,
    /// An initial CCR.
    Opens,
    /// Any other CCR but the last.
    Continues,
    /// An AAR, which must have a binding.
    Joins,
    /// The last CCR, or an STR.
    Ends,
    /// An S6a request from outside.
    IsChecked,
    /// Its answer waits until its record is written.
    IsRecorded,
}

/// One request's business with the store.
#[derive(Debug, Default)]
pub struct Errand {
    keys: Keys,
    /// The PCRF that it is bound to, if that is not empty.
    pub host: Vec<u8>,
    avoided: Vec<u8>,
    avoided_count: u8,
    pub answer: Vec<u8>,
}

impl Relay {
    /// Gives a new request its role, and asks the store what that needs. `Incident::Held` means that it must wait.
    pub(super) fn begin_errand(
        &mut self,
        transaction: &mut Transaction,
        arrived: &Request,
        plan: &Plan,
        attempt: &Attempt,
    ) -> Result<(), Incident> {
        let errand = transaction.errand.get_or_insert_default();
        [&mut errand.host, &mut errand.avoided, &mut errand.answer].into_iter().for_each(Vec::clear);
        if !plan.binds {
            (transaction.role, errand.keys) =
                (Role::IsChecked, Keys::of_registration(arrived.user_name.unwrap_or_default()));
            return self.ask_or_do_without(
                Operation { keys: &errand.keys.0[..1], ..Operation::default() },
                self.is_enforced(attempt.source, arrived),
            );
        }
        let identities = Identities::of(arrived);
        (errand.keys, errand.avoided_count) = (identities.keys(), 0);
        transaction.role = match (arrived.header.command, identities.cc_request_type) {
            _ if arrived.session_id.is_none() => Role::None,
            (command::CREDIT_CONTROL, Some(INITIAL)) => Role::Opens,
            (command::CREDIT_CONTROL, Some(TERMINATION)) | (command::SESSION_TERMINATION, _) => Role::Ends,
            (command::CREDIT_CONTROL, _) => Role::Continues,
            (command::AA, _) => Role::Joins,
            _ => Role::None,
        };
        match transaction.role {
            Role::None => Ok(()),
            // A client that has learnt its PCRF's name needs no look-up, but its session is still followed.
            _ if attempt.request.destination_host.is_some() => Ok(()),
            Role::Opens => self.claim(errand, plan, attempt),
            _ => {
                let keys: ArrayVec<Key, 24> = identities.search_order(errand.keys).collect();
                self.ask_or_do_without(Operation { keys: &keys, ..Operation::default() }, true)
            }
        }
    }

    #[inline]
    pub(super) fn needs_history(&self, source: &Source, arrived: &Request) -> bool {
        let border = self.snapshot.border_with(&source.profile);
        border.is_some_and(|border| border.stateful_check(arrived, source.profile.config.host.as_ref()).is_some())
    }

    fn is_enforced(&self, source: &Source, arrived: &Request) -> bool {
        let check = self
            .snapshot
            .border
            .as_ref()
            .and_then(|border| border.stateful_check(arrived, source.profile.config.host.as_ref()));
        check.is_some_and(|(_, reaction)| reaction.stops())
    }

    /// Proposes the member whose turn it is. The store says if the subscriber has another, in one step.
    fn claim(&mut self, errand: &mut Errand, plan: &Plan, attempt: &Attempt) -> Result<(), Incident> {
        self.begin_selection(attempt);
        let proposed = self
            .candidate(plan.target, attempt, errand.avoided_count == 0)
            .and_then(|(peer, _)| self.directory.get(peer));
        let host = Name::buffer(proposed.ok_or(Incident::NoPeer)?.profile.config.host.as_ref());
        let (keys, avoided) = (&errand.keys.without_addresses().0, &errand.avoided);
        self.ask_or_do_without(
            Operation { verb: Verb::Claim, keys, host: &host, avoided, note: 0, life: CLAIM_LIFE },
            true,
        )
    }

    fn ask_or_do_without(&mut self, operation: Operation, matters: bool) -> Result<(), Incident> {
        if self.ask_store(operation) { Err(Incident::Held) } else { self.do_without(matters) }
    }

    fn do_without(&mut self, matters: bool) -> Result<(), Incident> {
        self.counts.store_misses += 1;
        if matters && self.snapshot.bindings.when_down == WhenDown::Refuse { Err(Incident::StoreDown) } else { Ok(()) }
    }

    /// The store has replied, or has taken too long.
    pub(super) fn resume(&mut self, mut transaction: Box<Transaction>, reply: Reply<&[u8]>) {
        let verdict = match (transaction.role, reply) {
            (Role::IsRecorded, _) => {
                self.counts.store_misses += u64::from(reply == Reply::Down);
                let answer =
                    transaction.errand.as_ref().and_then(|errand| Answer::scan(Frame::new(&errand.answer)?).ok());
                answer.iter().for_each(|answer| self.deliver(&transaction, answer));
                return self.finish(transaction);
            }
            (Role::IsChecked, _) => self.check_history(&transaction, reply),
            (_, Reply::Found { host, .. }) => {
                host.clone_into(&mut transaction.errand.get_or_insert_default().host);
                Ok(())
            }
            (Role::Joins, Reply::Nothing) => Err(Refusal::Unbound(self.snapshot.bindings.unbound)),
            (_, Reply::Nothing) => Ok(()),
            (_, Reply::Full) => Err(Incident::StoreFull.into()),
            (_, Reply::Down) => self.do_without(true).map_err(Refusal::from),
        };
        match verdict {
            Ok(()) => self
                .go_on(transaction, Failure::Waited)
                .unwrap_or_else(|(transaction, why)| self.give_up(transaction, why)),
            Err(refusal) => self.abandon(transaction, refusal),
        }
    }

    fn check_history(&mut self, transaction: &Transaction, reply: Reply<&[u8]>) -> Result<(), Refusal<'static>> {
        let (snapshot, source) =
            (Rc::clone(&self.snapshot), self.links.get(transaction.origin).and_then(|link| link.source.clone()));
        let (Some(border), Some(source), Some(request), Some(frame)) =
            (&snapshot.border, source, Request::read(&transaction.request), Frame::new(&transaction.request))
        else {
            return Ok(());
        };
        let known = match reply {
            Reply::Found { host, note, age } => Some(Registration { host, visited: Plmn::from_number(note), age }),
            Reply::Down => return Ok(self.do_without(self.is_enforced(&source, &request))?),
            _ => None,
        };
        self.react(border.screen_by_history(&request, source.profile.config.host.as_ref(), known), source.link, frame)
    }

    /// The way to the bound PCRF. `named` is the attempt with that as its Destination-Host, which is
    /// the one to send if the result says so. A new session whose PCRF is of no use claims another.
    pub(super) fn bound_hop(
        &mut self,
        errand: &mut Errand,
        role: Role,
        plan: &Plan,
        attempt: &Attempt,
        named: &Attempt,
    ) -> Result<(Hop, bool), Incident> {
        let (table, host) = (&self.snapshot.table, &errand.host[..]);
        let (peer, is_this_node) = (self.directory.known_as(host), self.snapshot.identity.is_named(host));
        let is_member = matches!(plan.target, Target::Pool(pool, _) if table.node_named(host).is_some_and(|node| table.pools[pool].nodes().binary_search(&node).is_ok()));
        // A mate that passed the request on has claimed it for this node. And each APN may have a pool of its own.
        let is_of_use = !is_this_node && (role != Role::Opens || is_member || peer.is_none());
        if is_of_use && let Some(hop) = peer.and_then(|peer| self.hop_to(peer, plan, attempt)) {
            return Ok((hop, false));
        }
        let has_refused = peer.is_some_and(|peer| {
            attempt.tried_peers.contains(&peer) && self.directory.get(peer).is_some_and(|peer| peer.is_open())
        });
        if is_of_use
            && !has_refused
            && let Ok(hop) = self.pick_peer(plan, &Attempt { agents_only: true, ..*named })
        {
            return Ok((hop, true));
        }
        if role != Role::Opens || errand.avoided_count >= MAX_AVOIDED {
            return Err(Incident::NoPeer);
        }
        errand.avoided.append(&mut errand.host);
        errand.avoided.push(b' ');
        errand.avoided_count += 1;
        self.claim(errand, plan, attempt)?;
        self.pick_peer(plan, attempt).map(|hop| (hop, false))
    }

    /// Has the store take in what an answer means. Returns true if the answer must wait in `hold` for that.
    pub(super) fn record_outcome(&mut self, transaction: &mut Transaction, answer: &Answer) -> bool {
        let (is_success, life) =
            (answer.outcome().code().is_some_and(|code| code / 1000 == 2), self.snapshot.bindings.lifetime.0);
        let (host, keys) = (
            || Some(Avps::of(answer.bytes).first(avp::ORIGIN_HOST)?.data),
            transaction.errand.as_ref().map(|errand| errand.keys).unwrap_or_default(),
        );
        let (verb, keys, host, note) = match transaction.role {
            Role::Opens | Role::Continues if is_success => (Verb::Write, keys, host(), 0),
            Role::Joins if is_success => (Verb::Write, keys.own_only(), host(), 0),
            Role::Opens => (Verb::Withdraw, keys, None, 0),
            // After a protocol error the client may try again.
            Role::Ends if !matches!(answer.result_code, Some(3000..4000)) => (Verb::Remove, keys, None, 0),
            Role::None | Role::IsChecked
                if is_success && let Some(request) = self.registration(transaction, answer) =>
            {
                let (keys, visited) =
                    (Keys::of_registration(request.user_name.unwrap_or_default()), request.visited_plmn());
                (
                    Verb::Write,
                    keys,
                    if self.went_outside(transaction) { host() } else { Some(request.origin_host) },
                    visited.map_or(0, Plmn::number),
                )
            }
            _ => return false,
        };
        let operation = Operation { verb, keys: &keys.0, host: host.unwrap_or_default(), avoided: &[], note, life };
        // Operations reach the embedded store in order, so nothing that this answer causes can overtake its record.
        if self.snapshot.bindings.store == Location::Memory || !self.ask_store(operation) {
            self.tell_store(operation);
            return false;
        }
        transaction.role = Role::IsRecorded;
        answer.bytes.clone_into(&mut transaction.errand.get_or_insert_default().answer);
        true
    }

    /// The request, if it is a ULR to be remembered. One in transit is not.
    fn registration<'a>(&mut self, transaction: &'a Transaction, answer: &Answer) -> Option<Request<'a>> {
        let is_ula = (answer.header.application, answer.header.command) == (application::S6A, command::UPDATE_LOCATION);
        (is_ula && self.snapshot.keeps_history).then_some(())?;
        let is_from_outside = !self.links.get(transaction.origin)?.source.as_ref()?.profile.config.trusted;
        let request =
            Request::read(&transaction.request).filter(|request| request.header.command == command::UPDATE_LOCATION)?;
        (!(is_from_outside && self.went_outside(transaction))).then_some(request)
    }

    fn went_outside(&self, transaction: &Transaction) -> bool {
        self.directory.get(transaction.peer).is_some_and(|peer| !peer.profile.config.trusted)
    }
}
