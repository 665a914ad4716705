//! Which requests from outside are refused as they arrive.

use crate::simulation::model::border::journey::Journey;
use crate::simulation::model::border::violations::Violation;
use crate::simulation::model::verdicts::Verdicts;

rules! {
    ORIGIN_REALM = "a request from outside gets 5003 unless its Origin-Realm is a partner's whose via has the link";
    ORIGIN_HOST = "a request from outside gets 5003 unless its Origin-Host is in a realm of its partner's";
    DESTINATION = "a request from outside gets 5003 unless it is addressed to us or to a partner in its sender's transit";
    APPLICATION = "a request from outside gets 5003 unless its partner is allowed the application";
    COMMAND = "a request from outside gets 5003 unless its command is its application's";
    HOME_COMMAND = "a home network's command from outside gets 5003 unless it concerns the sender's subscriber";
    SERVING_COMMAND = "a serving network's command from outside gets 5003 unless it concerns the destination's subscriber";
    VISITED_PLMN = "a request from outside gets 5003 unless its Visited-PLMN-Id is the sender's";
    SEVERAL = "a request from outside that fails several checks gets 5003";
}

/// A check's own rule takes only the requests that no other check would stop.
pub fn judge(journey: &Journey, violations: &[Violation], verdicts: &mut Verdicts) {
    let rule = match violations {
        [] => return,
        [Violation::OriginRealm] => ORIGIN_REALM,
        [Violation::OriginHost] => ORIGIN_HOST,
        [Violation::Destination] => DESTINATION,
        [Violation::Application] => APPLICATION,
        [Violation::Command] => COMMAND,
        [Violation::NotSendersSubscriber] => HOME_COMMAND,
        [Violation::NotDestinationsSubscriber] => SERVING_COMMAND,
        [Violation::VisitedPlmn] => VISITED_PLMN,
        [_, _, ..] => SEVERAL,
    };
    journey.check(rule, journey.is_refused_with(5003) && !journey.has_passed_mate(), verdicts);
}
