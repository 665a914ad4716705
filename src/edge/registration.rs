//! The checks on S6a requests from outside that need to know where the subscriber registered.

use std::time::Duration;

use super::border::Border;
use super::screen::Hits;
use crate::config::{Check, Reaction};
use crate::wire::codes::{application, command};
use crate::wire::{Plmn, Request, same_name};

/// The checks that need registrations to be kept.
const STATEFUL_CHECKS: [Check; 3] = [Check::RegisteredMme, Check::RegisteredHss, Check::Travel];

/// What the last successful ULR that crossed the border left behind.
#[derive(Clone, Copy)]
pub struct Registration<'a> {
    /// The node outside: our subscriber's MME, or a visitor's HSS.
    pub host: &'a [u8],
    pub visited: Option<Plmn>,
    pub age: Duration,
}

impl Border {
    /// The one that applies to a request from `peer`, with its reaction.
    pub fn stateful_check(&self, request: &Request, peer: &[u8]) -> Option<(Check, Reaction)> {
        if request.header.application != application::S6A {
            return None;
        }
        let check = match request.header.command {
            command::PURGE_UE | command::NOTIFY => Check::RegisteredMme,
            command::CANCEL_LOCATION | command::INSERT_SUBSCRIBER_DATA | command::DELETE_SUBSCRIBER_DATA => {
                Check::RegisteredHss
            }
            command::UPDATE_LOCATION | command::AUTHENTICATION_INFORMATION if !self.travel.is_empty() => Check::Travel,
            _ => return None,
        };
        // No registration is kept for a request in transit.
        let is_for_us = request.destination_realm.and_then(|realm| self.as_home_realm(realm)).is_some();
        let reaction = self.rules_for(request, peer).reaction(check);
        (is_for_us && reaction != Reaction::Off).then_some((check, reaction))
    }

    pub fn screen_by_registration(&self, request: &Request, peer: &[u8], known: Option<Registration>) -> Hits<'_> {
        let mut hits = Hits::none(self.rules_for(request, peer));
        let Some((check, _)) = self.stateful_check(request, peer) else { return hits };
        let holds = match check {
            Check::Travel => !known.is_some_and(|known| self.has_moved_too_quickly(known, request)),
            _ => known.is_some_and(|known| same_name(known.host, request.origin_host)),
        };
        hits.require(check, holds);
        hits
    }

    fn has_moved_too_quickly(&self, known: Registration, request: &Request) -> bool {
        let Some(from) = known.visited else { return false };
        let Some(to) = request.visited_plmn() else { return false };
        if from == to {
            return false;
        }
        let travel = self.travel.iter().find(|travel| travel.joins(from, to));
        travel.is_some_and(|travel| known.age < travel.at_least.0)
    }

    /// Whether any check needs registrations to be kept.
    pub fn keeps_registrations(&self) -> bool {
        let mut rules = self.partners.iter().map(|partner| &partner.rules).chain([&self.rules]);
        rules.any(|rules| STATEFUL_CHECKS.iter().any(|check| rules.reaction(*check) != Reaction::Off))
    }
}
