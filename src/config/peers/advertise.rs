//! The key `advertise`: the applications that a peer is told of.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use crate::config::containers::List;
use crate::config::matching::Match;
use crate::config::routes::{Pool, Route};
use crate::config::values::Application;
use crate::dictionary::nearest;
use crate::wire::Name;
use crate::wire::codes::application;

const ROUTED: &str = "routed";

#[derive(Clone, Debug, PartialEq)]
pub enum Advertise {
    /// A running peer's settings have the outcome of `Advertise::routed` in place of this.
    Routed,
    Listed(List<Application>),
}

impl Advertise {
    pub fn listed(&self) -> Option<&[Application]> {
        match self {
            Advertise::Routed => None,
            Advertise::Listed(applications) => Some(applications),
        }
    }

    /// What `routed` stands for: the applications that routes take from `peer` or bring to it, sorted.
    ///
    /// A route without `application` adds none, since announcing relay for it would hide what the others name. Only
    /// if none is named does it give relay. Without a `peer`, the outcome covers whoever it may be.
    /// `to_partners` are the applications that the partners' pools deliver.
    pub fn routed(
        routes: Option<&[Route]>,
        pools: &[Pool],
        to_partners: &[Application],
        peer: Option<&Name>,
    ) -> Vec<Application> {
        let relay = vec![Application(application::RELAY)];
        let Some(routes) = routes else { return relay };
        let has_member = |pool: &&Pool| pool.peers.iter().any(|member| Some(&member.host) == peer);
        let own_pools: Vec<&str> = pools.iter().filter(has_member).map(|pool| pool.id.as_str()).collect();
        let bans: Vec<_> = routes.iter().enumerate().filter(|(_, route)| bans(route, peer)).collect();

        let mut named = Vec::new();
        let mut delivers_any = false;
        for (position, route) in routes.iter().enumerate().filter(|(_, route)| route.reject.is_none()) {
            let leads_to_peer = route.pool.as_deref().is_some_and(|pool| own_pools.contains(&pool));
            let delivers = |id: Application| {
                let is_banned = bans.iter().any(|ban| covers(ban.1, id) && comes_before(*ban, (position, route)));
                leads_to_peer || (peer.is_none_or(|peer| takes_from(route, peer)) && !is_banned)
            };
            match &route.matching.application {
                Some(ids) => named.extend(ids.iter().copied().filter(|id| delivers(*id))),
                None => delivers_any |= delivers(Application(application::RELAY)),
            }
        }
        let is_banned = |id: Application| bans.iter().any(|(_, ban)| covers(ban, id) && ban.matching.tests_sender());
        named.extend(to_partners.iter().copied().filter(|id| !is_banned(*id)));
        named.retain(|id| id.0 != application::COMMON);
        named.sort_unstable_by_key(|id| id.0);
        named.dedup();
        if named.is_empty() && delivers_any { relay } else { named }
    }
}

fn takes_from(route: &Route, peer: &Name) -> bool {
    let patterns = route.matching.peer.as_ref();
    patterns.is_none_or(|patterns| patterns.iter().any(|pattern| pattern.matches(peer.as_ref())))
}

/// Whether the route rejects all that `peer` sends in the applications that it covers.
fn bans(route: &Route, peer: Option<&Name>) -> bool {
    if route.reject.is_none() {
        return false;
    }
    let matching = &route.matching;
    let tests_nothing_else = *matching
        == Match { peer: matching.peer.clone(), application: matching.application.clone(), ..Match::default() };
    tests_nothing_else && peer.map_or(matching.peer.is_none(), |peer| takes_from(route, peer))
}

fn covers(route: &Route, id: Application) -> bool {
    route.matching.application.as_ref().is_none_or(|ids| ids.contains(&id))
}

/// Each route comes with its position. One for subscribers may be tried before its position, among its own priority.
fn comes_before((ban_position, ban): (usize, &Route), (position, route): (usize, &Route)) -> bool {
    if ban.effective_priority() != route.effective_priority() {
        return ban.effective_priority() < route.effective_priority();
    }
    ban_position < position && !route.matching.tests_subscriber() && route.matching.avp.is_none()
}

impl Serialize for Advertise {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match self {
            Advertise::Routed => output.serialize_str(ROUTED),
            Advertise::Listed(applications) => applications.serialize(output),
        }
    }
}

impl<'de> Deserialize<'de> for Advertise {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Advertise, D::Error> {
        input.deserialize_any(RoutedOrList)
    }
}

struct RoutedOrList;

impl<'de> Visitor<'de> for RoutedOrList {
    type Value = Advertise;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("`routed`, an application, or a list of applications")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Advertise, E> {
        let text = text.trim();
        if text.eq_ignore_ascii_case(ROUTED) {
            return Ok(Advertise::Routed);
        }
        match List::default().visit_str(text) {
            Err(_) if nearest(text, [ROUTED].into_iter()).is_some() => {
                Err(E::custom(format!("unknown application `{text}`; did you mean `{ROUTED}`?")))
            }
            outcome => outcome.map(Advertise::Listed),
        }
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Advertise, E> {
        List::default().visit_u64(number).map(Advertise::Listed)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Advertise, A::Error> {
        List::default().visit_seq(items).map(Advertise::Listed)
    }
}

impl JsonSchema for Advertise {
    fn schema_name() -> Cow<'static, str> {
        "Advertise".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let listed = generator.subschema_for::<List<Application>>();
        json_schema!({"anyOf": [{"const": ROUTED}, listed]})
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn routed(routes: Value, peer: &str) -> Vec<String> {
        let routes: Vec<Route> = serde_json::from_value(routes).unwrap();
        let pools = json!([{"id": "hss", "peers": ["hss.net"]}, {"id": "other", "peers": ["other.net"]}]);
        let pools: Vec<Pool> = serde_json::from_value(pools).unwrap();
        let applications = Advertise::routed(Some(&routes), &pools, &[], Name::new(peer).as_ref());
        applications.iter().map(Application::to_string).collect()
    }

    #[test]
    fn a_peer_is_told_of_what_routes_take_from_it_or_bring_to_it() {
        let routes = json!([
            {"match": {"application": "S6a", "peer": "*.mme.net"}, "pool": "hss"},
            {"match": {"application": ["Gx", "Rx"]}, "pool": "other"},
            {"match": {"application": "Gy"}, "reject": 3007},
        ]);
        assert_eq!(routed(routes.clone(), "a.mme.net"), ["Rx", "Gx", "S6a"]);
        assert_eq!(routed(routes.clone(), "hss.net"), ["Rx", "Gx", "S6a"]);
        assert_eq!(routed(routes, "smf.net"), ["Rx", "Gx"]);
    }

    #[test]
    fn only_a_reject_that_comes_first_and_takes_everything_hides_an_application() {
        let delivering = json!({"match": {"application": ["Gx", "Rx"]}, "pool": "other"});
        let ban = json!({"match": {"application": "Rx", "peer": "smf.net"}, "reject": 5003});
        let partial = json!({"match": {"application": "Rx", "command": "STR"}, "reject": 5003});
        assert_eq!(routed(json!([ban, delivering]), "smf.net"), ["Gx"]);
        assert_eq!(routed(json!([ban, delivering]), "pcscf.net"), ["Rx", "Gx"]);
        assert_eq!(routed(json!([delivering, ban]), "smf.net"), ["Rx", "Gx"]);
        assert_eq!(routed(json!([partial, delivering]), "smf.net"), ["Rx", "Gx"]);
        let whole_ban = json!({"match": {"peer": "smf.net"}, "priority": 1, "reject": 5003});
        assert_eq!(routed(json!([delivering, {"pool": "other"}, whole_ban]), "smf.net"), [""; 0]);
    }

    #[test]
    fn a_route_for_any_application_gives_relay_only_if_none_is_named() {
        let named = json!({"match": {"application": "Gx"}, "pool": "other"});
        assert_eq!(routed(json!([named, {"pool": "other"}]), "smf.net"), ["Gx"]);
        assert_eq!(routed(json!([{"pool": "other"}]), "smf.net"), ["Relay"]);
    }
}
