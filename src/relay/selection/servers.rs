//! Chooses a server beyond the next hop by its Load (RFC 8583 §4.2), and routes the request as if it had named that one.

use arrayvec::ArrayVec;

use super::Selection;
use super::attempt::Attempt;
use super::next_hop::MAX_OFFERS;
use super::offer::{self, Shortfall, TurnedDown};
use super::plan::Plan;
use crate::config::Balance;
use crate::relay::decision::{Decision, DestinationHost, Hop, Queue};
use crate::relay::refusal::Incident;
use crate::routing::{MemberState, Pick};
use crate::traffic::RequestKind;
use crate::wire::{Name, Request};

impl Selection {
    /// `servers` is the position of their pool.
    pub(super) fn pick_server(&mut self, servers: usize, plan: &Plan, attempt: &Attempt) -> Decision {
        let mut offered: ArrayVec<u32, MAX_OFFERS> = attempt.tried.servers().iter().copied().collect();
        let mut shortfall = Shortfall::default();
        while !offered.is_full() {
            let is_last_resort = shortfall.is_for_want_of_peers() && !attempt.tried.is_retry();
            let mut next = self.next_server(servers, &offered, false, attempt);
            if next.is_none() && is_last_resort {
                next = self.next_server(servers, &offered, true, attempt);
            }
            let Some(node) = next else { break };
            offered.push(node);
            let why = match self.offer_to_server(node, plan, attempt) {
                Ok(Decision::Refuse(refusal)) => TurnedDown::Refused(refusal.incident()),
                Ok(decision) => return decision,
                Err(why) => why,
            };
            if let Err(wait) = shortfall.add(why, attempt.tried) {
                return wait.into();
            }
        }
        self.conclude(shortfall, attempt.tried).into()
    }

    fn next_server(&mut self, servers: usize, offered: &[u32], allows_sick: bool, attempt: &Attempt) -> Option<u32> {
        let is_first_choice = attempt.tried.take_server_turn();
        let pick = Pick { balance: Balance::Load, key: None, is_first_choice, is_ramping: false };
        let member_state = |node: usize| {
            let peer = self.members.get(node).and_then(|id| self.peers.get(*id)).filter(|peer| peer.is_open());
            let health = peer.map_or(&self.server_accounts[node].health, |peer| &peer.account.health);
            let is_usable = !offered.contains(&(node as u32)) && (allows_sick || health.may_be_chosen(self.now));
            let is_silent = health.is_silent(self.now);
            is_usable.then(|| MemberState { is_silent, ..MemberState::with_load(self.loads.of_node(node, is_silent)) })
        };
        let node =
            self.balancers[servers].pick(&self.snapshot.table.pools[servers], pick, &mut self.rng, member_state)?;
        Some(node as u32)
    }

    fn offer_to_server(&mut self, node: u32, plan: &Plan, attempt: &Attempt) -> Result<Decision, TurnedDown> {
        let is_retry = attempt.tried.is_retry();
        if is_retry {
            let account = &self.server_accounts[node as usize];
            let kind = RequestKind::of_application(attempt.request.header.application);
            let gate = account.retries.of(kind).check(attempt.tried.evidence_since(self.now), false, self.now);
            offer::pass(gate, Queue::ServerRetries(node), account.health.is_silent(self.now), attempt.tried)?;
        }
        let table = &self.snapshot.table;
        let server = Name::buffer(table.nodes[node as usize].as_ref());
        let request = Request { destination_host: Some(&server), ..attempt.request.clone() };
        let Ok(Plan { target, .. }) = self.plan(table, attempt.source, &request) else {
            return Err(TurnedDown::Refused(Incident::NoPeer));
        };
        let for_server = Attempt { request: &request, is_for_chosen_server: true, ..*attempt };
        if let Err(why) = self.limits.check_destination(&for_server, self.now) {
            return Ok(why.into());
        }
        Ok(match self.any_next_hop(&Plan { target, lists_hosts: true, ..*plan }, &for_server) {
            Decision::Send(hop) => {
                Decision::Send(Hop { destination_host: DestinationHost::Server(node), is_retry, ..hop })
            }
            other => other,
        })
    }
}
