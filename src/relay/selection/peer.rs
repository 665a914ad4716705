//! What this worker knows of one peer, whichever worker holds its connections.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;

use super::account::Account;
use super::backlog::Backlog;
use super::links::OpenLinks;
use super::ramp::Ramp;
use crate::peer::{Capabilities, LinkId, PeerId, Profile, Status};
use crate::relay::connections::ConnectionState;
use crate::time::Time;
use crate::traffic::RequestKind;
use crate::wire::{Name, Request};

/// A peer that opens this soon after the router has started was up before it, and needs no slow start.
const START_UP: Duration = Duration::from_secs(2);

pub struct Peer {
    pub(super) id: PeerId,
    profile: Arc<Profile>,
    /// From its latest capabilities exchange, even if it is down now.
    announced: Option<Arc<Capabilities>>,
    /// The highest Origin-State-Id that it has announced.
    state_id: Option<u32>,
    /// It announced relay, or is outside.
    leads_to_other_realms: bool,
    pub(super) links: OpenLinks,
    pub(super) account: Account,
    pub(super) ramp: Ramp,
    pub(super) backlog: Backlog,
    /// The number of the last round that ruled it out.
    passed_over: u64,
    /// It asked not to be redialled, and has not been needed since.
    pub(super) is_unwelcome: bool,
    /// It is being dialled, or is about to be for the first time.
    pub(super) is_coming_up: bool,
    /// A dial has failed or its last link has closed, since the router started.
    has_been_down: bool,
    /// When this worker learnt of it.
    adopted: Time,
    /// When this worker last sent it a request.
    pub(super) last_used: Time,
    /// When it last ceased to be open.
    lost: Time,
}

/// What a change in one of its connections means for the peer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    pub starts_slowly: bool,
    /// It has announced a higher Origin-State-Id than before.
    pub has_restarted: bool,
}

impl Peer {
    pub(super) fn new(profile: &Arc<Profile>, worker: usize, now: Time) -> Peer {
        Peer {
            id: profile.id,
            profile: profile.clone(),
            announced: None,
            state_id: None,
            leads_to_other_realms: false,
            links: OpenLinks::default(),
            account: Account::new(worker),
            ramp: Ramp::default(),
            backlog: Backlog::default(),
            passed_over: 0,
            is_unwelcome: false,
            is_coming_up: true,
            has_been_down: false,
            adopted: now,
            last_used: Time::START,
            lost: Time::START,
        }
    }

    #[inline]
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    pub fn has_link(&self, link: LinkId) -> bool {
        self.own_name_on(link).is_some()
    }

    pub fn own_name_on(&self, link: LinkId) -> Option<&Name> {
        self.links.own_name_on(link)
    }

    /// The realm that it announced, if the request's Destination-Host names it.
    pub fn realm_if_named(&self, request: &Request) -> Option<&Name> {
        let is_named = request.destination_host.is_some_and(|host| self.profile.is_named(host));
        self.announced.as_ref().filter(|_| is_named).map(|announced| &announced.realm)
    }

    pub(super) fn shared_profile(&self) -> Arc<Profile> {
        self.profile.clone()
    }

    pub(super) fn set_profile(&mut self, profile: &Arc<Profile>) {
        self.profile = profile.clone();
    }

    pub(super) fn announced(&self) -> Option<&Capabilities> {
        self.announced.as_deref()
    }

    pub(super) fn state_id(&self) -> Option<u32> {
        self.state_id
    }

    #[inline(always)]
    pub(super) fn kind_of(&self, request: &Request) -> RequestKind {
        let is_for_other_host = request.destination_host.is_some_and(|host| !self.profile.is_named(host));
        // A peer that has never failed a request is spared the hash.
        let tells_realms_apart = self.leads_to_other_realms && !self.account.retries.is_empty();
        let realm = if tells_realms_apart { realm_hash(request) } else { 0 };
        RequestKind { application: request.header.application, realm, is_for_other_host }
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.links.is_open()
    }

    /// It has no link, or of several connections none is left that offers the application.
    pub(super) fn is_down_for(&self, application: u32) -> bool {
        !self.is_open() || (self.profile.config.connections > 1 && !self.links.serve(application))
    }

    /// DNS gave it less than `wait` ago, and its first connection is still being made.
    pub(super) fn has_just_been_discovered(&self, wait: Duration, now: Time) -> bool {
        let is_connecting = self.is_coming_up && self.announced.is_none();
        is_connecting && self.profile.is_discovered() && now < self.adopted + wait
    }

    pub(super) fn has_been_open_since(&self, time: Time) -> bool {
        self.is_open() && self.lost < time
    }

    pub(super) fn is_relay_agent(&self) -> bool {
        self.announced.as_ref().is_some_and(|announced| announced.is_relay())
    }

    /// Another node of this product inside the border, which may have the same servers as we do.
    pub fn is_mate(&self) -> bool {
        let is_ringroad = || self.announced.as_ref().is_some_and(|announced| announced.product.is_ringroad());
        self.is_relay_agent() && self.profile.config.trusted && is_ringroad()
    }

    #[inline]
    pub(super) fn is_passed_over(&self, round: u64) -> bool {
        self.passed_over == round
    }

    #[inline]
    pub(super) fn pass_over(&mut self, round: u64) {
        self.passed_over = round;
    }

    pub(super) fn update(&mut self, connection: u8, state: &ConnectionState, worker: usize, now: Time) -> Change {
        self.is_unwelcome = state.status == Status::Unwelcome;
        self.is_coming_up = matches!(state.status, Status::Connecting | Status::WaitCea | Status::Reopen);
        let was_open = self.is_open();
        let was_usable = self.links.has_usable();
        self.links.update(connection, state, worker);
        if was_open && !self.is_open() {
            self.lost = now;
        }
        self.has_been_down |= !self.is_open() && !self.is_coming_up;

        let mut change = Change::default();
        let Some(link) = &state.link else { return change };
        self.announced = Some(link.announced.clone());
        self.leads_to_other_realms = link.announced.is_relay() || !self.profile.config.trusted;
        change.has_restarted = self.state_id.is_some() && link.announced.state_id > self.state_id;
        self.state_id = self.state_id.max(link.announced.state_id);
        let was_up_before_us = self.adopted == Time::START && now < Time::START + START_UP && !self.has_been_down;
        let is_new_process = !was_open || (!was_usable && change.has_restarted);
        change.starts_slowly = is_new_process && self.is_open() && !was_up_before_us;
        if change.starts_slowly {
            self.ramp.start_slowly(now);
        }
        change
    }
}

#[inline(never)]
fn realm_hash(request: &Request) -> u16 {
    let mut hasher = FixedState::default().build_hasher();
    Name::hash_bytes(request.destination_realm.unwrap_or_default(), &mut hasher);
    hasher.finish() as u16
}
