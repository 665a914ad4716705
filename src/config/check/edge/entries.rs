//! The entries of `peers` and `accept`, found by the names that they admit.

use std::collections::HashMap;

use crate::config::document::Document;
use crate::config::peers::Peer;
use crate::config::values::Pattern;
use crate::wire::Name;

pub struct Entries {
    /// Those of `peers` come first.
    all: Vec<Entry>,
    /// The positions of the entries that have each pattern.
    by_pattern: HashMap<Pattern, Vec<usize>>,
    /// The positions of the entries all of whose names fit each pattern.
    by_wider_pattern: HashMap<Pattern, Vec<usize>>,
    discovers_outside: bool,
}

pub struct Entry {
    place: String,
    is_named: bool,
    settings: Peer<Pattern>,
}

impl Entry {
    pub fn place(&self) -> String {
        self.place.clone()
    }

    pub fn key(&self, key: &str) -> String {
        format!("{}/{key}", self.place)
    }

    /// Whether it is in `peers`.
    pub fn is_named(&self) -> bool {
        self.is_named
    }

    pub fn is_trusted(&self) -> bool {
        self.settings.trusted
    }

    pub fn host(&self) -> &Pattern {
        &self.settings.host
    }

    pub fn settings(&self) -> &Peer<Pattern> {
        &self.settings
    }
}

impl Entries {
    pub fn new(document: &Document) -> Entries {
        let discovers = document.routes.iter().flatten().any(|route| route.discover);
        let mut entries = Entries {
            all: Vec::new(),
            by_pattern: HashMap::new(),
            by_wider_pattern: HashMap::new(),
            discovers_outside: discovers && !document.discovery.trusted,
        };
        for (position, settings) in document.peer_entries().enumerate() {
            entries.by_pattern.entry(settings.host.clone()).or_default().push(position);
            for pattern in widenings(&settings.host) {
                entries.by_wider_pattern.entry(pattern).or_default().push(position);
            }
            let in_accept = position.checked_sub(document.peers.len());
            let place = match in_accept {
                Some(index) => format!("/accept/{index}"),
                None => format!("/peers/{position}"),
            };
            entries.all.push(Entry { place, is_named: in_accept.is_none(), settings });
        }
        entries
    }

    pub fn trusted(&self) -> impl Iterator<Item = &Entry> {
        self.all.iter().filter(|entry| entry.is_trusted())
    }

    pub fn untrusted(&self) -> impl Iterator<Item = &Entry> {
        self.all.iter().filter(|entry| !entry.is_trusted())
    }

    /// Whether a route finds untrusted peers in DNS.
    pub fn discovers_outside(&self) -> bool {
        self.discovers_outside
    }

    pub fn has_outside(&self) -> bool {
        self.discovers_outside || self.untrusted().next().is_some()
    }

    /// The entry of `peers` for this host.
    pub fn named(&self, host: &Name) -> Option<&Entry> {
        let positions = self.by_pattern.get(&Pattern::Exactly(host.clone()))?;
        self.at(positions).find(|entry| entry.is_named)
    }

    pub fn is_outside_peer(&self, host: &Name) -> bool {
        self.named(host).is_some_and(|entry| !entry.is_trusted())
    }

    /// The entries all of whose names fit `pattern`.
    pub fn within(&self, pattern: &Pattern) -> impl Iterator<Item = &Entry> {
        self.at(self.by_wider_pattern.get(pattern).map_or(&[], Vec::as_slice))
    }

    /// The entries that all the names of `pattern` fit, in the order in which admission tries them.
    pub fn around(&self, pattern: &Pattern) -> Vec<&Entry> {
        let found = widenings(pattern).into_iter().filter_map(|wider| self.by_pattern.get(&wider));
        let mut positions: Vec<usize> = found.flatten().copied().collect();
        positions.sort_unstable();
        positions.into_iter().map(|position| &self.all[position]).collect()
    }

    fn at<'a>(&'a self, positions: &'a [usize]) -> impl Iterator<Item = &'a Entry> {
        positions.iter().map(|position| &self.all[*position])
    }
}

/// `pattern`, and then each wider one that all its names fit.
pub fn widenings(pattern: &Pattern) -> Vec<Pattern> {
    let mut patterns = vec![pattern.clone()];
    if let Some(base) = pattern.base() {
        patterns.extend(Pattern::parents(base.as_ref()).filter_map(Name::new).map(Pattern::Below));
        patterns.push(Pattern::Any);
    }
    patterns
}
