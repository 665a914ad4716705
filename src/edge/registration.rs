//! The checks on S6a requests from outside that need to know where the subscriber registered.

use std::time::Duration;

use super::{Border, Hits};
use crate::config::{Check, Reaction};
use crate::wire::codes::{application, command};
use crate::wire::{Plmn, Request, same_name};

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
        let check = match request.header.command {
            _ if request.header.application != application::S6A => return None,
            command::PURGE_UE | command::NOTIFY => Check::RegisteredMme,
            command::CANCEL_LOCATION | command::INSERT_SUBSCRIBER_DATA | command::DELETE_SUBSCRIBER_DATA => {
                Check::RegisteredHss
            }
            command::UPDATE_LOCATION | command::AUTHENTICATION_INFORMATION if !self.travel.is_empty() => Check::Travel,
            _ => return None,
        };
        // In transit, the registration is none of our business.
        let is_for_us = request.destination_realm.and_then(|realm| self.as_home_realm(realm)).is_some();
        Some((check, self.rules_for(request, peer).reaction(check)))
            .filter(|(_, reaction)| is_for_us && *reaction != Reaction::Off)
    }

    pub fn screen_by_history(&self, request: &Request, peer: &[u8], known: Option<Registration>) -> Hits<'_> {
        let mut hits = Hits::none(self.rules_for(request, peer));
        match self.stateful_check(request, peer) {
            Some((Check::Travel, _)) => {
                let journey = known
                    .and_then(|known| Some((known.visited?, request.visited_plmn()?, known.age)))
                    .filter(|(from, to, _)| from != to);
                let is_too_quick = |(from, to, age)| {
                    self.travel
                        .iter()
                        .find(|travel| travel.joins(from, to))
                        .is_some_and(|travel| age < travel.at_least.0)
                };
                hits.unless(!journey.is_some_and(is_too_quick), Check::Travel);
            }
            Some((check, _)) => {
                hits.unless(known.is_some_and(|known| same_name(known.host, request.origin_host)), check)
            }
            None => {}
        }
        hits
    }

    /// Whether any check needs registrations to be kept.
    pub fn keeps_history(&self) -> bool {
        let mut rules = self.partners.iter().map(|partner| &partner.rules).chain([&self.rules]);
        rules.any(|rules| {
            [Check::RegisteredMme, Check::RegisteredHss, Check::Travel]
                .iter()
                .any(|check| rules.reaction(*check) != Reaction::Off)
        })
    }
}
