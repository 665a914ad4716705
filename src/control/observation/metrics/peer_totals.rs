//! Each peer's totals, under a bounded number of labels.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::peer::Profile;
use crate::relay::{MessageCounts, Performance};
use crate::time::Time;
use crate::transport::sctp::PathState;
use crate::wire::{Name, NameMap};

/// Peers admitted by `accept` choose their own names, so only this many get a label of their own.
const MAX_LABELLED_TRANSIENTS: usize = 100;
/// The series of a peer that is gone are kept this long.
const RETENTION: Duration = Duration::from_secs(3600);
/// Not a name that a peer can have, as it holds a space.
const OTHER_PEERS: &str = "other peers";

/// What has happened with one peer.
#[derive(Default)]
pub struct PeerTotals {
    pub messages: MessageCounts,
    pub performance: Performance,
    pub failures: BTreeMap<&'static str, u64>,
    pub path_changes: BTreeMap<PathState, u64>,
    pub round_trip: Option<Duration>,
}

struct Labelled {
    totals: PeerTotals,
    transient: bool,
    last_seen: Time,
}

#[derive(Default)]
pub struct TotalsByPeer {
    labelled: NameMap<Labelled>,
    labelled_transients: usize,
    /// The transient peers that have no label.
    others: PeerTotals,
}

impl TotalsByPeer {
    /// Gives the peer a label if it has none and there is room, and keeps it from expiring.
    pub fn touch(&mut self, profile: &Profile, now: Time) {
        let host = &profile.config.host;
        if let Some(labelled) = self.labelled.get_mut(host.as_ref()) {
            labelled.last_seen = now;
        } else if !profile.transient || self.labelled_transients < MAX_LABELLED_TRANSIENTS {
            self.labelled_transients += usize::from(profile.transient);
            let labelled = Labelled { totals: PeerTotals::default(), transient: profile.transient, last_seen: now };
            self.labelled.insert(host, labelled);
        }
    }

    /// The totals that the peer counts towards.
    pub fn entry(&mut self, profile: &Profile, now: Time) -> &mut PeerTotals {
        self.touch(profile, now);
        match self.labelled.get_mut(profile.config.host.as_ref()) {
            Some(labelled) => &mut labelled.totals,
            None => &mut self.others,
        }
    }

    /// The name that the peer's series go by.
    pub fn label<'a>(&self, profile: &'a Profile) -> &'a str {
        let host = &profile.config.host;
        if self.labelled.get(host.as_ref()).is_some() { host.as_str() } else { OTHER_PEERS }
    }

    pub fn by_label(&self) -> BTreeMap<&str, &PeerTotals> {
        let labelled = self.labelled.iter().map(|(host, labelled)| (host.as_str(), &labelled.totals));
        labelled.chain([(OTHER_PEERS, &self.others)]).collect()
    }

    /// Drops the totals of peers that have long been gone. `is_known` is asked only about those that are long idle.
    pub fn expire(&mut self, is_known: impl Fn(&Name) -> bool, now: Time) {
        for (host, labelled) in self.labelled.iter_mut() {
            if now > labelled.last_seen + RETENTION / 2 && is_known(host) {
                labelled.last_seen = now;
            }
        }
        self.labelled.retain(|labelled| now < labelled.last_seen + RETENTION);
        self.labelled_transients = self.labelled.iter().filter(|(_, labelled)| labelled.transient).count();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Peer, Timers};
    use crate::peer::PeerId;

    fn profile(host: &str, transient: bool) -> Profile {
        Profile::new(PeerId::default(), Peer::named(host.parse().unwrap()), &Timers::default(), transient)
    }

    fn full_of_transients() -> TotalsByPeer {
        let mut totals = TotalsByPeer::default();
        for number in 0..MAX_LABELLED_TRANSIENTS {
            totals.touch(&profile(&format!("mme{number}.net"), true), Time::START);
        }
        totals
    }

    #[test]
    fn only_transient_peers_go_without_a_label() {
        let mut totals = full_of_transients();
        for (transient, label) in [(true, OTHER_PEERS), (false, "late.net")] {
            let late = profile("late.net", transient);
            totals.touch(&late, Time::START);
            assert_eq!(totals.label(&late), label);
        }
    }

    #[test]
    fn peers_that_are_gone_give_up_their_labels_in_time() {
        let mut totals = full_of_transients();
        let is_known = |host: &Name| host.as_str() == "mme7.net";
        totals.expire(is_known, Time::START + (RETENTION - Duration::from_secs(1)));
        assert_eq!(totals.by_label().len(), MAX_LABELLED_TRANSIENTS + 1);
        totals.expire(is_known, Time::START + RETENTION);
        totals.touch(&profile("late.net", true), Time::START + RETENTION);
        assert_eq!(Vec::from_iter(totals.by_label().into_keys()), ["late.net", "mme7.net", OTHER_PEERS]);
    }
}
