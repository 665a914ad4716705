//! Where a request goes once screening has passed it. So no honest request is refused.

use crate::simulation::model::border::config::{Id, Owner};
use crate::simulation::model::border::fate::{Fate, Reason};
use crate::simulation::model::border::journey::Journey;
use crate::simulation::model::config::Host;
use crate::simulation::model::message::avp;
use crate::simulation::model::verdicts::{Rule, Verdicts};

rules! {
    ADMITTED = "a partner's request for our realm that passes every check reaches our first server";
    OTHER_REALM = "a partner's host may sign with any of that partner's realms";
    AT_HOME = "our own request about a home subscriber reaches our first server";
    RECORDS_IGNORED = "inner names in Route-Records from outside change neither the result nor the server";
    REDIRECTS_IGNORED = "a followed redirect from outside does not change where requests for our realm go";
    ANNOUNCEMENTS_IGNORED = "without routes, what an outside peer announces draws no request for our realm";
    NAMED = "without hiding, a partner's request reaches the inner host that it names";
    PSEUDONYM = "a pseudonym as Destination-Host reaches its host, under the real name";
    FORGED = "with hiding, a Destination-Host that is neither a pseudonym nor a partner's gets 3002";
    WRITTEN_FIRST = "a written route with a subscriber key comes before a partner's pool";
    ADDRESSED = "our request for a partner's realm leaves on that partner's links only";
    BY_SUBSCRIBER = "our request about the subscriber of a partner with a pool goes there, with that partner's realm";
    BY_ROUTE = "our request leaves by a written route, with any Destination-Realm that the route sets";
    IN_TRANSIT = "a partner's request for a partner in its transit leaves on that partner's links";
    TO_MVNO = "a partner with transit to an MVNO reaches it by addressing our realm";
    REWRITTEN = "a partner's request that a route addresses to a partner in its transit leaves for that partner";
    FORBIDDEN = "a partner's request that a route addresses to a partner outside its transit gets 5003";
    UNDELIVERABLE = "a partner's request for our realm whose route leads outside gets 3002, and goes to no mate";
}

/// `may_be_redirected` says that a redirect from outside has been followed, and may be cached.
pub fn judge(journey: &Journey, fate: Fate, may_be_redirected: bool, verdicts: &mut Verdicts) {
    // A partner may redirect the requests for its own realms.
    let is_readdressed = matches!(fate, Fate::Leaves(_, Reason::Subscriber | Reason::Rewritten));
    let is_for_partner = journey.addressee() != Some(Owner::Home) || is_readdressed;
    if may_be_redirected && (is_for_partner || journey.is_redirected()) {
        return;
    }
    match fate {
        Fate::HomeServers => judge_home_servers(journey, may_be_redirected, verdicts),
        Fate::Server(host) => journey.check(WRITTEN_FIRST, is_served_by(journey, host), verdicts),
        Fate::NamedHost(host) => judge_named_host(journey, host, verdicts),
        Fate::Leaves(id, reason) => {
            journey.check(departure_rule(journey, reason), leaves_for(journey, id, reason), verdicts);
        }
        Fate::Forged => journey.check(FORGED, journey.is_refused_with(3002), verdicts),
        Fate::Forbidden => journey.check(FORBIDDEN, journey.is_refused_with(5003), verdicts),
        Fate::Undeliverable => {
            journey.check(UNDELIVERABLE, journey.is_refused_with(3002) && !journey.has_passed_mate(), verdicts);
        }
        Fate::Unspecified => {}
    }
}

fn is_served_by(journey: &Journey, host: Host) -> bool {
    matches!(journey.deliveries()[..], [only] if only.peer == host) && journey.result() == Some(2001)
}

fn judge_home_servers(journey: &Journey, may_be_redirected: bool, verdicts: &mut Verdicts) {
    let config = journey.config;
    let Some(servers) = config.home_servers else {
        let is_served_inside = config.inner_hosts.iter().any(|host| is_served_by(journey, host));
        return journey.check(ANNOUNCEMENTS_IGNORED, is_served_inside, verdicts);
    };
    let rule = if journey.request.route_records().contains(&servers[0]) {
        RECORDS_IGNORED
    } else if may_be_redirected {
        REDIRECTS_IGNORED
    } else if !journey.text(avp::ORIGIN_HOST).ends_with(journey.text(avp::ORIGIN_REALM)) {
        OTHER_REALM
    } else if journey.is_from_outside() {
        ADMITTED
    } else {
        AT_HOME
    };
    journey.check(rule, is_served_by(journey, servers[0]), verdicts);
}

fn judge_named_host(journey: &Journey, host: Host, verdicts: &mut Verdicts) {
    let deliveries = journey.deliveries();
    let has_real_name = deliveries.iter().all(|it| it.request.message.text(avp::DESTINATION_HOST) == Some(host));
    let rule = if journey.config.hides() { PSEUDONYM } else { NAMED };
    journey.check(rule, is_served_by(journey, host) && has_real_name, verdicts);
}

fn leaves_for(journey: &Journey, id: Id, reason: Reason) -> bool {
    let config = journey.config;
    let partner = config.partner(id);
    let addressee = if reason == Reason::Routed { journey.addressee() } else { Some(partner.as_owner()) };
    let deliveries = journey.deliveries();
    let are_right = deliveries.iter().all(|attempt| {
        let realm = attempt.request.message.text(avp::DESTINATION_REALM).unwrap_or_default();
        partner.via.contains(&attempt.peer) && config.owner_of_realm(realm) == addressee
    });
    !deliveries.is_empty() && are_right
}

fn departure_rule(journey: &Journey, reason: Reason) -> Rule {
    match (journey.is_from_outside(), reason) {
        (false, Reason::Addressed) => ADDRESSED,
        (false, Reason::Subscriber) => BY_SUBSCRIBER,
        (false, Reason::Rewritten | Reason::Routed) => BY_ROUTE,
        (true, Reason::Addressed) => IN_TRANSIT,
        (true, Reason::Subscriber) => TO_MVNO,
        (true, Reason::Rewritten | Reason::Routed) => REWRITTEN,
    }
}
