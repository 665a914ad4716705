//! Compares the lists whose entries have names: pools, partners, screening rules, peers, `accept` and listeners.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::list::{Action, Diff, Kind};
use super::pairing::Pairing;
use super::values::{self, text_of};
use crate::config::{Document, Edge, Listener, Member, Partner, Peer, Pool, Rule};

/// What is needed to compare one kind of entry.
trait Entry: Serialize + DeserializeOwned {
    fn name(&self) -> String;

    /// The least that can be written for one, which gives the defaults of its other keys.
    fn bare() -> Value;

    fn differences(&self, new: &Self) -> String {
        values::describe_differences(&values::of(self), &values::of(new))
    }

    /// All but its name and its defaults.
    fn describe(&self) -> String {
        let defaults = serde_json::from_value::<Self>(Self::bare()).map(|bare| values::of(&bare)).unwrap_or_default();
        let mut keys = values::without(values::of(self), &defaults);
        for name in ["id", "host", "address"] {
            values::remove(&mut keys, name);
        }
        values::describe(&keys)
    }
}

pub fn compare(old: &Document, new: &Document, diff: &mut Diff) {
    compare_list(Kind::Pool, &old.pools, &new.pools, diff);
    compare_list(Kind::Partner, partners(old), partners(new), diff);
    compare_list(Kind::Rule, rules(old), rules(new), diff);
    compare_list(Kind::Peer, &old.peers, &new.peers, diff);
    compare_list(Kind::Accept, &old.accept, &new.accept, diff);
    compare_list(Kind::Listener, &old.listen, &new.listen, diff);
}

fn partners(document: &Document) -> impl Iterator<Item = &Partner> {
    document.edge.iter().flat_map(Edge::all_partners)
}

fn rules(document: &Document) -> impl Iterator<Item = &Rule> {
    document.edge.iter().flat_map(|edge| &edge.screening.rules)
}

fn compare_list<'a, T: Entry + 'a>(
    kind: Kind,
    old: impl IntoIterator<Item = &'a T>,
    new: impl IntoIterator<Item = &'a T>,
    diff: &mut Diff,
) {
    let old = Vec::from_iter(old);
    let new = Vec::from_iter(new);
    let old_texts = Vec::from_iter(old.iter().map(text_of));
    let new_texts = Vec::from_iter(new.iter().map(text_of));
    let mut pairing = Pairing::new(old.len(), new.len());
    // Entries of `accept` may share a name.
    pairing.pair_by(|at| &old_texts[at], |at| &new_texts[at]);
    pairing.pair_by(|at| old[at].name().to_ascii_lowercase(), |at| new[at].name().to_ascii_lowercase());

    for at in pairing.added() {
        diff.note(kind, Action::Added, || (new[at].name(), new[at].describe()));
    }
    for at in pairing.removed() {
        diff.note(kind, Action::Removed, || (old[at].name(), old[at].describe()));
    }
    for (before, after) in pairing.pairs().filter(|(before, after)| old_texts[*before] != new_texts[*after]) {
        diff.note(kind, Action::Changed, || (new[after].name(), old[before].differences(new[after])));
    }
    let moved = pairing.moved();
    if matches!(kind, Kind::Rule | Kind::Accept) {
        for (before, after) in moved {
            diff.note(kind, Action::Moved, || (new[after].name(), format!("from position {before} to {after}")));
        }
    } else if !moved.is_empty() {
        // Their order decides nothing about a request, so one line is enough.
        diff.note(Kind::Setting, Action::Changed, || (format!("{}s", kind.label()), "they have another order".into()));
    }
}

impl Entry for Pool {
    fn name(&self) -> String {
        self.id.clone()
    }

    fn bare() -> Value {
        json!({"id": "", "peers": []})
    }

    fn differences(&self, new: &Pool) -> String {
        let keys = |pool: &Pool| values::of(&Pool { peers: Vec::new(), ..pool.clone() });
        let mut parts = vec![values::describe_differences(&keys(self), &keys(new))];
        let mut pairing = Pairing::new(self.peers.len(), new.peers.len());
        pairing.pair_by(|at| &self.peers[at].host, |at| &new.peers[at].host);
        parts.extend(pairing.added().map(|at| format!("member {} added", describe_member(&new.peers[at]))));
        parts.extend(pairing.removed().map(|at| format!("member {} removed", self.peers[at].host)));
        for (before, after) in pairing.pairs() {
            let member = &new.peers[after];
            for (key, change) in values::differences(&values::of(&self.peers[before]), &values::of(member)) {
                parts.push(format!("member {} {key} {change}", member.host));
            }
        }
        if !pairing.moved().is_empty() {
            parts.push("the members have another order".into());
        }
        parts.retain(|part| !part.is_empty());
        parts.join("; ")
    }

    fn describe(&self) -> String {
        let mut keys = values::of(self);
        values::remove(&mut keys, "id");
        values::remove(&mut keys, "peers");
        if self.slow_start.0.is_zero() {
            values::remove(&mut keys, "slow_start");
        }
        keys["members"] = self.peers.iter().map(describe_member).collect();
        values::describe(&keys)
    }
}

fn describe_member(member: &Member) -> String {
    match (member.weight, member.tier) {
        (1, 0) => member.host.to_string(),
        (weight, tier) => format!("{} (weight {weight}, tier {tier})", member.host),
    }
}

impl Entry for Partner {
    fn name(&self) -> String {
        self.id.clone()
    }

    fn bare() -> Value {
        json!({"id": ""})
    }
}

impl Entry for Rule {
    fn name(&self) -> String {
        self.id.clone()
    }

    fn bare() -> Value {
        json!({"id": "", "match": {}, "action": "off"})
    }
}

impl<Host: Serialize + DeserializeOwned + ToString> Entry for Peer<Host> {
    fn name(&self) -> String {
        self.host.to_string()
    }

    fn bare() -> Value {
        json!({"host": "bare.invalid"})
    }
}

impl Entry for Listener {
    fn name(&self) -> String {
        self.address.to_string()
    }

    fn bare() -> Value {
        json!({"address": "0.0.0.0"})
    }
}
