//! Writes `pools` and `routes`.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use super::condition::{Avp, Condition};
use super::extensions::Extensions;
use super::notes::{Notes, printable};
use super::scores::{Route, Table, Tiers};
use super::scoring::{Known, Scored};
use super::yaml::Item;
use crate::config::{Balance, MAX_ATTEMPTS};
use crate::wire::codes::result::{TOO_BUSY, UNABLE_TO_DELIVER};

const MAX_RULES_SHOWN: usize = 4;

pub struct Routing {
    pub pools: Vec<Item>,
    pub routes: Vec<Item>,
}

impl Routing {
    pub fn refusing_all() -> Routing {
        let mut route = Item::default();
        route.set("priority", 0);
        route.set("reject", UNABLE_TO_DELIVER);
        Routing { pools: Vec::new(), routes: vec![route] }
    }

    pub fn new(table: &Table, scored: &Scored, known: &[Known], extensions: &Extensions, notes: &mut Notes) -> Routing {
        // Even with no extension, freeDiameter leaves a tie to chance.
        let balance = extensions.balance.as_ref().map_or(Balance::Random, |balance| balance.value);
        let largest_pool = table.routes.iter().map(|route| route.tiers.iter().flatten().count()).max();
        let retries = retries(extensions, largest_pool.unwrap_or(0), notes);
        let mut routing = Routing { pools: Vec::new(), routes: Vec::new() };
        let mut pool_ids = HashMap::new();
        for route in &table.routes {
            let mut item = Item::default();
            explain(route, scored, &mut item);
            if !route.conditions.is_empty() {
                item.set("match", matching(route));
            }
            item.set("priority", route.priority);
            if route.tiers.is_empty() {
                item.set("reject", UNABLE_TO_DELIVER);
            } else {
                let id = pool_ids.entry(&route.tiers).or_insert_with(|| routing.add_pool(&route.tiers, known, balance));
                item.set("pool", id.as_str());
                for (key, value) in &retries {
                    item.set(key, value.clone());
                }
            }
            routing.routes.push(item);
        }
        routing
    }

    /// Gives the pool's id.
    fn add_pool(&mut self, tiers: &Tiers, known: &[Known], balance: Balance) -> String {
        let first = known[tiers[0][0]].host.canonical();
        let id = format!("pool{}-{}", self.pools.len() + 1, first.split('.').next().unwrap_or_default());
        let mut members = Vec::new();
        for (tier, candidates) in tiers.iter().enumerate() {
            for host in candidates.iter().map(|candidate| known[*candidate].host.as_str()) {
                members.push(if tier == 0 { json!(host) } else { json!({"host": host, "tier": tier}) });
            }
        }
        let mut pool = Item::default();
        pool.set("id", id.as_str());
        pool.set("balance", json!(balance));
        pool.set("peers", members);
        self.pools.push(pool);
        id
    }
}

fn explain(route: &Route, scored: &Scored, item: &mut Item) {
    for rule in route.scores.iter().take(MAX_RULES_SHOWN).map(|score| scored.rule(*score)) {
        item.comment(format_args!("{}: {}", rule.place, printable(&rule.to_string())));
    }
    if route.scores.len() > MAX_RULES_SHOWN {
        item.comment(format_args!("and {} more rules", route.scores.len() - MAX_RULES_SHOWN));
    }
    if route.needs_file_order {
        item.comment("Its first `avp` test keeps it in the order of the file, among the routes of its priority.");
    }
}

/// Without rt_busypeers, freeDiameter passes every answer on, and tries another peer only when a link is lost.
fn retries(extensions: &Extensions, largest_pool: usize, notes: &mut Notes) -> Vec<(&'static str, Value)> {
    let Some(loaded) = &extensions.busy_peers else { return vec![("retry_codes", json!([]))] };
    let settings = &loaded.value;
    let wanted = settings.max_peers.as_ref().map_or(usize::MAX, |most| most.value);
    let (place, setting) = match &settings.max_peers {
        Some(most) => (&most.place, "RetryMaxPeers"),
        None => (&loaded.place, "rt_busypeers"),
    };
    if wanted > MAX_ATTEMPTS && (settings.max_peers.is_some() || largest_pool > MAX_ATTEMPTS) {
        notes.add(place, setting, format_args!("a request is now sent {MAX_ATTEMPTS} times at most"));
    }
    if wanted == 1 {
        notes.add(place, setting, "with one attempt, a request whose link is lost is no longer sent again");
    }
    let codes = if settings.skips_too_busy { json!([]) } else { json!([TOO_BUSY]) };
    let mut keys = vec![("attempts", json!(wanted.min(MAX_ATTEMPTS))), ("retry_codes", codes)];
    if settings.timeout_milliseconds.is_some() {
        keys.push(("retry_on_timeout", json!(true)));
    }
    keys
}

fn matching(route: &Route) -> Value {
    let mut keys = Map::new();
    let mut tests = Vec::new();
    // Within a priority the longest first prefix wins, so each route is given one of the same length.
    if route.needs_file_order
        && let Some((avp, conditions)) = route.conditions.first()
        && let [Condition::Equals(host)] = &conditions[..]
    {
        tests.push(json!({"name": avp.name(), "prefix": host[..1]}));
    }
    for (avp, conditions) in &route.conditions {
        let mut whole = Vec::new();
        let mut prefixes = Vec::new();
        for condition in conditions {
            match condition {
                Condition::Equals(text) => whole.push(text.clone()),
                Condition::Like { pattern, prefix } => {
                    whole.extend(pattern.as_ref().map(ToString::to_string));
                    prefixes.extend((!prefix.is_empty()).then(|| prefix.clone()));
                }
            }
        }
        match avp.pattern_key() {
            _ if whole.is_empty() && prefixes.is_empty() => tests.push(json!({"name": avp.name()})),
            _ if whole.is_empty() => {}
            Some(key) => _ = keys.insert(key.into(), one_or_list(whole)),
            None => tests.push(json!({"name": avp.name(), "value": one_or_list(whole)})),
        }
        match avp {
            _ if prefixes.is_empty() => {}
            Avp::UserName if !route.needs_file_order => {
                _ = keys.insert("user_name_prefix".into(), one_or_list(prefixes))
            }
            _ => tests.push(json!({"name": avp.name(), "prefix": one_or_list(prefixes)})),
        }
    }
    if !tests.is_empty() {
        keys.insert("avp".into(), tests.into());
    }
    keys.into()
}

fn one_or_list(mut values: Vec<String>) -> Value {
    if values.len() == 1 { values.remove(0).into() } else { values.into() }
}
