//! What `advertise: routed` stands for.

use std::collections::{BTreeSet, HashMap};

use super::advertise::Advertise;
use crate::config::document::Document;
use crate::config::matching::Match;
use crate::config::routes::{Pool, Route};
use crate::config::values::{Application, PatternMap};
use crate::wire::codes::application;
use crate::wire::{Name, NameMap};

/// The applications that the routes deliver, summed up so that a peer's are found without a walk through the routes.
#[derive(Default)]
pub struct Deliveries {
    /// There is no `routes` key.
    relays_all: bool,
    /// Of the routes without `match.peer`.
    from_anybody: Firsts,
    /// Of the others, by each pattern: positions in `of_senders`.
    by_sender: PatternMap<Vec<usize>>,
    of_senders: Vec<Firsts>,
    /// Of all that reject nothing, for a peer whose name is not known.
    from_somebody: Firsts,
    /// What the routes bring to each pool.
    to_pools: Vec<BTreeSet<Id>>,
    /// Positions in `to_pools`, by member.
    pools_of: NameMap<Vec<usize>>,
    to_partners: BTreeSet<u32>,
}

/// An application. `None` is for a route that names none.
type Id = Option<u32>;

/// A priority, and then a place among the routes of that priority.
type Order = (u32, usize);

/// For each application, where the first of some routes that delivers it stands, and the first that rejects all of it.
#[derive(Default)]
struct Firsts {
    deliveries: HashMap<Id, Order>,
    bans: HashMap<Id, Order>,
}

impl Deliveries {
    /// It is empty if no entry of `peers` or `accept` has `advertise: routed`.
    pub fn new(document: &Document) -> Deliveries {
        let of_peers = document.peers.iter().map(|peer| &peer.advertise);
        let mut written = of_peers.chain(document.accept.iter().map(|entry| &entry.advertise));
        if !written.any(|advertise| *advertise == Some(Advertise::Routed)) {
            return Deliveries::default();
        }
        let Some(routes) = &document.routes else { return Deliveries { relays_all: true, ..Deliveries::default() } };
        let to_partners = document.applications_to_partners().into_iter().map(|id| id.0).collect();
        Deliveries { to_partners, ..Deliveries::of_routes(routes, &document.pools) }
    }

    fn of_routes(routes: &[Route], pools: &[Pool]) -> Deliveries {
        let mut deliveries = Deliveries { to_pools: vec![BTreeSet::new(); pools.len()], ..Deliveries::default() };
        let mut positions = HashMap::new();
        for (position, pool) in pools.iter().enumerate() {
            positions.insert(pool.id.as_str(), position);
            for member in &pool.peers {
                deliveries.pools_of.get_or_insert_with(&member.host, Vec::new).push(position);
            }
        }
        // Routes with the same senders are summed up together.
        let mut by_senders = HashMap::new();
        for (position, route) in routes.iter().enumerate() {
            if route.reject.is_none() {
                deliveries.from_somebody.add(position, route);
                if let Some(pool) = route.pool.as_deref().and_then(|id| positions.get(id)) {
                    deliveries.to_pools[*pool].extend(ids_of(route));
                }
            }
            match route.matching.peer.as_deref() {
                Some(senders) => by_senders.entry(senders).or_insert_with(Firsts::default).add(position, route),
                None => deliveries.from_anybody.add(position, route),
            }
        }
        for (senders, firsts) in by_senders {
            for sender in senders {
                deliveries.by_sender.get_or_insert_with(sender, Vec::new).push(deliveries.of_senders.len());
            }
            deliveries.of_senders.push(firsts);
        }
        deliveries
    }

    /// The applications that routes take from `peer` or bring to it, and that the partners' pools deliver, sorted.
    ///
    /// A route without `application` adds none, since announcing relay for it would hide what the others name. Only
    /// if none is named does it give relay. Without a `peer`, the outcome covers whoever it may be.
    pub fn to(&self, peer: Option<&Name>) -> Vec<Application> {
        let own = self.own_firsts(peer);
        let general = if peer.is_some() { &self.from_anybody } else { &self.from_somebody };
        let mut delivered = BTreeSet::new();
        for (id, order) in general.deliveries.iter().chain(&own.deliveries) {
            let mut bans = own.bans_of(*id).chain(self.from_anybody.bans_of(*id));
            if bans.all(|ban| ban > *order) {
                delivered.insert(*id);
            }
        }
        for pool in self.own_pools(peer) {
            delivered.extend(&self.to_pools[*pool]);
        }
        // Only a `reject` that tests the sender comes before a partner's pool.
        let to_partners = self.to_partners.iter().map(|id| Some(*id));
        delivered.extend(to_partners.filter(|id| own.bans_of(*id).next().is_none()));

        let named = delivered.iter().flatten().filter(|id| **id != application::COMMON);
        let named: Vec<_> = named.copied().map(Application).collect();
        let relays = self.relays_all || delivered.contains(&None);
        if named.is_empty() && relays { vec![Application(application::RELAY)] } else { named }
    }

    /// About how many steps `to` takes.
    pub fn steps_to(&self, peer: Option<&Name>) -> usize {
        let mut steps = self.from_somebody.deliveries.len() + self.to_partners.len() + self.by_sender.search_steps();
        if let Some(peer) = peer {
            self.by_sender.search(peer.as_ref(), |positions| steps += positions.len());
        }
        steps
    }

    /// Of the routes whose `match.peer` it fits.
    fn own_firsts(&self, peer: Option<&Name>) -> Firsts {
        let mut own = Firsts::default();
        if let Some(peer) = peer {
            self.by_sender.search(peer.as_ref(), |positions| {
                for position in positions {
                    own.merge(&self.of_senders[*position]);
                }
            });
        }
        own
    }

    fn own_pools(&self, peer: Option<&Name>) -> &[usize] {
        peer.and_then(|peer| self.pools_of.get(peer.as_ref())).map_or(&[], Vec::as_slice)
    }
}

impl Firsts {
    fn add(&mut self, position: usize, route: &Route) {
        let matching = &route.matching;
        // One for subscribers may be tried before its position, among its own priority.
        let may_move_up = matching.tests_subscriber() || matching.avp.is_some();
        let order = (route.effective_priority(), if may_move_up { 0 } else { position + 1 });
        let firsts = match route.reject {
            None => &mut self.deliveries,
            Some(_) if tests_only_peer_and_application(matching) => &mut self.bans,
            Some(_) => return,
        };
        for id in ids_of(route) {
            keep_first(firsts, id, order);
        }
    }

    fn merge(&mut self, other: &Firsts) {
        for (id, order) in &other.deliveries {
            keep_first(&mut self.deliveries, *id, *order);
        }
        for (id, order) in &other.bans {
            keep_first(&mut self.bans, *id, *order);
        }
    }

    fn bans_of(&self, id: Id) -> impl Iterator<Item = Order> {
        let own = self.bans.get(&Some(id.unwrap_or(application::RELAY)));
        own.into_iter().chain(self.bans.get(&None)).copied()
    }
}

fn keep_first(firsts: &mut HashMap<Id, Order>, id: Id, order: Order) {
    let first = firsts.entry(id).or_insert(order);
    *first = order.min(*first);
}

fn ids_of(route: &Route) -> Vec<Id> {
    match &route.matching.application {
        Some(ids) => ids.iter().map(|id| Some(id.0)).collect(),
        None => vec![None],
    }
}

fn tests_only_peer_and_application(matching: &Match) -> bool {
    *matching == Match { peer: matching.peer.clone(), application: matching.application.clone(), ..Match::default() }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn routed(routes: Value, peer: &str) -> Vec<String> {
        let routes: Vec<Route> = serde_json::from_value(routes).unwrap();
        let pools = json!([{"id": "hss", "peers": ["hss.net"]}, {"id": "other", "peers": ["other.net"]}]);
        let pools: Vec<Pool> = serde_json::from_value(pools).unwrap();
        let applications = Deliveries::of_routes(&routes, &pools).to(Name::new(peer).as_ref());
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
