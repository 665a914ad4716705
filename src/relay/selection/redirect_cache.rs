//! The redirects that a worker has cached (RFC 6733 §6.13).

use std::hash::{BuildHasher, Hasher};
use std::time::Duration;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::config::Usage;
use crate::peer::PeerId;
use crate::time::Time;
use crate::wire::{Name, Request, same_name};

/// All but ALL_HOST, which comes last and needs the next hop to be known.
const BY_PRECEDENCE: [Usage; 5] =
    [Usage::AllSession, Usage::AllUser, Usage::RealmAndApplication, Usage::AllRealm, Usage::AllApplication];
/// Redirects for longer Session-Ids and User-Names are followed, but not cached.
const MAX_KEY_BYTES: usize = 512;
/// More between two load samples are not shared with the other workers.
const MAX_NEWS: usize = 4096;
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Which requests an entry is for.
#[derive(Clone, Copy, Debug)]
pub struct Scope<'a> {
    usage: Usage,
    number: u64,
    text: &'a [u8],
}

impl<'a> Scope<'a> {
    /// `hop` is the peer that gave the redirect, or that the request is about to go to.
    pub fn of(usage: Usage, request: &Request<'a>, hop: PeerId) -> Option<Scope<'a>> {
        let application = request.header.application.into();
        let (number, text) = match usage {
            Usage::DontCache => return None,
            Usage::AllSession => (0, request.session_id?),
            Usage::AllUser => (0, request.user_name?),
            Usage::RealmAndApplication => (application, request.destination_realm?),
            Usage::AllRealm => (0, request.destination_realm?),
            Usage::AllApplication => (application, &[][..]),
            Usage::AllHost => (u64::from(hop.generation) << 32 | u64::from(hop.index), &[][..]),
        };
        (text.len() <= MAX_KEY_BYTES).then_some(Scope { usage, number, text })
    }

    fn is_realm(self) -> bool {
        matches!(self.usage, Usage::AllRealm | Usage::RealmAndApplication)
    }

    fn is(self, other: Scope) -> bool {
        let has_same_text = if self.is_realm() { same_name(self.text, other.text) } else { self.text == other.text };
        self.usage == other.usage && self.number == other.number && has_same_text
    }

    fn hash(self, seed: &RandomState) -> u64 {
        let mut hasher = seed.build_hasher();
        hasher.write_u64(self.number ^ (self.usage as u64) << 56);
        if self.is_realm() {
            Name::hash_bytes(self.text, &mut hasher)
        } else {
            hasher.write(self.text)
        }
        hasher.finish()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Destination {
    Peer(PeerId),
    Realm(Box<[u8]>),
}

#[derive(Clone, Debug)]
pub struct CachedRedirect {
    usage: Usage,
    number: u64,
    text: Box<[u8]>,
    pub(super) destination: Destination,
    pub(super) learnt: Time,
    expires: Time,
    is_from_outside: bool,
}

impl CachedRedirect {
    pub(super) fn new(
        scope: Scope,
        destination: Destination,
        is_from_outside: bool,
        now: Time,
        life: Duration,
    ) -> CachedRedirect {
        let Scope { usage, number, text } = scope;
        CachedRedirect {
            usage,
            number,
            text: text.into(),
            destination,
            learnt: now,
            expires: now + life,
            is_from_outside,
        }
    }

    pub(super) fn peer(&self) -> Option<PeerId> {
        if let Destination::Peer(peer) = self.destination { Some(peer) } else { None }
    }

    fn scope(&self) -> Scope<'_> {
        Scope { usage: self.usage, number: self.number, text: &self.text }
    }
}

#[derive(Default)]
pub struct RedirectCache {
    entries: HashTable<CachedRedirect>,
    seed: RandomState,
    news: Vec<CachedRedirect>,
    next_sweep: Time,
}

impl RedirectCache {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The entries that fit the request, the strongest first.
    pub fn matching(&self, request: &Request, now: Time) -> impl Iterator<Item = &CachedRedirect> {
        BY_PRECEDENCE.iter().filter_map(move |usage| self.get(Scope::of(*usage, request, PeerId::default())?, now))
    }

    pub fn get(&self, scope: Scope, now: Time) -> Option<&CachedRedirect> {
        self.entries.find(scope.hash(&self.seed), |entry| entry.scope().is(scope)).filter(|entry| now < entry.expires)
    }

    pub fn learn(&mut self, entry: CachedRedirect, limit: usize) {
        let is_cached = self.merge(&entry, limit);
        if is_cached && self.news.len() < MAX_NEWS {
            self.news.push(entry);
        }
    }

    /// Returns false if the table is full.
    pub fn merge(&mut self, entry: &CachedRedirect, limit: usize) -> bool {
        let hash = entry.scope().hash(&self.seed);
        let has_room = self.entries.len() < limit;
        match self.entries.find_mut(hash, |known| known.scope().is(entry.scope())) {
            Some(known) if known.learnt < entry.learnt => known.clone_from(entry),
            Some(_) => {}
            None if has_room => {
                self.entries.insert_unique(hash, entry.clone(), |known| known.scope().hash(&self.seed));
            }
            None => return false,
        }
        true
    }

    pub fn forget_those_from_outside(&mut self) {
        self.entries.retain(|entry| !entry.is_from_outside);
        self.news.retain(|entry| !entry.is_from_outside);
    }

    /// Drops what has expired, and returns what the other workers have yet to hear.
    pub fn take_unshared(&mut self, now: Time) -> Vec<CachedRedirect> {
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            self.entries.retain(|entry| now < entry.expires);
        }
        std::mem::take(&mut self.news)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Time {
        Time::START + Duration::from_secs(seconds)
    }

    #[test]
    fn the_strongest_entry_that_has_not_expired_comes_first_and_the_table_is_bounded() {
        let learnt = Request {
            session_id: Some(b"s"),
            user_name: Some(b"u"),
            destination_realm: Some(b"net"),
            ..Request::default()
        };
        let mut table = RedirectCache::default();
        let peer = |index| Destination::Peer(PeerId { index, generation: 1 });
        for (usage, rank) in BY_PRECEDENCE.into_iter().zip(0..5).rev() {
            let scope = Scope::of(usage, &learnt, PeerId::default()).unwrap();
            table.learn(
                CachedRedirect::new(scope, peer(rank), false, at(0), Duration::from_secs(u64::from(rank) + 1)),
                5,
            );
        }
        let asked = Request { destination_realm: Some(b"NET."), ..learnt.clone() };
        let first = |table: &RedirectCache, request, now| {
            table.matching(request, at(now)).next().map(|entry| entry.destination.clone())
        };
        assert_eq!([0, 1, 2, 3, 4].map(|now| first(&table, &asked, now)), [0, 1, 2, 3, 4].map(|rank| Some(peer(rank))));
        assert_eq!(first(&table, &asked, 5), None);

        let other = Request { session_id: Some(b"S"), ..learnt.clone() };
        let scope = Scope::of(Usage::AllSession, &other, PeerId::default()).unwrap();
        table.learn(CachedRedirect::new(scope, peer(9), false, at(0), Duration::MAX), 5);
        assert_eq!(first(&table, &other, 0), Some(peer(1)));
        assert_eq!(table.take_unshared(at(9)).len(), 5);
        assert!(table.is_empty());
    }
}
