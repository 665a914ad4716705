//! Applies the rules of rt_default to the peers that are known by name, and tells of each that is not exact.

use std::collections::HashMap;

use super::condition::{Avp, Condition};
use super::criteria;
use super::notes::Notes;
use super::regex::Regex;
use super::rules::{Operand, Rule, Target};
use super::scores::{self, Candidate, Caveat, MAX_ROUTES, Score, Table};
use crate::wire::Name;

const MAX_MATCHING_STEPS: usize = 30_000_000;
const MAX_TARGETED_PEERS: usize = 2_000_000;
const MAX_CONDITIONS: usize = 100_000;

/// A peer that a pool can hold, spelt as in the old files.
pub struct Known {
    pub host: Name,
    pub realm: Name,
}

/// The rules that can be carried over, each with its score.
pub struct Scored<'a> {
    rules: Vec<&'a Rule>,
    scores: Vec<Score>,
}

pub fn note(notes: &mut Notes, rule: &Rule, text: impl std::fmt::Display) {
    notes.add(&rule.place, &rule.to_string(), text);
}

fn note_left_out(notes: &mut Notes, rule: &Rule, cause: &str) {
    note(notes, rule, format_args!("not carried over, so its requests may go elsewhere: {cause}"));
}

/// `has_unnamed_peers` says that acl_wl admits peers by a wildcard.
pub fn score<'a>(rules: &'a [Rule], known: &[Known], has_unnamed_peers: bool, notes: &mut Notes) -> Scored<'a> {
    let mut last_labels = Vec::from(["com", "net", "org"].map(String::from));
    last_labels.extend(known.iter().filter_map(|peer| Some(peer.realm.canonical().rsplit('.').next()?.into())));
    last_labels.sort();
    last_labels.dedup();
    let mut scored = Scored { rules: Vec::new(), scores: Vec::new() };
    let mut targets = HashMap::new();
    let mut steps = MAX_MATCHING_STEPS;
    let mut targeted = 0;
    let mut conditions = 0;
    for rule in rules {
        if targeted > MAX_TARGETED_PEERS || conditions > MAX_CONDITIONS {
            note_left_out(notes, rule, "the rules before it already list too many peers or values");
            continue;
        }
        let candidates = match targets.entry(&rule.target).or_insert_with(|| aimed_at(&rule.target, known, &mut steps))
        {
            Ok(candidates) => candidates.clone(),
            Err(cause) => {
                note_left_out(notes, rule, cause);
                continue;
            }
        };
        let criterion = match criterion(rule, &last_labels, notes) {
            Ok(criterion) => criterion,
            Err(cause) => {
                note_left_out(notes, rule, cause);
                continue;
            }
        };
        note_target(rule, known, has_unnamed_peers, notes);
        targeted += candidates.len();
        conditions += criterion.as_ref().map_or(0, |(_, conditions)| conditions.len());
        scored.rules.push(rule);
        scored.scores.push(Score { criterion, candidates, points: rule.score });
    }
    scored
}

fn compared<'a>(target: &Target, peer: &'a Known) -> &'a Name {
    if target.is_realm { &peer.realm } else { &peer.host }
}

fn aimed_at(target: &Target, known: &[Known], steps: &mut usize) -> Result<Vec<usize>, &'static str> {
    let names = known.iter().map(|peer| compared(target, peer)).enumerate();
    let mut found = Vec::new();
    match &target.operand {
        Operand::Plain(text) => {
            found.extend(names.filter(|(_, name)| name.is(text.as_bytes())).map(|(index, _)| index))
        }
        Operand::Regex(text) => {
            let regex = Regex::parse(text)?;
            for (index, name) in names {
                if regex.is_found_in(name.as_str(), steps).ok_or("the regular expressions take too long to match")? {
                    found.push(index);
                }
            }
        }
    }
    if found.is_empty() {
        return Err("its target is no peer that is known by name. Give the peer a ConnectPeer, and import again");
    }
    Ok(found)
}

fn note_target(rule: &Rule, known: &[Known], has_unnamed_peers: bool, notes: &mut Notes) {
    let target = &rule.target;
    if has_unnamed_peers && (target.is_realm || matches!(target.operand, Operand::Regex(_))) {
        note(notes, rule, "it applies only to the peers under `peers`, and not to those that a wildcard admits");
    }
    let Operand::Plain(text) = &target.operand else { return };
    let begins_it = |name: &&Name| {
        let start = text.get(..name.as_str().len()).filter(|start| start.len() < text.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(name.as_str()))
    };
    if let Some(name) = known.iter().map(|peer| compared(target, peer)).find(begins_it) {
        note(notes, rule, format_args!("it no longer applies to {name}, which freeDiameter mistook for its target"));
    }
}

type Criterion = Option<(Avp, Vec<Condition>)>;

fn criterion(rule: &Rule, last_labels: &[String], notes: &mut Notes) -> Result<Criterion, &'static str> {
    let Some((avp, operand)) = &rule.criterion else { return Ok(None) };
    let reading = criteria::read(*avp, operand, last_labels)?;
    if !reading.is_exact {
        let meanings: Vec<_> = reading.conditions.iter().take(4).map(Condition::to_string).collect();
        let more = if reading.conditions.len() > meanings.len() { ", and so on" } else { "" };
        let meaning = meanings.join(" or ");
        note(notes, rule, format_args!("not exact: it is taken to mean that {} {meaning}{more}", avp.name()));
    } else if matches!(operand, Operand::Regex(text) if text.contains(|letter: char| letter.is_ascii_uppercase())) {
        note(notes, rule, "it now matches whatever the letter case");
    }
    let is_in_every_request = matches!(avp, Avp::OriginHost | Avp::OriginRealm | Avp::DestinationRealm);
    let holds_for_all = is_in_every_request && reading.conditions.contains(&Condition::PRESENT);
    Ok((!holds_for_all).then_some((*avp, reading.conditions)))
}

impl<'a> Scored<'a> {
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    pub fn rule(&self, score: usize) -> &'a Rule {
        self.rules[score]
    }

    /// The routes for as many of the first rules as the bounds allow. `None` if the realms alone pass them.
    pub fn table(&self, known: &[Known], notes: &mut Notes) -> Option<Table> {
        let candidate = |peer: &Known| Candidate { host: peer.host.canonical(), realm: peer.realm.canonical() };
        let candidates: Vec<_> = known.iter().map(candidate).collect();
        let mut best = None;
        let mut fitting = 0;
        let mut too_many = self.scores.len() + 1;
        let mut count = self.scores.len();
        while best.is_none() && too_many > 0 || too_many - fitting > 1 {
            match scores::table(&self.scores[..count], &candidates) {
                Ok(table) => {
                    best = Some(table);
                    fitting = count;
                }
                Err(_) => too_many = count,
            }
            count = (fitting + too_many) / 2;
        }
        for rule in &self.rules[fitting..] {
            let cause =
                format!("with the rules before it, it passes a bound of the import, such as {MAX_ROUTES} routes");
            note_left_out(notes, rule, &cause);
        }
        for (score, caveat) in best.iter().flat_map(|table| &table.caveats) {
            note(notes, self.rules[*score], explanation(*caveat));
        }
        best
    }
}

fn explanation(caveat: Caveat) -> &'static str {
    match caveat {
        Caveat::Overlaps => {
            "not carried over, so its requests may go elsewhere: it partly overlaps an earlier rule, and no pattern \
             says where"
        }
        Caveat::OutweighsDestinationHost => {
            "its score could take a request away from the peer that Destination-Host names. That peer now gets it"
        }
        Caveat::OutweighsApplication => {
            "its score could send a request to a peer that did not announce the application. Now it cannot"
        }
        Caveat::NamedPeerIsNoFallback => {
            "a request that it takes away from the peer in Destination-Host no longer falls back to that peer, nor \
             to those of lower score"
        }
        Caveat::RejectsNamedPeersToo => {
            "where it leaves no peer for a request, the answer is 3002 even if Destination-Host names a connected one"
        }
    }
}
