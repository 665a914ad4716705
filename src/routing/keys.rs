//! The keys that routes match on: what a route gives for each, and what a request has for it.

use std::sync::Arc;

use crate::config::{AvpTest, Class, ClassId, IdentityPattern, Match, Pattern, Prefix, Rows, TableKind};
use crate::wire::{PartnerId, Request};

/// A key is filed under the way in which its values are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Name(NameKey),
    Number(NumberKey),
    Prefix(PrefixKey),
    PublicIdentity,
    Table(TableKind),
    Avps,
}

/// The keys that take name patterns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NameKey {
    DestinationHost,
    DestinationRealm,
    OriginHost,
    OriginRealm,
    Peer,
}

/// The keys that take exact numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NumberKey {
    Application,
    Command,
    /// As a `Plmn::number`.
    VisitedPlmn,
    /// As a `PartnerId::number`.
    Partner,
}

/// The keys that take prefixes and ranges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PrefixKey {
    Imsi,
    UserName,
    Msisdn,
}

/// One value that a route gives for a key.
#[derive(Clone, Debug)]
pub enum Value {
    Name(Pattern),
    Number(u64),
    /// The first and last `Prefix::key` that match.
    Range {
        first: u128,
        last: u128,
    },
    Identity(IdentityPattern),
    /// Some of a table's rows.
    Rows(Arc<Rows>, RowMatch),
    /// All must hold.
    Avps(Vec<AvpTest>),
}

/// How a table holds a request's identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RowMatch {
    /// A row of this class is the whole identity.
    Exact(ClassId),
    /// A row of this class holds it in any way.
    Any(ClassId),
}

impl RowMatch {
    pub fn class(self) -> ClassId {
        let (RowMatch::Exact(class) | RowMatch::Any(class)) = self;
        class
    }
}

impl Value {
    /// The class of rows that it stands for, if it is from a table.
    pub fn class(&self) -> Option<&Class> {
        let Value::Rows(rows, row_match) = self else { return None };
        Some(rows.class(row_match.class()))
    }
}

/// A route's values under each of `Key::ALL`.
pub type Conditions = [Option<Vec<Value>>; Key::ALL.len()];

impl Key {
    /// In the order in which the index branches: those that usually tell routes apart come first.
    pub const ALL: [Key; 17] = [
        Key::Name(NameKey::DestinationHost),
        Key::Prefix(PrefixKey::Imsi),
        Key::Table(TableKind::Imsi),
        Key::Prefix(PrefixKey::UserName),
        Key::Prefix(PrefixKey::Msisdn),
        Key::Table(TableKind::Msisdn),
        Key::PublicIdentity,
        Key::Table(TableKind::PublicIdentity),
        Key::Name(NameKey::DestinationRealm),
        Key::Name(NameKey::OriginHost),
        Key::Name(NameKey::OriginRealm),
        Key::Name(NameKey::Peer),
        Key::Number(NumberKey::Partner),
        Key::Number(NumberKey::VisitedPlmn),
        Key::Number(NumberKey::Application),
        Key::Number(NumberKey::Command),
        Key::Avps,
    ];

    /// What a route gives for this key. `None` if it does not use it.
    pub fn values(self, matching: &Match) -> Option<Vec<Value>> {
        // There is no `..`, so that a new field of `Match` does not compile until it has a key.
        let Match {
            destination_host,
            destination_realm,
            origin_host,
            origin_realm,
            peer,
            partner,
            application,
            public_identity,
            visited_plmn,
            avp,
            // `Match::command_codes` reads this.
            command: _,
            // `PrefixKey::prefixes` reads these.
            imsi_prefix: _,
            user_name_prefix: _,
            msisdn_prefix: _,
            // `Match::table` reads these.
            imsi_table: _,
            msisdn_table: _,
            public_identity_table: _,
        } = matching;
        let names = |patterns: &[Pattern]| patterns.iter().cloned().map(Value::Name).collect();
        let values = match self {
            Key::Name(NameKey::DestinationHost) => names(destination_host.as_deref()?),
            Key::Name(NameKey::DestinationRealm) => names(destination_realm.as_deref()?),
            Key::Name(NameKey::OriginHost) => names(origin_host.as_deref()?),
            Key::Name(NameKey::OriginRealm) => names(origin_realm.as_deref()?),
            Key::Name(NameKey::Peer) => names(peer.as_deref()?),
            Key::Number(NumberKey::Application) => numbers(application.as_deref()?, |id| id.0.into()),
            Key::Number(NumberKey::Command) => numbers(&matching.command_codes()?, |code| (*code).into()),
            Key::Number(NumberKey::VisitedPlmn) => numbers(visited_plmn.as_deref()?, |plmn| plmn.number().into()),
            Key::Number(NumberKey::Partner) => numbers(partner.as_deref()?, |id| PartnerId::of(id).number()),
            Key::Prefix(key) => key.prefixes(matching)?.iter().map(Value::from).collect(),
            Key::PublicIdentity => public_identity.as_ref()?.iter().cloned().map(Value::Identity).collect(),
            Key::Table(kind) => {
                let table = matching.table(kind)?;
                table.classes().iter().map(|class| Value::Rows(table.rows().clone(), RowMatch::Any(*class))).collect()
            }
            Key::Avps => {
                let tests = avp.as_deref()?.iter().map(|test| AvpTest::clone(test));
                vec![Value::Avps(tests.collect())]
            }
        };
        Some(values)
    }
}

fn numbers<T>(written: &[T], number_of: impl Fn(&T) -> u64) -> Vec<Value> {
    written.iter().map(number_of).map(Value::Number).collect()
}

impl PrefixKey {
    /// What a route gives for this key.
    pub fn prefixes(self, matching: &Match) -> Option<&[Prefix]> {
        match self {
            PrefixKey::Imsi => matching.imsi_prefix.as_deref(),
            PrefixKey::UserName => matching.user_name_prefix.as_deref(),
            PrefixKey::Msisdn => matching.msisdn_prefix.as_deref(),
        }
    }

    /// The one that reads the same number as a table of this kind does.
    #[inline]
    pub fn of_table(kind: TableKind) -> Option<PrefixKey> {
        match kind {
            TableKind::Imsi => Some(PrefixKey::Imsi),
            TableKind::Msisdn => Some(PrefixKey::Msisdn),
            TableKind::PublicIdentity => None,
        }
    }
}

impl From<&Prefix> for Value {
    fn from(prefix: &Prefix) -> Value {
        let (first, last) = prefix.span().into_inner();
        Value::Range { first, last }
    }
}

/// What a request offers to be matched on. The index asks only for what some route uses.
pub trait Query {
    fn name(&self, key: NameKey) -> Option<&[u8]>;
    fn number(&self, key: NumberKey) -> Option<u64>;
    /// The text that prefixes are matched against, as a `Prefix::key`.
    fn text(&self, key: PrefixKey) -> Option<u128>;
    /// Shows `visit` each public identity, in canonical form.
    fn visit_public_identities(&self, visit: impl FnMut(&[u8]));
    fn message(&self) -> Option<&[u8]>;

    /// Whether a search may take this many steps. Only the check of a configuration ever gives up.
    #[inline(always)]
    fn affords(&self, _steps: impl FnOnce() -> usize) -> bool {
        true
    }

    /// Called for each subtree that a search enters.
    #[inline(always)]
    fn count_step(&self) {}
}

/// A request, and the name of the peer that it came from.
impl Query for (&Request<'_>, &[u8]) {
    #[inline]
    fn name(&self, key: NameKey) -> Option<&[u8]> {
        let (request, peer) = self;
        match key {
            NameKey::DestinationHost => request.destination_host,
            NameKey::DestinationRealm => request.destination_realm,
            NameKey::OriginHost => Some(request.origin_host),
            NameKey::OriginRealm => Some(request.origin_realm),
            NameKey::Peer => Some(peer),
        }
    }

    #[inline]
    fn number(&self, key: NumberKey) -> Option<u64> {
        let (request, _) = self;
        match key {
            NumberKey::Application => Some(request.header.application.into()),
            NumberKey::Command => Some(request.header.command.into()),
            NumberKey::VisitedPlmn => request.visited_plmn().map(|plmn| plmn.number().into()),
            NumberKey::Partner => request.partner.map(PartnerId::number),
        }
    }

    fn text(&self, key: PrefixKey) -> Option<u128> {
        let (request, _) = self;
        match key {
            PrefixKey::Imsi => {
                request.typed_user_name().or_else(|| request.subscriber().imsi_or_user_id()).map(Prefix::key)
            }
            PrefixKey::UserName => request.user_name.or_else(|| request.subscriber().user_name()).map(Prefix::key),
            PrefixKey::Msisdn => request.subscriber().msisdn().map(|digits| Prefix::key(digits)),
        }
    }

    fn visit_public_identities(&self, visit: impl FnMut(&[u8])) {
        let (request, _) = self;
        request.visit_public_identities(visit);
    }

    fn message(&self) -> Option<&[u8]> {
        let (request, _) = self;
        Some(request.bytes)
    }
}
