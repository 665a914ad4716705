//! What holds for every request from outside that is passed on, whatever was rewritten or redirected.

use crate::simulation::model::border::config::Owner;
use crate::simulation::model::border::journey::Journey;
use crate::simulation::model::history::Attempt;
use crate::simulation::model::message::avp;
use crate::simulation::model::verdicts::Verdicts;

rules! {
    TRANSIT = "a request from outside leaves again only for a partner in its sender's transit, on a link of that partner";
    TRANSIT_BY_MATE = "transit holds for a request that leaves through the mate";
    RECORDS_REMOVED = "inner names in the Route-Records of a request from outside go no further";
    REDIRECT_STAYS_OUTSIDE = "a redirect from outside leads to no inner host";
}

pub fn judge(journey: &Journey, verdicts: &mut Verdicts) {
    let config = journey.config;
    if journey.is_redirected() && config.follows_redirects {
        let stays_outside = journey.deliveries().iter().all(|attempt| !config.is_inside(attempt.peer));
        journey.check(REDIRECT_STAYS_OUTSIDE, stays_outside, verdicts);
    }
    if !journey.is_from_outside() {
        return;
    }
    for attempt in journey.departures() {
        let rule = if journey.has_passed_mate() { TRANSIT_BY_MATE } else { TRANSIT };
        journey.check(rule, is_allowed(journey, attempt), verdicts);
    }
    if let Some(attempt) = journey.transactions[0].attempts.first() {
        let passed_on = attempt.request.message.route_records();
        for name in journey.request.route_records().into_iter().filter(|name| config.is_inside(name)) {
            journey.check(RECORDS_REMOVED, !passed_on.contains(&name), verdicts);
        }
    }
}

fn is_allowed(journey: &Journey, attempt: &Attempt) -> bool {
    let config = journey.config;
    let text = |code| attempt.request.message.text(code).unwrap_or_default();
    let addressee = match config.owner_of_realm(text(avp::DESTINATION_REALM)) {
        // An MVNO's host may be named together with our realm.
        Some(Owner::Home) => config.owner_of_host(text(avp::DESTINATION_HOST)),
        owner => owner,
    };
    let is_its_link = config.partner_of(addressee).is_some_and(|receiver| receiver.via.contains(&attempt.peer));
    is_its_link && journey.claimed_partner().is_some_and(|sender| sender.may_reach(addressee))
}
