//! The entries of `peers` and `accept`, found by the names that they admit.

use std::collections::HashMap;

use crate::config::document::Document;
use crate::config::effort::Effort;
use crate::config::peers::Peer;
use crate::config::values::{Pattern, Wildcards};
use crate::wire::Name;

pub struct Entries {
    /// Those of `peers` come first.
    all: Vec<Entry>,
    /// The positions of the entries that have each pattern.
    by_pattern: HashMap<Pattern, Vec<usize>>,
    /// The positions of the entries that have each pattern among their `widenings`.
    by_wider_pattern: HashMap<Pattern, Vec<usize>>,
    wildcards: Wildcards,
    /// The positions of the entries that have one of those.
    with_wildcards: Vec<usize>,
    discovers_outside: bool,
}

pub struct Entry {
    place: String,
    is_named: bool,
    admits_any_source: bool,
    settings: Peer<Pattern>,
}

/// The entries that have a name in common with one pattern.
pub struct Sharing<'a> {
    /// Those that all its names fit, in the order in which admission tries them.
    pub around: Vec<&'a Entry>,
    /// Those all of whose names fit it.
    pub within: Vec<&'a Entry>,
    /// The others.
    pub crossing: Vec<&'a Entry>,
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

    pub fn admits_any_source(&self) -> bool {
        self.admits_any_source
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
            wildcards: Wildcards::default(),
            with_wildcards: Vec::new(),
            discovers_outside: discovers && !document.discovery.trusted,
        };
        for (position, settings) in document.peer_entries().enumerate() {
            entries.by_pattern.entry(settings.host.clone()).or_default().push(position);
            for pattern in widenings(&settings.host) {
                entries.by_wider_pattern.entry(pattern).or_default().push(position);
            }
            if let Pattern::Wildcard(wildcard) = &settings.host {
                entries.wildcards.insert(wildcard);
                entries.with_wildcards.push(position);
            }
            let in_accept = position.checked_sub(document.peers.len());
            let place = match in_accept {
                Some(index) => format!("/accept/{index}"),
                None => format!("/peers/{position}"),
            };
            let admits_any_source = settings.admits_any_source();
            entries.all.push(Entry { place, is_named: in_accept.is_none(), admits_any_source, settings });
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
        self.at(positions).next().filter(|entry| entry.is_named)
    }

    pub fn is_outside_peer(&self, host: &Name) -> bool {
        self.named(host).is_some_and(|entry| !entry.is_trusted())
    }

    /// The entries that have a name in common with `pattern`. `None` if they are too many to look for.
    pub fn sharing_names(&self, pattern: &Pattern, effort: &Effort) -> Option<Sharing<'_>> {
        let around = self.around(pattern, effort)?;
        let enclosing = match pattern {
            Pattern::Wildcard(wildcard) => wildcard.domain().cloned().map_or(Pattern::Any, Pattern::Below),
            plain => plain.clone(),
        };
        let enclosed = self.by_wider_pattern.get(&enclosing).map_or(&[][..], Vec::as_slice);
        // Of two plain patterns with a name in common, one covers the other. So does whatever a single name fits.
        let with_wildcards = if matches!(pattern, Pattern::Exactly(_)) { &[][..] } else { &self.with_wildcards };
        if !effort.affords(enclosed.len() + with_wildcards.len()) {
            return None;
        }
        let is_plain = |entry: &&Entry| !matches!(entry.host(), Pattern::Wildcard(_));
        let candidates = self.at(enclosed).filter(is_plain).chain(self.at(with_wildcards));
        let mut sharing = Sharing { around, within: Vec::new(), crossing: Vec::new() };
        for entry in candidates.filter(|entry| entry.host().overlaps(pattern)) {
            if pattern.covers(entry.host()) {
                sharing.within.push(entry);
            } else if !entry.host().covers(pattern) {
                sharing.crossing.push(entry);
            }
        }
        Some(sharing)
    }

    fn around(&self, pattern: &Pattern, effort: &Effort) -> Option<Vec<&Entry>> {
        if !effort.affords(self.wildcards.search_steps()) {
            return None;
        }
        let text = pattern.to_string();
        let fitting = self.wildcards.fitting(text.as_bytes()).map(|(wildcard, _)| Pattern::Wildcard(wildcard.clone()));
        let mut wider = widenings(pattern);
        wider.extend(fitting.filter(|wildcard| wildcard != pattern && wildcard.covers(pattern)));
        let found: Vec<_> = wider.iter().filter_map(|wider| self.by_pattern.get(wider)).collect();
        if !effort.affords(found.iter().map(|positions| positions.len()).sum()) {
            return None;
        }
        let mut positions: Vec<usize> = found.into_iter().flatten().copied().collect();
        positions.sort_unstable();
        Some(positions.into_iter().map(|position| &self.all[position]).collect())
    }

    fn at<'a>(&'a self, positions: &'a [usize]) -> impl Iterator<Item = &'a Entry> {
        positions.iter().map(|position| &self.all[*position])
    }
}

/// `pattern`, and then `*` and each `*.` with a name that all its names fit.
fn widenings(pattern: &Pattern) -> Vec<Pattern> {
    let mut patterns = vec![pattern.clone()];
    if let Pattern::Wildcard(wildcard) = pattern {
        patterns.extend(wildcard.domain().cloned().map(Pattern::Below));
    }
    if let Some(base) = pattern.base() {
        patterns.extend(Pattern::parents(base.as_ref()).filter_map(Name::new).map(Pattern::Below));
    }
    if *pattern != Pattern::Any {
        patterns.push(Pattern::Any);
    }
    patterns
}
