//! Chooses every attempt at a request, first or later, under the policy of the route that matched.

use super::decision::{Decision, Hop, NoHop, Server, StoreRequest, Wait};
use super::refusal::{Incident, Refusal};
use super::selection::{Attempt, Plan, Redirection, Selection, Target};
use super::sessions::{Binding, BindingNeed};
use super::snapshot::Snapshot;
use crate::wire::Request;

/// What a request brings to the choice, besides the attempt itself.
pub struct Context<'a> {
    pub snapshot: &'a Snapshot,
    /// Before any rewrite. The store's keys are read from it.
    pub arrived: &'a Request<'a>,
    /// What the border must first ask the store.
    pub awaited: Option<StoreRequest>,
    pub redirection: &'a Redirection,
    pub binding: &'a mut Binding,
}

impl Context<'_> {
    /// Whether a binding or a redirect has given the request its host.
    fn is_directed(&self) -> bool {
        self.binding.has_host() || self.redirection.names_hosts()
    }
}

#[inline(always)]
pub fn choose(selection: &mut Selection, plan: &Plan, attempt: &Attempt, context: Context) -> Decision {
    if !attempt.tried.allows_another(plan.policy) {
        return Decision::Refuse(Incident::NoPeer.into());
    }
    if let Some(request) = context.awaited {
        return Decision::Park(Wait::Store(request));
    }
    match plan.target {
        Target::Handler => return Decision::Serve,
        Target::Redirect(position) => return Decision::Refuse(Refusal::Redirected(position)),
        _ => {}
    }
    if let Err(why) = selection.check_destination_overload(attempt) {
        return why.into();
    }
    selection.take_up_from_mate(plan, attempt);
    if attempt.tried.has_history()
        && let Err(wait) = selection.wait_before_another_link(plan, attempt, context.is_directed())
    {
        return wait.into();
    }
    if context.redirection.names_hosts()
        && let Some(decision) = by_redirect(selection, attempt, context.redirection)
    {
        return decision;
    }
    if plan.binds
        && let Some(decision) = by_binding(selection, plan, attempt, context.arrived, context.snapshot, context.binding)
    {
        return decision;
    }
    selection.next_hop(plan, attempt)
}

/// `None` if the redirect was followed, and its hosts have failed. The route's own peers are then turned to.
#[inline(never)]
fn by_redirect(selection: &mut Selection, attempt: &Attempt, redirection: &Redirection) -> Option<Decision> {
    match selection.redirected_hop(redirection, attempt) {
        Decision::Refuse(_) if redirection.has_led_to_host() => None,
        decision => Some(decision),
    }
}

/// `None` if no binding decides, so that the route does (TS 29.213 §7.3).
#[inline(never)]
fn by_binding(
    selection: &mut Selection,
    plan: &Plan,
    attempt: &Attempt,
    arrived: &Request,
    snapshot: &Snapshot,
    binding: &mut Binding,
) -> Option<Decision> {
    binding.begin(arrived, attempt.source, snapshot);
    if let Some(named) = attempt.request.destination_host {
        // A client that has learnt its PCRF's name needs no look-up, but its answer is still recorded.
        if selection.is_decided_by_name(named, plan, attempt) {
            return None;
        }
        binding.note_named_host();
    }
    loop {
        match binding.need() {
            BindingNeed::Nothing => return None,
            BindingNeed::LookUp => return Some(Decision::Park(Wait::Store(StoreRequest::Binding))),
            BindingNeed::Claim => {
                let pcrf = selection.propose(plan, attempt, binding.avoided())?;
                binding.propose(pcrf);
                return Some(Decision::Park(Wait::Store(StoreRequest::Claim)));
            }
            BindingNeed::Host if selection.is_discovering(binding.server()) => {
                return Some(Decision::Park(Wait::Discovery));
            }
            BindingNeed::Host => {
                let hop = bound_hop(selection, plan, attempt, binding);
                if matches!(hop, Err(NoHop::Refused(_))) && binding.opens_session() {
                    binding.avoid_host();
                    continue;
                }
                if let Some(unused) = binding.take_unused_proposal() {
                    selection.give_back_turn(plan, unused);
                }
                return Some(hop.into());
            }
        }
    }
}

fn bound_hop(selection: &mut Selection, plan: &Plan, attempt: &Attempt, binding: &Binding) -> Result<Hop, NoHop> {
    let server = binding.server();
    // Each APN may have a pool of its own, and another session's PCRF need not be in this one.
    let is_inherited = binding.opens_session() && !binding.is_as_proposed();
    if is_inherited && selection.is_outside_pool(server, plan) {
        return Err(Incident::NoPeer.into());
    }
    if binding.opens_session() && selection.is_out_of_rotation(server) {
        return Err(Incident::NoPeer.into());
    }
    // A new session stays within its pool, whichever agent the PCRF was last reached through.
    let behind = server.behind.filter(|peer| !binding.opens_session() || selection.has_member(plan, peer));
    selection.hop_to_server(Server { behind, ..server }, plan, attempt)
}
