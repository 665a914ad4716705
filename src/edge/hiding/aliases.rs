//! Chooses among a name's pseudonyms, and makes and reveals them.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::edge::border::Hiding;
use crate::edge::pseudonym::{Alias, Ciphers, LABEL_LETTERS, Text};
use crate::wire::{Name, Request};

/// How many pseudonyms a worker caches, to spare it the cipher. One that is not cached is made again.
const CACHE_ENTRIES: usize = 1024;

pub struct Aliases {
    ciphers: Ciphers,
    variants: u8,
    /// For each key.
    seeds: Vec<u64>,
    cache: Vec<Cached>,
    cache_seed: RandomState,
}

#[derive(Clone, Default)]
struct Cached {
    name: Text,
    alias: Alias,
    pseudonym: Text,
}

impl Aliases {
    pub fn new(hiding: &Hiding) -> Aliases {
        let mut ciphers = Ciphers::new(&hiding.keys);
        Aliases {
            seeds: (0..ciphers.keys()).map(|key| ciphers.seed(key)).collect(),
            ciphers,
            variants: hiding.pseudonyms_per_host,
            cache: vec![Cached::default(); CACHE_ENTRIES],
            cache_seed: RandomState::default(),
        }
    }

    /// How many pseudonyms of one host partners may hold.
    pub fn count(&self) -> u16 {
        u16::from(self.ciphers.keys()) * u16::from(self.variants)
    }

    /// `None` from `count` on.
    pub fn numbered(&self, number: u16) -> Option<Alias> {
        let variants = u16::from(self.variants);
        (number < self.count()).then(|| Alias { key: (number / variants) as u8, variant: (number % variants) as u8 })
    }

    /// By the IMSI, so that an HSS never takes a subscriber to have moved.
    /// Partners hold the pseudonyms that this chose, so it may not come to read other AVPs.
    pub fn for_request(&self, request: &[u8]) -> Alias {
        if self.variants <= 1 {
            return Alias::default();
        }
        let Some(request) = Request::read(request) else { return Alias::default() };
        let key = request.typed_user_name().or_else(|| request.subscriber().top_level_imsi()).or(request.session_id);
        key.map_or(Alias::default(), |key| self.for_text(key))
    }

    pub fn for_text(&self, text: &[u8]) -> Alias {
        Alias { key: 0, variant: (xxh3_64_with_seed(text, self.seeds[0]) % u64::from(self.variants)) as u8 }
    }

    /// The same on every node, whatever the order of its keys. It is never 0.
    pub fn fingerprint(&self, alias: Alias) -> u32 {
        xxh3_64_with_seed(&[alias.variant], self.seeds[usize::from(alias.key)]) as u32 | 1
    }

    pub fn pseudonym(&mut self, name: &[u8], alias: Alias, realm: &[u8]) -> &[u8] {
        let slot = self.cache_seed.hash_one((name, alias)) as usize % CACHE_ENTRIES;
        let cached = &mut self.cache[slot];
        let labels = cached.pseudonym.strip_suffix(realm);
        let is_in_realm = labels.is_some_and(|labels| !labels.is_empty() && labels.len().is_multiple_of(LABEL_LETTERS));
        let is_hit = cached.name[..] == *name && cached.alias == alias && is_in_realm;
        if !is_hit {
            cached.name = Name::buffer(name);
            cached.alias = alias;
            cached.pseudonym = self.ciphers.conceal(name, alias, realm);
        }
        &cached.pseudonym
    }

    /// The real name and the alias, if one of our keys made `name`.
    #[inline]
    pub fn open(&mut self, name: &[u8]) -> Option<(Text, Alias)> {
        if Ciphers::may_be_one(name) { self.ciphers.reveal(name) } else { None }
    }

    /// The real name, if `name` is a pseudonym of ours that holds one.
    #[inline]
    pub fn reveal(&mut self, name: &[u8]) -> Option<Text> {
        self.open(name).map(|(real, _)| real).filter(|real| !real.is_empty())
    }
}
