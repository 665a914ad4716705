//! Reads the file of acl_wl, which admits peers that have no ConnectPeer.

use super::notes::{Error, Notes, Place};
use super::settings::{MAX_PEERS, too_many_peers};
use crate::config::Pattern;
use crate::wire::Name;

#[derive(Clone)]
pub struct Entry {
    /// A name, `*.NAME` or `*`.
    pub pattern: Pattern,
    pub allows_plain: bool,
    pub allows_inband_tls: bool,
    pub place: Place,
}

impl Entry {
    pub fn name(&self) -> Option<&Name> {
        if let Pattern::Exactly(name) = &self.pattern { Some(name) } else { None }
    }

    fn is_wildcard_over(&self, other: &Entry) -> bool {
        self.name().is_none() && self.pattern.covers(&other.pattern)
    }
}

/// No two of the entries that it gives admit the same name.
pub fn read(text: &str, file: &Place, notes: &mut Notes) -> Result<Vec<Entry>, Error> {
    let mut entries = Vec::new();
    let mut count = 0;
    for (index, line) in text.lines().enumerate() {
        let place = file.at(index + 1);
        let mut allows_plain = false;
        let mut allows_inband_tls = false;
        for word in line.split('#').next().unwrap_or_default().split_whitespace() {
            if word.eq_ignore_ascii_case("ALLOW_IPSEC") {
                allows_plain = true;
            } else if word.eq_ignore_ascii_case("ALLOW_OLD_TLS") {
                allows_inband_tls = true;
            } else {
                count += 1;
                if count > MAX_PEERS {
                    return Err(too_many_peers(&place));
                }
                let problem = "expected ALLOW_IPSEC, ALLOW_OLD_TLS, a name with a dot, or `*.` before a name";
                let pattern = pattern(word).ok_or_else(|| place.error(problem))?;
                add(&mut entries, Entry { pattern, allows_plain, allows_inband_tls, place: place.clone() }, notes);
            }
        }
    }
    Ok(entries)
}

/// A word without a dot is refused, as freeDiameter does. It is likely to be a misspelt flag.
fn pattern(word: &str) -> Option<Pattern> {
    match word.strip_prefix("*.") {
        _ if word == "*" => Some(Pattern::Any),
        Some(parent) => parent.parse().ok().map(Pattern::Below),
        None => word.parse().ok().filter(|_| word.contains('.')).map(Pattern::Exactly),
    }
}

/// In freeDiameter a wildcard takes the place of every entry below it, wherever that stands, flags and all.
fn add(entries: &mut Vec<Entry>, new: Entry, notes: &mut Notes) {
    let mut note_hidden = |hidden: &Entry, wildcard: &Entry| {
        let text = format!("not carried over: freeDiameter applies {} ({}) instead", wildcard.pattern, wildcard.place);
        notes.add(&hidden.place, &hidden.pattern.to_string(), text);
    };
    if let Some(wildcard) = entries.iter().find(|old| old.pattern != new.pattern && old.is_wildcard_over(&new)) {
        return note_hidden(&new, wildcard);
    }
    for hidden in entries.extract_if(.., |old| new.is_wildcard_over(old)) {
        note_hidden(&hidden, &new);
    }
    match entries.iter_mut().find(|old| old.pattern == new.pattern) {
        Some(same) => {
            same.allows_plain |= new.allows_plain;
            same.allows_inband_tls |= new.allows_inband_tls;
        }
        None => entries.push(new),
    }
}
