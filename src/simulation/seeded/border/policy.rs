//! Draws the border's configuration, in the model's terms.

use fastrand::Rng;

use super::hosts::{EXPORTED_RANGE, HOSTED_RANGE, HSSS, HUB, INNER_HOSTS, LAB_RANGE, OCS, OPERATORS, Operator};
use crate::simulation::messages::REALM;
use crate::simulation::model::border::config::{Config, Partner, SubscriberRoute, Target};
use crate::simulation::model::message::application::{S6A, S13, SWX};
use crate::simulation::seeded::scenario::hosts::{HOME_PLMN, NODES};
use crate::simulation::seeded::world::{one_of, percent};

/// Any twelve seeds in a row have one node and a pair, each with and without hiding, and with and without routes.
pub fn draw(seed: u64, rng: &mut Rng) -> Config {
    let is_pair = seed % 2 == 1;
    let hides = !seed.is_multiple_of(3);
    let has_routes = seed % 12 < 9;
    Config {
        nodes: if is_pair { &NODES } else { &NODES[..1] },
        realm: REALM,
        plmn: HOME_PLMN,
        inner_hosts: &INNER_HOSTS,
        home_servers: has_routes.then_some(&HSSS),
        subscriber_routes: if has_routes { subscriber_routes(rng) } else { Vec::new() },
        partners: OPERATORS.iter().map(|operator| partner(operator, has_routes, rng)).collect(),
        follows_redirects: percent(rng, 40),
        checks_registrations: rng.bool(),
        pseudonyms_per_host: hides.then(|| one_of(rng, &[1, 2, 4, 4])),
    }
}

fn partner(operator: &Operator, has_routes: bool, rng: &mut Rng) -> Partner {
    let links: [&[_]; 3] = [&[HUB], &[operator.own_link], &[operator.own_link, HUB]];
    let others = OPERATORS.iter().map(|other| other.id).filter(|id| *id != operator.id);
    let transit = others.filter(|_| rng.bool()).collect();
    let mut applications = vec![S6A];
    applications.extend([S13, SWX].into_iter().filter(|_| rng.bool()));
    Partner {
        id: operator.id,
        realms: operator.realms,
        plmns: operator.plmns,
        imsi_prefixes: operator.imsi_prefixes,
        via: one_of(rng, &links).to_vec(),
        has_pool: !has_routes || percent(rng, 75),
        transit,
        applications,
    }
}

fn subscriber_routes(rng: &mut Rng) -> Vec<SubscriberRoute> {
    let host = OPERATORS[rng.usize(..OPERATORS.len())].id;
    let mut routes = vec![
        SubscriberRoute { imsi_prefix: LAB_RANGE, target: Target::Server(OCS) },
        SubscriberRoute { imsi_prefix: HOSTED_RANGE, target: Target::RealmOf(host) },
        SubscriberRoute { imsi_prefix: EXPORTED_RANGE, target: Target::LinksOf(host) },
    ];
    routes.retain(|_| percent(rng, 80));
    routes
}
