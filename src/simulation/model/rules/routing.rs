//! Which requests are refused, and which peers the others may reach.

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::decision::{Cause, Decision, Plan, Target};
use crate::simulation::model::history::{Attempt, SLACK};
use crate::simulation::model::message::{avp, command};
use crate::simulation::model::screening;
use crate::simulation::model::sessions::{self, Kind};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    MALFORMED = "a malformed request gets 5014, and an oversized one 5015";
    LOOP = "a request that has been here before, or is for this node, is not relayed";
    SCREENED = "a request from outside gets the Result-Code of the first check that stops it";
    NO_ROUTE = "a request that matches no route gets 3003";
    REJECTED = "a reject route answers with its Result-Code";
    SENDER_REJECTED = "a reject route that matches on who is asking holds against a Destination-Host";
    REDIRECTED = "a redirect route answers 3006";
    SUITS = "no request goes to its sender, a Route-Record, a peer without its application, or from outside to outside";
    STAYS_IN_POOL = "a request goes only to its route's pool, its PCRF, or where a redirect says";
    NO_OTHER_SERVER = "no other server stands in for the peer that Destination-Host names";
    AGENT_ONLY_IF_DOWN = "a request for a peer outside the route's pool goes to no agent while that peer is up";
    NAMED_FIRST = "a request goes at once to the peer that Destination-Host names";
    YIELDS = "a redirect, or a reject that matches only on where a request is going, yields to a Destination-Host";
    OUTRANKS = "a route of priority 10 or less outranks Destination-Host";
    AGENT_STANDS_IN = "while the named peer is down, its requests go to a relay agent in the route's pool";
    HOST_REPLACED = "with when_host_down, a request for a member that is down goes to the mate, or unnamed to another";
    ABSENT_CLIENT = "a server's request for a client that is not connected reaches only an agent";
    MEMBER_FIRST = "a request goes at once to a member of its pool, if one can take it";
    LOWEST_TIER = "a higher tier is used only when no lower one can take the request";
    UNDELIVERABLE = "a request that no peer can take gets 3002 at once";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        judge_absent_client(case, verdicts);
        match case.decision {
            Some(Decision::Refuse { code, cause }) => judge_refusal(case, code, cause, verdicts),
            Some(Decision::Relay(plan)) => {
                for attempt in case.attempts() {
                    judge_reach(case, cases, &plan, attempt, verdicts);
                }
                if case.is_steady && case.remembered_hosts.is_empty() && !case.is_stopped_by_stateful_check() {
                    judge_first_choice(case, &plan, verdicts);
                }
            }
            None => {}
        }
    }
}

/// Whether the node knows such a client cannot be told, so this does without a decision.
fn judge_absent_client(case: &Case, verdicts: &mut Verdicts) {
    let text = |code| case.request.text(code).unwrap_or_default();
    let client = text(avp::DESTINATION_HOST);
    let is_configured = |host| case.node.configs.iter().all(|(_, config)| config.peer(host).is_some());
    let is_from_server = is_configured(text(avp::ORIGIN_HOST)) && case.config.is_trusted(text(avp::ORIGIN_HOST));
    let is_internal = case.request.command == command::CLR && text(avp::DESTINATION_REALM) == case.config.realm;
    let is_absent = || !case.node.links_to(client).any(|link| link.usable.overlaps(case.life.with_slack()));
    let is_redirected = !case.remembered_hosts.is_empty() || case.has_read(|it| matches!(it.result, Some(3006 | 3011)));
    if is_internal && is_from_server && case.is_timely && !is_redirected && case.config.accepts(client) && is_absent() {
        verdicts.check(ABSENT_CLIENT, case, case.attempts().iter().all(|attempt| case.is_agent(attempt.peer)));
    }
}

fn judge_refusal(case: &Case, code: u32, cause: Cause, verdicts: &mut Verdicts) {
    let rule = match cause {
        Cause::Malformed => MALFORMED,
        Cause::Loop | Cause::NamesThisNode => LOOP,
        Cause::Screening => SCREENED,
        Cause::NoRoute => NO_ROUTE,
        Cause::Reject => REJECTED,
        Cause::RejectOfSender => SENDER_REJECTED,
        Cause::Redirect => REDIRECTED,
    };
    let is_shed = !case.is_prompt && case.is_refused_with(3004);
    let needs_store = screening::stateful_check(case.config, case.transaction.sender, case.request).is_some();
    let lacks_store = !case.is_prompt && needs_store && case.is_refused_with(3002);
    let is_unanswered = case.answer().is_none() && case.attempts().is_empty();
    let is_refused = case.is_refused_with(code) || case.is_stopped_by_stateful_check();
    verdicts.check(rule, case, is_refused || is_shed || lacks_store || is_unanswered);
}

fn judge_reach<'a>(case: &Case<'a>, cases: &Cases<'a>, plan: &Plan, attempt: &Attempt, verdicts: &mut Verdicts) {
    let peer = attempt.peer;
    verdicts.check(SUITS, case, case.suits(peer));
    if case.remembered_hosts.contains(&peer) || case.has_read(|answer| answer.redirect_host() == Some(peer)) {
        return;
    }
    let has_lost_host = case.may_lose_its_host(plan) && attempt.request.message.data(avp::DESTINATION_HOST).is_none();
    let Some(named) = plan.named().filter(|_| !has_lost_host) else {
        return verdicts.check(STAYS_IN_POOL, case, plan.is_in_pool(peer) || may_be_bound_to(case, cases, peer));
    };
    verdicts.check(NO_OTHER_SERVER, case, peer == named || (case.is_agent(peer) && plan.is_in_pool(peer)));
    let has_agent = plan.pool.is_some_and(|pool| pool.members.iter().any(|member| case.is_agent(member.host)));
    if plan.target == Target::NonMember(named) && has_agent && case.is_prompt && case.serves(named, case.life) {
        verdicts.check(AGENT_ONLY_IF_DOWN, case, peer == named);
    }
}

/// A session stays with the PCRF that has answered for its subscriber, or with the peer that its claim or its answer
/// went through, even one that is not in the pool.
fn may_be_bound_to<'a>(case: &Case<'a>, cases: &Cases<'a>, peer: &str) -> bool {
    if !case.is_looked_up() || sessions::kind_of(case.request) == Some(Kind::Initial) {
        return false;
    }
    let mut others = cases.of_same_subscriber(case, case.life.to);
    others.any(|other| {
        other.attempts().iter().any(|attempt| attempt.peer == peer)
            || other.has_read(|answer| answer.is_success() && answer.text(avp::ORIGIN_HOST) == Some(peer))
    })
}

fn judge_first_choice(case: &Case, plan: &Plan, verdicts: &mut Verdicts) {
    let is_at_once = case.first_choice().to <= case.life.from + SLACK;
    let goes_to = |host: &str| is_at_once && case.first_peer() == Some(host);
    let mut members = case.available_members(plan, case.life);
    let rule = match plan.target {
        _ if case.may_lose_its_host(plan) => return judge_replaced_host(case, plan, verdicts),
        _ if case.may_be_for_absent_client(plan) => return,
        Target::Pool if case.is_looked_up() => return,
        Target::Pool => MEMBER_FIRST,
        Target::PoolBefore(host) if members.iter().any(|member| member.host == host) => {
            return verdicts.check(NAMED_FIRST, case, goes_to(host));
        }
        Target::PoolBefore(host) if plan.is_in_pool(host) && !case.is_up(host, case.life) => {
            // Only a route that lists servers may have them stand in for each other.
            if case.config.lists_hosts() {
                return;
            }
            members.retain(|member| case.is_agent(member.host));
            AGENT_STANDS_IN
        }
        Target::PoolBefore(_) => OUTRANKS,
        Target::YieldedTo(host) if case.is_available(host, case.life) => {
            return verdicts.check(YIELDS, case, goes_to(host));
        }
        Target::Member(host) | Target::NonMember(host) | Target::YieldedTo(host) => {
            if case.is_available(host, case.life) {
                return verdicts.check(NAMED_FIRST, case, goes_to(host));
            }
            if case.is_up(host, case.life) {
                return;
            }
            members.retain(|member| case.is_agent(member.host));
            AGENT_STANDS_IN
        }
    };
    if members.is_empty() {
        return verdicts.check(UNDELIVERABLE, case, is_at_once && case.is_refused_with(3002));
    }
    let chosen = members.iter().find(|member| goes_to(member.host));
    verdicts.check(rule, case, chosen.is_some());
    let in_rotation = members.iter().filter(|member| case.is_in_rotation(member.host, case.life));
    let Some(lowest_tier) = in_rotation.map(|member| member.tier).min() else { return };
    // A tier that is full or starting slowly passes a part of its requests on.
    let keeps_all = plan.pool.is_some_and(|pool| pool.balance != "load" && pool.slow_start.is_zero());
    if keeps_all && members.iter().any(|member| member.tier > lowest_tier) {
        verdicts.check(LOWEST_TIER, case, chosen.is_none_or(|member| member.tier <= lowest_tier));
    }
}

fn judge_replaced_host(case: &Case, plan: &Plan, verdicts: &mut Verdicts) {
    let named = case.request.text(avp::DESTINATION_HOST);
    let members = case.available_members(plan, case.life);
    if members.is_empty() || named.is_some_and(|host| case.is_up(host, case.life)) {
        return;
    }
    let mate = members.iter().find(|member| case.is_mate(member.host));
    if mate.is_some_and(|mate| !case.is_in_rotation(mate.host, case.life)) {
        return;
    }
    let is_right = |first: &Attempt| {
        let sent_for = first.request.message.text(avp::DESTINATION_HOST);
        match mate {
            Some(mate) => first.peer == mate.host && sent_for == named,
            None => plan.is_in_pool(first.peer) && sent_for.is_none(),
        }
    };
    verdicts.check(HOST_REPLACED, case, case.attempts().first().is_some_and(is_right));
}
