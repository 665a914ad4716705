//! One request, at every node that it passed.

use std::collections::BTreeMap;
use std::fmt;

use super::commands::{self, Sender};
use super::config::{Config, Owner, Partner};
use crate::simulation::model::config::Host;
use crate::simulation::model::history::{Attempt, History, Span, Transaction};
use crate::simulation::model::message::{Message, application, avp};
use crate::simulation::model::verdicts::{Rule, Verdicts};

pub struct Journey<'a> {
    pub config: &'a Config,
    /// The peer that gave it to the first node.
    pub peer: Host,
    /// As that node read it.
    pub request: &'a Message,
    /// In the order in which they were read.
    pub transactions: Vec<&'a Transaction>,
}

/// In the order in which they began.
pub fn journeys<'a>(config: &'a Config, history: &'a History) -> Vec<Journey<'a>> {
    let mut journeys = Vec::new();
    let mut positions = BTreeMap::new();
    for transaction in &history.transactions {
        let request = &transaction.request.message;
        let position = *positions.entry(request.number(avp::SERIAL)).or_insert(journeys.len());
        if position == journeys.len() {
            journeys.push(Journey { config, peer: transaction.sender, request, transactions: Vec::new() });
        }
        journeys[position].transactions.push(transaction);
    }
    journeys
}

impl<'a> Journey<'a> {
    pub fn check(&self, rule: Rule, holds: bool, verdicts: &mut Verdicts) {
        verdicts.check_other(rule, holds, || self.to_string());
    }

    /// Of the request's AVP. It is empty if there is none.
    pub fn text(&self, code: u32) -> &'a str {
        self.request.text(code).unwrap_or_default()
    }

    pub fn is_s6a(&self, command: u32) -> bool {
        self.request.application == application::S6A && self.request.command == command
    }

    pub fn is_sent_by(&self, network: Sender) -> bool {
        commands::sender_of(self.request.application, self.request.command) == Some(network)
    }

    pub fn is_from_outside(&self) -> bool {
        !self.config.is_inside(self.peer)
    }

    /// The partner that its Origin-Realm names, whether or not that is true.
    pub fn claimed_partner(&self) -> Option<&'a Partner> {
        self.config.partner_of(self.config.owner_of_realm(self.text(avp::ORIGIN_REALM)))
    }

    pub fn addressee(&self) -> Option<Owner> {
        self.config.owner_of_realm(self.text(avp::DESTINATION_REALM))
    }

    /// An RSR has only the leading digits.
    pub fn imsi(&self) -> Option<&'a str> {
        self.request.text(avp::USER_NAME).or(self.request.text(avp::USER_ID))
    }

    pub fn subscribers_owner(&self) -> Option<Owner> {
        self.config.owner_of_imsi(self.imsi()?)
    }

    /// What the sender got.
    pub fn answer(&self) -> Option<&'a Message> {
        self.transactions[0].answer.as_ref().map(|answer| &answer.message)
    }

    pub fn result(&self) -> Option<u32> {
        self.answer()?.result
    }

    /// The attempts of either node that went to another peer than the mate.
    pub fn deliveries(&self) -> Vec<&'a Attempt> {
        let attempts = self.transactions.iter().flat_map(|transaction| &transaction.attempts);
        let mut deliveries = Vec::from_iter(attempts.filter(|attempt| !self.config.is_node(attempt.peer)));
        deliveries.sort_by_key(|attempt| attempt.sequence);
        deliveries
    }

    /// The attempts that went outside.
    pub fn departures(&self) -> Vec<&'a Attempt> {
        self.deliveries().into_iter().filter(|attempt| !self.config.is_inside(attempt.peer)).collect()
    }

    pub fn answers_from_outside(&self) -> Vec<&'a Message> {
        self.departures().into_iter().filter_map(|attempt| Some(&attempt.answer.as_ref()?.message)).collect()
    }

    pub fn is_redirected(&self) -> bool {
        self.answers_from_outside().iter().any(|answer| matches!(answer.result, Some(3006 | 3011)))
    }

    pub fn has_passed_mate(&self) -> bool {
        self.transactions.len() > 1
    }

    /// Whether it reached nobody but a mate, and got this result.
    pub fn is_refused_with(&self, code: u32) -> bool {
        self.deliveries().is_empty() && self.result() == Some(code)
    }

    /// From its reading until its answer.
    pub fn life(&self) -> Span {
        let first = self.transactions[0];
        Span { from: first.request.at, to: first.answer.as_ref().map_or(first.request.at, |answer| answer.at) }
    }
}

impl fmt::Display for Journey<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "request {}", self.request.number(avp::SERIAL).unwrap_or_default())?;
        for transaction in &self.transactions {
            write!(out, " at {}\n{transaction}", self.config.nodes[transaction.node])?;
        }
        write!(out, " under {:?}", self.config)
    }
}
