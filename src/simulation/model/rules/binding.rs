//! Where a route with `bind` sends a subscriber's requests. That a claim ends is judged with the balancer's turns.

use crate::simulation::model::case::Case;
use crate::simulation::model::cases::Cases;
use crate::simulation::model::decision::Plan;
use crate::simulation::model::history::Attempt;
use crate::simulation::model::message::avp;
use crate::simulation::model::sessions::{self, Binding, Kind};
use crate::simulation::model::verdicts::Verdicts;

rules! {
    NEW_SESSION = "an initial CCR goes to the PCRF of the subscriber's other sessions, if that is in the pool";
    RACE = "two initial CCRs that race end on the same PCRF";
    BOUND = "a later request of a session, or an AAR, goes to the bound PCRF";
    NO_OTHER_PCRF = "a bound request goes to no other PCRF, and to an agent only with a Destination-Host that leads to its own";
    PCRF_DOWN = "a session whose PCRF is down gets 3002, unless an agent in the pool can reach it";
    UNBOUND_AAR = "an AAR with no binding and no Destination-Host gets 5065";
    UNBOUND = "any other request with no binding goes to any member";
}

pub fn judge(cases: &Cases, verdicts: &mut Verdicts) {
    for case in cases.all() {
        if !case.is_steady || !case.remembered_hosts.is_empty() || !case.is_looked_up() {
            continue;
        }
        let (Some(plan), Some(kind)) = (case.plan(), sessions::kind_of(case.request)) else { continue };
        if case.may_be_for_absent_client(&plan) {
            continue;
        }
        let members = case.available_members(&plan, case.life);
        let is_available = |pcrf: &str| members.iter().any(|member| member.host == pcrf);
        let takes_new_sessions = |pcrf: &str| is_available(pcrf) && case.is_in_rotation(pcrf, case.life);
        match (sessions::binding_of(case, cases), kind) {
            (Binding::To(pcrf), Kind::Initial) if takes_new_sessions(pcrf) => {
                verdicts.check(NEW_SESSION, case, case.first_peer() == Some(pcrf));
            }
            (Binding::ClaimedFor(pcrf), _) if takes_new_sessions(pcrf) => {
                verdicts.check(RACE, case, case.first_peer() == Some(pcrf));
            }
            (Binding::To(_), Kind::Initial) | (Binding::ClaimedFor(_) | Binding::Unclear, _) => {}
            (Binding::To(pcrf), _) => judge_bound(case, &plan, pcrf, verdicts),
            (Binding::None | Binding::ClaimEnded(_), Kind::Aar)
                if case.request.data(avp::DESTINATION_HOST).is_none() =>
            {
                verdicts.check(UNBOUND_AAR, case, case.is_refused_with(5065));
            }
            (Binding::None | Binding::ClaimEnded(_), _) if !members.is_empty() => {
                verdicts.check(UNBOUND, case, case.first_peer().is_some_and(is_available));
            }
            (Binding::None | Binding::ClaimEnded(_), _) => {}
        }
    }
}

fn judge_bound(case: &Case, plan: &Plan, pcrf: &str, verdicts: &mut Verdicts) {
    if case.is_available(pcrf, case.life) {
        verdicts.check(BOUND, case, case.first_peer() == Some(pcrf));
    } else if !case.is_up(pcrf, case.life) {
        let has_agent = case.available_members(plan, case.life).iter().any(|member| case.is_agent(member.host));
        let goes_to_agent = case.first_peer().is_some_and(|peer| case.is_agent(peer));
        verdicts.check(PCRF_DOWN, case, if has_agent { goes_to_agent } else { case.is_refused_with(3002) });
    }
    let is_for_pcrf = |attempt: &Attempt| {
        let sent = attempt.request.message.text(avp::DESTINATION_HOST);
        let names_it = sent == Some(pcrf) || (sent.is_some() && sent == case.request.text(avp::DESTINATION_HOST));
        attempt.peer == pcrf || (case.is_agent(attempt.peer) && names_it)
    };
    if !case.has_read(|answer| answer.redirect_host().is_some()) {
        verdicts.check(NO_OTHER_PCRF, case, case.attempts().iter().all(is_for_pcrf));
    }
}
