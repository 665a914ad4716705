//! What a reacting node remembers of overload reports (RFC 7683 §5.2.1).

use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::doic::{Abatement, Report, Scope};
use super::quota_key::QuotaKey;
use crate::time::Time;
use crate::wire::{Name, NameMap};

/// Reports about further subjects are ignored.
const MAX_ENTRIES: usize = 4096;
/// An ended report is kept this long, so that delayed answers cannot bring it back.
/// After that a new episode may start its sequence numbers again.
const RETENTION: Duration = Duration::from_secs(5);

/// Who is overloaded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subject {
    pub scope: Scope,
    pub application: u32,
    pub name: Name,
}

/// The host that made a report, or else the peer that it came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reporter {
    pub name: Name,
    /// The highest Origin-State-Id that it had announced by then.
    pub state_id: Option<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub subject: Subject,
    pub reporter: Reporter,
    sequence: u64,
    abatement: Abatement,
    ends: Time,
    quota: QuotaKey,
    /// The other cores have yet to hear of it.
    is_unshared: bool,
}

impl Reporter {
    /// Whether a peer that announces this Origin-State-Id has lost its state since it made the report (RFC 6733 §8.16).
    pub fn has_restarted(&self, state_id: Option<u32>) -> bool {
        self.state_id.is_some() && state_id > self.state_id
    }

    /// Whether this is `host` as it was before the restart that gave it `state_id`.
    pub fn is_before_restart_of(&self, host: &[u8], state_id: Option<u32>) -> bool {
        self.name.is(host) && self.has_restarted(state_id)
    }
}

impl Entry {
    /// What to do now. After the end a loss falls, by 100 points in `recovery` (§6.3).
    pub fn abatement(&self, now: Time, recovery: Duration) -> Option<Abatement> {
        let percent = match self.abatement {
            Abatement::Loss(percent) => percent,
            Abatement::Rate(0) => 100,
            Abatement::Rate(_) => return (now < self.ends).then_some(self.abatement),
        };
        let regained = if now < self.ends { 0.0 } else { 100.0 * (now - self.ends).div_duration_f64(recovery) };
        // With no recovery time this is infinite or not a number, and the comparison fails either way.
        (regained < f64::from(percent)).then(|| Abatement::Loss(percent - regained as u8))
    }

    pub fn quota(&self) -> QuotaKey {
        self.quota
    }

    fn is_outdated_by(&self, sequence: u64) -> bool {
        const ONE_PERCENT: u64 = u64::MAX / 100;
        let wraps = |from: u64, to: u64| from > u64::MAX - ONE_PERCENT && to < ONE_PERCENT;
        wraps(self.sequence, sequence) || (sequence > self.sequence && !wraps(sequence, self.sequence))
    }
}

#[derive(Default)]
pub struct Overloads {
    by_name: NameMap<Vec<Entry>>,
    len: usize,
}

impl Overloads {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn get(&self, scope: Scope, application: u32, name: &[u8]) -> Option<&Entry> {
        self.by_name.get(name)?.iter().find(|entry| entry.subject.is(scope, application))
    }

    pub fn in_force(&self, now: Time, recovery: Duration) -> impl Iterator<Item = (Subject, Abatement)> {
        let entries = self.by_name.iter().flat_map(|(_, entries)| entries);
        entries.filter_map(move |entry| Some((entry.subject.clone(), entry.abatement(now, recovery)?)))
    }

    /// Takes in a report about `name` from an answer. `reporter` is asked only if the report is new.
    pub fn learn(
        &mut self,
        application: u32,
        name: &[u8],
        report: Report,
        reporter: impl FnOnce() -> Reporter,
        now: Time,
    ) {
        let Report { scope, sequence, validity, mut abatement } = report;
        let mut ends = now + validity;
        let (subject, quota) = match self.get(scope, application, name) {
            Some(known) if !known.is_outdated_by(sequence) => return,
            Some(known) => {
                if validity.is_zero() {
                    abatement = known.abatement;
                    ends = known.ends.min(now);
                }
                (known.subject.clone(), known.quota)
            }
            None => {
                let Some(name) = Name::new(name) else { return };
                if validity.is_zero() {
                    abatement = Abatement::Loss(0);
                }
                let seed = u64::from(application) << 2 | scope as u64;
                let hash = xxh3_64_with_seed(name.canonical().as_bytes(), seed);
                (Subject { scope, application, name }, QuotaKey::Overload(hash))
            }
        };
        self.store(Entry { subject, reporter: reporter(), sequence, abatement, ends, quota, is_unshared: true });
    }

    /// Takes in what another core has learnt.
    pub fn merge(&mut self, entry: &Entry) {
        let Subject { scope, application, name } = &entry.subject;
        let known = self.get(*scope, *application, name.as_ref());
        if known.is_none_or(|known| known.is_outdated_by(entry.sequence)) {
            self.store(Entry { is_unshared: false, ..entry.clone() });
        }
    }

    /// Whether the host has made a report on itself or its realm under a lower Origin-State-Id than it has now.
    pub fn has_stale_report(&self, host: &[u8], realm: &[u8], state_id: u32) -> bool {
        let mut entries = [host, realm].into_iter().filter_map(|name| self.by_name.get(name)).flatten();
        entries.any(|entry| entry.reporter.is_before_restart_of(host, Some(state_id)))
    }

    pub fn forget(&mut self, is_stale: impl Fn(&Entry) -> bool) {
        self.len = 0;
        self.by_name.retain(|entries| {
            entries.retain(|entry| !is_stale(entry));
            self.len += entries.len();
            !entries.is_empty()
        });
    }

    /// Drops the entries that are long over, and returns those that the other cores have yet to hear of.
    pub fn take_unshared(&mut self, now: Time, recovery: Duration) -> Vec<Entry> {
        let mut unshared = Vec::new();
        self.len = 0;
        self.by_name.retain(|entries| {
            entries.retain(|entry| now < entry.ends + recovery.max(RETENTION));
            for entry in entries.iter_mut() {
                if entry.is_unshared {
                    entry.is_unshared = false;
                    unshared.push(entry.clone());
                }
            }
            self.len += entries.len();
            !entries.is_empty()
        });
        unshared
    }

    fn store(&mut self, entry: Entry) {
        let Subject { scope, application, name } = &entry.subject;
        let same_name = self.by_name.get_mut(name.as_ref());
        let known =
            same_name.and_then(|entries| entries.iter_mut().find(|known| known.subject.is(*scope, *application)));
        if let Some(known) = known {
            *known = entry;
        } else if self.len < MAX_ENTRIES {
            self.len += 1;
            self.by_name.get_or_insert_with(&name.clone(), Vec::new).push(entry);
        }
    }
}

impl Subject {
    fn is(&self, scope: Scope, application: u32) -> bool {
        self.scope == scope && self.application == application
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RECOVERY: Duration = Duration::from_secs(2);

    fn at(seconds: u64) -> Time {
        Time::START + Duration::from_secs(seconds)
    }

    fn tell(table: &mut Overloads, now: u64, sequence: u64, validity: u64, percent: u8) {
        let report = Report {
            scope: Scope::Host,
            sequence,
            validity: Duration::from_secs(validity),
            abatement: Abatement::Loss(percent),
        };
        let reporter = || Reporter { name: Name::new("hss").unwrap(), state_id: None };
        table.learn(4, b"hss", report, reporter, at(now));
    }

    fn abatement(table: &Overloads, now: u64) -> Option<Abatement> {
        table.get(Scope::Host, 4, b"HSS")?.abatement(at(now), RECOVERY)
    }

    #[test]
    fn only_a_later_sequence_number_changes_or_prolongs_a_report() {
        let mut table = Overloads::default();
        tell(&mut table, 0, u64::MAX - 5, 10, 40);
        tell(&mut table, 5, u64::MAX - 5, 10, 90);
        tell(&mut table, 5, u64::MAX - 6, 10, 90);
        assert_eq!([abatement(&table, 9), abatement(&table, 11)], [Some(Abatement::Loss(40)), None]);
        tell(&mut table, 9, 3, 10, 70);
        tell(&mut table, 9, u64::MAX - 4, 10, 90);
        assert_eq!(abatement(&table, 15), Some(Abatement::Loss(70)));
        assert!(table.get(Scope::Realm, 4, b"hss").is_none());
        assert!(table.get(Scope::Host, 5, b"hss").is_none());
    }

    #[test]
    fn an_ended_report_tapers_off_and_is_then_forgotten() {
        let mut table = Overloads::default();
        tell(&mut table, 0, 7, 30, 100);
        tell(&mut table, 10, 8, 0, 0);
        assert_eq!(
            [10, 11, 12].map(|now| abatement(&table, now)),
            [Some(Abatement::Loss(100)), Some(Abatement::Loss(50)), None]
        );
        assert_eq!(table.take_unshared(at(12), RECOVERY).len(), 1);
        tell(&mut table, 12, 7, 30, 100);
        assert_eq!(abatement(&table, 12), None);
        assert!(table.take_unshared(at(20), RECOVERY).is_empty());
        assert!(table.is_empty());
        tell(&mut table, 20, 0, 30, 20);
        assert_eq!(abatement(&table, 20), Some(Abatement::Loss(20)));
    }
}
