//! The checks on S6a requests from outside that need to know where the subscriber registered.

use std::time::Duration;

use crate::config::{Check, Reaction};
use crate::edge::border::Border;
use crate::wire::codes::{application, command, tgpp};
use crate::wire::{Avps, Plmn, Request, same_name};

/// The checks that need registrations to be kept.
const STATEFUL_CHECKS: [Check; 3] = [Check::RegisteredMme, Check::RegisteredHss, Check::Travel];
/// The bit of ULR-Flags that an MME sets, and an SGSN does not (TS 29.272 §7.3.7).
const S6A_INDICATOR: u32 = 1 << 1;

/// What the last successful ULR of one kind of node left behind.
#[derive(Clone, Copy)]
pub struct Registration<'a> {
    /// The node outside: our subscriber's MME or SGSN, or a visitor's HSS.
    pub host: &'a [u8],
    pub visited: Option<Plmn>,
    pub age: Duration,
}

/// A subscriber may be registered with one of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServingNode {
    Mme,
    Sgsn,
}

/// What one registration says of a request.
pub enum Finding {
    Passes,
    Fails,
    /// The SGSN's registration must be read too.
    NeedsSgsn,
}

impl ServingNode {
    pub fn of(ulr: &Request) -> ServingNode {
        let flags = Avps::of(ulr.bytes).first(tgpp::ULR_FLAGS).and_then(|flags| flags.as_u32());
        if flags.is_some_and(|flags| flags & S6A_INDICATOR == 0) { ServingNode::Sgsn } else { ServingNode::Mme }
    }
}

impl Border {
    /// The one that applies to a request from outside, with its reaction.
    pub fn stateful_check(&self, request: &Request) -> Option<(Check, Reaction)> {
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
        let reaction = self.rules_of(self.partner(request.partner)).reaction(check);
        (reaction != Reaction::Off).then_some((check, reaction))
    }

    /// `known` is the subscriber's registration with a `node`.
    pub fn judge_registration(
        &self,
        check: Check,
        request: &Request,
        node: ServingNode,
        known: Option<Registration>,
    ) -> Finding {
        let has_read_all = node == ServingNode::Sgsn || check == Check::RegisteredHss;
        match check {
            Check::Travel if known.is_some_and(|known| self.has_moved_too_quickly(known, request)) => Finding::Fails,
            Check::Travel if has_read_all => Finding::Passes,
            Check::Travel => Finding::NeedsSgsn,
            _ if known.is_some_and(|known| same_name(known.host, request.origin_host)) => Finding::Passes,
            _ if has_read_all => Finding::Fails,
            _ => Finding::NeedsSgsn,
        }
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
