//! How a request fares under one configuration, without whatever depends on chance, on turns or on a route's position.

use std::collections::{BTreeSet, HashSet};
use std::hash::Hash;
use std::sync::Arc;

use serde::Serialize;

use super::side::Side;
use crate::config::{Document, Reaction};
use crate::control::diff::{describe_value, route_name};
use crate::peer::Profile;
use crate::relay::Explanation;
use crate::wire::{Frame, Name};

const MAX_NAMED_PEERS: usize = 4;

pub struct Outcome {
    fate: Fate,
    /// The checks and rules that it hits, and that only log.
    logged: BTreeSet<String>,
    /// The position of the route that decides.
    route: Option<usize>,
    may_be_bound: bool,
    has_stateful_check: bool,
}

#[derive(PartialEq, Eq, Hash)]
enum Fate {
    /// The sender could not connect.
    NotAdmitted(&'static str),
    Relayed {
        /// The pool, or else how the next hop is found.
        way: Way,
        /// Those that may be chosen, in order of their names.
        peers: Vec<Name>,
        /// Those of which one becomes the Destination-Host.
        servers: Vec<Name>,
    },
    Refused {
        /// The code with its name. Absent if the request is dropped.
        result: Option<String>,
        cause: String,
        check: Option<String>,
        /// Where a redirect leads.
        redirect: Option<String>,
    },
}

#[derive(PartialEq, Eq, Hash)]
enum Way {
    Pool(String),
    Other(String),
}

/// An outcome as it is reported.
#[derive(Serialize)]
pub struct Described {
    /// `relayed`, `answered`, `dropped` or `not_admitted`.
    kind: &'static str,
    text: String,
}

impl Outcome {
    pub fn of(side: &mut Side, frame: Frame, sender: Result<Arc<Profile>, &'static str>) -> Outcome {
        match sender {
            Ok(sender) => Outcome::explained(side.explain(frame.bytes(), sender), side.document()),
            Err(why) => Outcome {
                fate: Fate::NotAdmitted(why),
                logged: BTreeSet::new(),
                route: None,
                may_be_bound: false,
                has_stateful_check: false,
            },
        }
    }

    pub fn explained(explanation: Explanation, document: &Document) -> Outcome {
        let hits = explanation.screening.iter().flatten();
        let is_relayed = explanation.refusal.is_none();
        Outcome {
            logged: hits.filter(|hit| hit.reaction == Reaction::Log).map(|hit| hit.check.clone()).collect(),
            route: explanation.route,
            may_be_bound: is_relayed && explanation.binding.is_some(),
            has_stateful_check: is_relayed && explanation.stateful_check.is_some(),
            fate: if is_relayed { Fate::relayed(explanation) } else { Fate::refused(explanation, document) },
        }
    }

    pub fn differs_from(&self, other: &Outcome) -> bool {
        self.fate != other.fate || self.logged != other.logged
    }

    /// Equal for the outcomes that are reported as one. Refusals by different routes are kept apart.
    pub fn group(&self) -> impl Hash {
        (&self.fate, &self.logged, self.refusing_route())
    }

    pub fn is_admitted(&self) -> bool {
        !matches!(self.fate, Fate::NotAdmitted(_))
    }

    pub fn is_relayed(&self) -> bool {
        matches!(self.fate, Fate::Relayed { .. })
    }

    pub fn may_be_bound(&self) -> bool {
        self.may_be_bound
    }

    pub fn has_stateful_check(&self) -> bool {
        self.has_stateful_check
    }

    pub fn needs_dns(&self) -> bool {
        matches!(&self.fate, Fate::Relayed { peers, .. } if peers.is_empty())
    }

    pub fn route_name(&self, document: &Document) -> Option<String> {
        let position = self.route?;
        Some(route_name(document.routes.as_ref()?.get(position)?, position))
    }

    /// `other` is the outcome that it is compared with.
    pub fn describe(&self, other: &Outcome) -> Described {
        let (kind, mut text) = match &self.fate {
            Fate::NotAdmitted(why) => ("not_admitted", format!("the sender cannot connect: {why}")),
            Fate::Relayed { way, peers, servers } => ("relayed", describe_relaying(way, peers, servers, other.peers())),
            Fate::Refused { result, cause, check, redirect } => {
                let mut text = result.as_ref().map_or("dropped".into(), |result| format!("answered with {result}"));
                if let Some(check) = check {
                    text += &format!(" by {check}");
                } else if let Some(position) = self.refusing_route() {
                    text += &format!(" under routes[{position}]");
                }
                text += &format!(": {}", redirect.as_ref().unwrap_or(cause));
                (if result.is_some() { "answered" } else { "dropped" }, text)
            }
        };
        if !self.logged.is_empty() {
            text += &format!("; logged by {}", Vec::from_iter(self.logged.iter().map(String::as_str)).join(", "));
        }
        Described { kind, text }
    }

    fn refusing_route(&self) -> Option<usize> {
        self.route.filter(|_| !self.is_relayed())
    }

    fn peers(&self) -> &[Name] {
        if let Fate::Relayed { peers, .. } = &self.fate { peers } else { &[] }
    }
}

impl Fate {
    fn relayed(explanation: Explanation) -> Fate {
        let Explanation { pool, by, chosen, peers, mut servers, .. } = explanation;
        let mut peers = match chosen {
            Some(chosen) => vec![chosen],
            None => peers.into_iter().filter(|peer| peer.eligible).map(|peer| peer.host).collect(),
        };
        peers.sort_by_cached_key(Name::canonical);
        servers.sort_by_cached_key(Name::canonical);
        Fate::Relayed { way: pool.map_or(Way::Other(by.unwrap_or_default()), Way::Pool), peers, servers }
    }

    fn refused(explanation: Explanation, document: &Document) -> Fate {
        let Explanation { refusal, screening, route, .. } = explanation;
        let hit = screening.into_iter().flatten().find(|hit| hit.reaction.stops());
        let redirect = route.and_then(|position| document.routes.as_ref()?.get(position)?.redirect.as_ref());
        let result = refusal.as_ref().and_then(|refusal| {
            let name = refusal.code_name.as_deref().unwrap_or_default();
            Some(format!("{} {name}", refusal.code?).trim_end().to_owned())
        });
        Fate::Refused {
            result,
            cause: hit
                .as_ref()
                .map(|hit| hit.cause.clone())
                .or(refusal.map(|refusal| refusal.cause))
                .unwrap_or_default(),
            check: hit.map(|hit| hit.check),
            redirect: redirect.map(|redirect| format!("a redirect with {}", describe_value(redirect))),
        }
    }
}

fn describe_relaying(way: &Way, peers: &[Name], servers: &[Name], others: &[Name]) -> String {
    let mut text = match way {
        Way::Other(by) if peers.is_empty() => format!("relayed to {by}"),
        Way::Other(by) => format!("relayed to {} ({by})", one_of(peers, others)),
        Way::Pool(pool) => format!("relayed to {} in pool {pool}", one_of(peers, others)),
    };
    if !servers.is_empty() {
        text += &format!(", for {}", one_of(servers, &[]));
    }
    text
}

/// A long list names first those that `others` lacks, so that the difference shows.
fn one_of(hosts: &[Name], others: &[Name]) -> String {
    let mut hosts = Vec::from_iter(hosts);
    if hosts.len() > MAX_NAMED_PEERS {
        let others = HashSet::<&Name>::from_iter(others);
        hosts.sort_by_key(|host| others.contains(host));
    }
    let named = Vec::from_iter(hosts.iter().take(MAX_NAMED_PEERS).map(|host| host.as_str())).join(", ");
    match hosts.len() {
        1 => named,
        ..=MAX_NAMED_PEERS => format!("one of {named}"),
        count => format!("one of {named} and {} more", count - MAX_NAMED_PEERS),
    }
}
