//! A record, and the rules by which one record ends another or takes its address.

use std::time::Duration;

use super::keys::Key;
use crate::time::Time;
use crate::wire::codes::application;

/// How long a record lasts that is not `Confirmed`.
pub const CLAIM_LIFE: Duration = Duration::from_secs(30);

/// The applications that are known to have sessions which can be bound.
pub const SESSION_APPLICATIONS: [u32; 6] =
    [application::GX, application::RX, application::GXX, application::S9, application::SD, application::CREDIT_CONTROL];

/// The numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Registration = 0,
    Gx = 1,
    Gxx = 2,
    S9 = 3,
    /// A session of Rx or Sd, which goes to the PCRF of a session of the three kinds above.
    Dependent = 4,
    /// Any other credit-control session. It is bound by its Session-Id alone.
    Charging = 5,
}

/// The numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// The session's first request has not been answered.
    Claimed = 0,
    #[default]
    Confirmed = 1,
    /// The session is over. The record leads a repeated termination to its host, and a late answer cannot revive it.
    Ended = 2,
}

/// A key that records may share, and its position in `Subject::shared`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Ipv4 = 0,
    Ipv6 = 1,
    Imsi = 2,
    Msisdn = 3,
}

/// What a record is about, or what a request tells of that. In each number, 0 stands for unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Subject {
    pub kind: Kind,
    pub own: Key,
    pub shared: [Key; 4],
    pub apn: u32,
    pub ip_domain: u32,
    /// The client that opened the session, and its Origin-State-Id at the time.
    pub gateway: u64,
    pub state_id: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Record<Host> {
    pub subject: Subject,
    pub state: State,
    /// The own key of the session that a `Dependent` one joined.
    pub parent: Key,
    /// The Origin-Host of the answer.
    pub host: Host,
    /// The peer from which that answer came. It is `host` again if there was none between.
    pub peer: Host,
    pub note: u32,
    /// Since the Unix epoch.
    pub written: Time,
}

/// A gateway has begun anew under this Origin-State-Id (RFC 6733 §8.16).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Restart {
    pub gateway: u64,
    pub state_id: u32,
}

impl Restart {
    /// The restarts of further gateways are not noticed.
    pub const MAX_GATEWAYS: usize = 65_536;
}

impl Kind {
    pub const ALL: [Kind; 6] = [Kind::Registration, Kind::Gx, Kind::Gxx, Kind::S9, Kind::Dependent, Kind::Charging];

    #[inline]
    pub fn of_session(application: u32) -> Kind {
        match application {
            application::GX => Kind::Gx,
            application::GXX => Kind::Gxx,
            application::S9 => Kind::S9,
            application::RX | application::SD => Kind::Dependent,
            _ => Kind::Charging,
        }
    }

    /// Whether other sessions of its subscriber are to find it.
    #[inline]
    pub fn binds_subscriber(self) -> bool {
        matches!(self, Kind::Gx | Kind::Gxx | Kind::S9)
    }
}

impl State {
    pub const ALL: [State; 3] = [State::Claimed, State::Confirmed, State::Ended];

    /// Whether the record is to stay as `Ended`: for a repeated termination, or against the first request's answer.
    pub fn outlasts_termination(self, may_be_repeated: bool) -> bool {
        may_be_repeated || self != State::Confirmed
    }

    pub fn life(self, once_confirmed: Duration) -> Duration {
        if self == State::Confirmed { once_confirmed } else { CLAIM_LIFE }
    }
}

impl Slot {
    pub const ALL: [Slot; 4] = [Slot::Ipv4, Slot::Ipv6, Slot::Imsi, Slot::Msisdn];

    #[inline]
    pub fn is_address(self) -> bool {
        matches!(self, Slot::Ipv4 | Slot::Ipv6)
    }

    /// When more records share a key, the oldest loses it.
    #[inline]
    pub fn most_sharers(self) -> usize {
        if self.is_address() { 64 } else { 16 }
    }
}

impl Subject {
    pub fn registration(own: Key) -> Subject {
        Subject { own, ..Subject::default() }
    }

    #[inline]
    pub fn key(&self, slot: Slot) -> Key {
        self.shared[slot as usize]
    }

    /// The shared keys that it has.
    #[inline]
    pub fn keys(&self) -> impl Iterator<Item = (Slot, Key)> + use<> {
        Slot::ALL.into_iter().zip(self.shared).filter(|(_, key)| *key != 0)
    }

    /// The key that says who the subscriber is. An MSISDN can pass to another, so it counts only without an IMSI.
    #[inline]
    pub fn subscriber(&self) -> Option<(Slot, Key)> {
        [Slot::Imsi, Slot::Msisdn].into_iter().map(|slot| (slot, self.key(slot))).find(|(_, key)| *key != 0)
    }

    /// As a record in `state` has it. A claim takes no address, since its request may yet be refused.
    #[inline]
    pub fn as_recorded(&self, state: State) -> Subject {
        let mut shared = [0; 4];
        match (self.kind.binds_subscriber(), state, self.subscriber()) {
            (true, State::Confirmed, _) => shared = self.shared,
            (true, State::Claimed, Some((slot, key))) => shared[slot as usize] = key,
            _ => {}
        }
        Subject { shared, ..*self }
    }

    /// With what a later request of the session tells. The gateway stays the one that opened it.
    #[inline]
    pub fn updated_by(&self, later: &Subject) -> Subject {
        fn or<T: Default + PartialEq>(preferred: T, otherwise: T) -> T {
            if preferred == T::default() { otherwise } else { preferred }
        }
        let (gateway, state_id) =
            if self.gateway == 0 { (later.gateway, later.state_id) } else { (self.gateway, self.state_id) };
        Subject {
            shared: Slot::ALL.map(|slot| or(later.key(slot), self.key(slot))),
            apn: or(later.apn, self.apn),
            ip_domain: or(later.ip_domain, self.ip_domain),
            gateway,
            state_id,
            ..*later
        }
    }

    /// Whether an address that both have is this session's alone. Gateways and APNs each have their own addresses.
    #[inline]
    pub fn takes_address_from(&self, other: &Subject) -> bool {
        let is_same_subscriber = self.subscriber().is_some() && self.subscriber() == other.subscriber();
        !is_same_subscriber
            && may_be_equal(self.gateway, other.gateway)
            && may_be_equal(self.apn, other.apn)
            && may_be_equal(self.ip_domain, other.ip_domain)
    }
}

impl<Host> Record<Host> {
    /// Whether a new session, which was claimed at `opened` and is now confirmed, shows this one to be over.
    #[inline]
    pub fn is_replaced_by(&self, new: &Subject, opened: Time) -> bool {
        let old = &self.subject;
        let is_same_connection = if new.kind == Kind::S9 { true } else { new.apn != 0 && new.apn == old.apn };
        self.state == State::Confirmed
            && self.written < opened
            && old.kind == new.kind
            && old.subscriber() == new.subscriber()
            && is_same_connection
    }

    pub fn is_lost_in(&self, restart: Restart) -> bool {
        self.subject.gateway == restart.gateway && (1..restart.state_id).contains(&self.subject.state_id)
    }

    #[inline]
    pub fn map_hosts<'a, Other>(&'a self, mut change: impl FnMut(&'a Host) -> Other) -> Record<Other> {
        let Record { subject, state, parent, note, written, .. } = *self;
        Record { subject, state, parent, host: change(&self.host), peer: change(&self.peer), note, written }
    }
}

/// They are equal, or one is unknown.
#[inline]
pub(super) fn may_be_equal<T: Default + PartialEq>(one: T, other: T) -> bool {
    one == other || one == T::default() || other == T::default()
}
