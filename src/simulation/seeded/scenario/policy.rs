//! Draws a node's configuration, in the model's terms.

use std::time::Duration;

use fastrand::Rng;

use super::hosts::{AGENT, CLIENT_REALM, HOME_PLMN, HUNG_POOL, PARTNERS, SERVERS};
use super::setup::{Focus, Setup};
use crate::simulation::messages::REALM;
use crate::simulation::model::config::{
    Action, Check, Condition, Config, Edge, Host, Member, Peer, Policy, Pool, Reaction, Route, Step,
};
use crate::simulation::seeded::world::{one_of, percent};
use crate::wire::codes::application::{GX, RX, S6A, S13};
use crate::wire::codes::command;

/// Requests and answers have this AVP, with a small number, for routes to match and steps to change.
pub const TAG_AVP: u32 = 9100;

pub fn draw(setup: &Setup, host: Host, rng: &mut Rng) -> Config {
    if setup.focus.is_narrow() {
        return draw_narrow(setup, host, &mut Rng::with_seed(setup.config_seed));
    }
    // The first server is always there, and the others most of the time.
    let mut servers = setup.servers.clone();
    servers.retain(|server| *server == SERVERS[0] || percent(rng, 90));
    let mate = setup.mate_of(host);
    let mut peers = Vec::new();
    for &host in servers.iter().chain(&mate).chain(&setup.outside) {
        let requests_out = if percent(rng, 20) { steps(rng) } else { Vec::new() };
        let max_pending = Some(20).filter(|_| setup.is_congested && percent(rng, 25));
        peers.push(Peer { host, is_trusted: !setup.outside.contains(&host), max_pending, requests_out });
    }
    let mut pools = Vec::from(["hss", "pcrf"].map(|id| server_pool(id, setup, &servers, mate, rng)));
    pools.push(plain_pool("first", &servers[..1]));
    let mut routes = routes(setup, rng);
    if let Some(mate) = mate {
        pools.push(plain_pool("mate", &[mate]));
        routes.insert(0, relay(vec![Condition::Command(command::CANCEL_LOCATION)], "mate", Policy::default()));
    }
    let mut edge = None;
    if !setup.outside.is_empty() {
        pools.push(plain_pool("outside", &setup.outside));
        routes.push(relay(vec![Condition::DestinationRealm(PARTNERS[0].realm)], "outside", policy(false, rng)));
        edge = Some(Edge { home_plmn: HOME_PLMN, partners: PARTNERS.to_vec(), checks: checks(rng), travel: ms(250) });
    }
    Config { peers, pools, routes, edge, ..bare(host, rng) }
}

fn bare(host: Host, rng: &mut Rng) -> Config {
    Config {
        host,
        realm: REALM,
        client_realm: CLIENT_REALM,
        peers: Vec::new(),
        pools: Vec::new(),
        routes: Vec::new(),
        edge: None,
        answer_timer: ms(one_of(rng, &[150, 300])),
        probe_timer: ms(100),
        reacts: rng.bool(),
        pending_limit: None,
    }
}

/// As `config/pair` has it: a pool for each application, with the mate as its last resort.
fn draw_narrow(setup: &Setup, host: Host, rng: &mut Rng) -> Config {
    let mut config = bare(host, rng);
    let mate = setup.mate_of(host);
    for &host in setup.servers.iter().chain(&mate) {
        let max_pending = Some(24).filter(|_| setup.focus == Focus::Caps && Some(host) != mate);
        config.peers.push(Peer { host, is_trusted: true, max_pending, requests_out: Vec::new() });
    }
    for (id, applications) in [("hss", vec![S6A]), ("pcrf", vec![GX, RX])] {
        let mut pool = narrow_pool(id, setup, rng);
        pool.members.extend(mate.map(|host| Member { host, weight: 1, tier: 2 }));
        config.pools.push(pool);
        let policy = Policy { attempts: one_of(rng, &[2, 3, 4, 4]), retry_on_timeout: rng.bool(), ..Policy::default() };
        config.routes.push(relay(vec![Condition::Application(applications)], id, policy));
    }
    config.pools.push(plain_pool("first", &SERVERS[..1]));
    config.routes.push(relay(vec![Condition::Application(vec![S13])], "first", Policy::default()));
    config.reacts |= setup.focus == Focus::Overload;
    config.pending_limit = Some(48).filter(|_| setup.focus == Focus::HungPool);
    if setup.focus != Focus::LongSessions {
        config.answer_timer = ms(300);
    }
    config
}

fn narrow_pool(id: &'static str, setup: &Setup, rng: &mut Rng) -> Pool {
    let mut servers = setup.servers.clone();
    if setup.focus == Focus::HungPool {
        servers.retain(|server| HUNG_POOL.contains(server) == (id == "pcrf"));
    }
    let mut pool = plain_pool(id, &servers);
    if let [_, _, .., last] = &mut pool.members[..] {
        last.tier = rng.u8(..2);
    }
    if setup.focus == Focus::LongSessions {
        pool.balance = one_of(rng, &["session_hash", "subscriber_hash"]);
        pool.slow_start = ms(one_of(rng, &[0, 800, 800]));
    } else if percent(rng, 25) {
        pool.balance = one_of(rng, &["least_connection", "random", "session_hash"]);
    }
    pool
}

fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn plain_pool(id: &'static str, hosts: &[Host]) -> Pool {
    let members = hosts.iter().map(|host| Member { host, weight: 1, tier: 0 }).collect();
    Pool { id, members, balance: "round_robin", slow_start: Duration::ZERO }
}

fn server_pool(id: &'static str, setup: &Setup, servers: &[Host], mate: Option<Host>, rng: &mut Rng) -> Pool {
    let is_plain = setup.shows_rotation() && percent(rng, 85);
    let mut members = Vec::new();
    for &host in servers {
        if host != SERVERS[0] && !is_plain && percent(rng, 25) {
            continue;
        }
        let weight = if is_plain { 1 } else { one_of(rng, &[1, 1, 2, 3]) };
        let is_standby = if is_plain { host == AGENT || host == SERVERS[3] } else { percent(rng, 25) };
        members.push(Member { host, weight, tier: is_standby.into() });
    }
    if let Some(host) = mate {
        members.push(Member { host, weight: 1, tier: 1 });
    }
    if is_plain {
        return Pool { members, ..plain_pool(id, &[]) };
    }
    let balance =
        one_of(rng, &["round_robin", "least_connection", "random", "session_hash", "subscriber_hash", "load"]);
    Pool { id, members, balance, slow_start: ms(one_of(rng, &[0, 0, 200])) }
}

fn relay(conditions: Vec<Condition>, pool: &'static str, policy: Policy) -> Route {
    Route { conditions, priority: None, action: Action::Relay { pool, policy } }
}

fn routes(setup: &Setup, rng: &mut Rng) -> Vec<Route> {
    let at_home =
        |applications: &[u32]| vec![Condition::Application(applications.to_vec()), Condition::DestinationRealm(REALM)];
    let binds_s6a = percent(rng, if setup.focus == Focus::Roaming { 65 } else { 20 });
    let binds_sessions = percent(rng, 90);
    let mut routes = vec![
        relay(at_home(&[S6A]), "hss", policy(binds_s6a, rng)),
        relay(at_home(&[GX, RX]), "pcrf", policy(binds_sessions, rng)),
    ];
    // Slow answers are then clearly in time.
    if let (Focus::NewSessions, Action::Relay { policy, .. }) = (setup.focus, &mut routes[1].action) {
        policy.deadline = Some(ms(120));
    }
    if percent(rng, 25) {
        routes[rng.usize(..2)].priority = Some(10);
    }
    for condition in conditions(setup, rng) {
        if percent(rng, if setup.shows_rotation() { 5 } else { 20 }) {
            let route = exception(condition, setup, rng);
            routes.insert(rng.usize(..=routes.len()), route);
        }
    }
    if percent(rng, 30) {
        routes.push(Route { conditions: Vec::new(), priority: None, action: Action::Reject(5012) });
    }
    // No other route may take the request that shows a node to have recovered.
    let recovery = relay(vec![Condition::Application(vec![S13])], "first", Policy::default());
    routes.push(Route { priority: Some(1), ..recovery });
    routes
}

/// One of each kind.
fn conditions(setup: &Setup, rng: &mut Rng) -> [Condition; 9] {
    let senders = [setup.clients, &setup.outside, setup.nodes].concat();
    let commands = [command::AUTHENTICATION_INFORMATION, command::NOTIFY, command::AA, command::SESSION_TERMINATION];
    [
        Condition::DestinationHost(one_of(rng, &setup.servers)),
        Condition::DestinationRealm(CLIENT_REALM),
        Condition::Command(one_of(rng, &commands)),
        Condition::Peer(one_of(rng, &senders)),
        Condition::OriginHost(one_of(rng, setup.clients)),
        Condition::OriginRealm(one_of(rng, &[REALM, PARTNERS[1].realm])),
        Condition::ImsiPrefix("001013"),
        Condition::VisitedPlmn(PARTNERS[1].plmn),
        Condition::Avp { code: TAG_AVP, value: 0 },
    ]
}

/// A route for a small part of the traffic.
fn exception(condition: Condition, setup: &Setup, rng: &mut Rng) -> Route {
    let mut conditions = vec![condition];
    if rng.bool() {
        conditions.push(Condition::Application(vec![one_of(rng, &[S6A, GX])]));
    }
    let action = match rng.u8(..10) {
        0..5 => Action::Reject(rng.u32(5200..5300)),
        5..7 => Action::Redirect(one_of(rng, &setup.servers)),
        _ => Action::Relay { pool: one_of(rng, &["hss", "pcrf"]), policy: policy(rng.bool(), rng) },
    };
    Route { conditions, priority: one_of(rng, &[None, None, Some(10), Some(11), Some(18)]), action }
}

fn policy(bind: bool, rng: &mut Rng) -> Policy {
    let retry_codes: [&[u32]; 4] = [&[3002, 3004], &[3002, 3004], &[3004, 5012], &[]];
    Policy {
        attempts: rng.usize(1..=4),
        retry_codes: one_of(rng, &retry_codes).to_vec(),
        // Each differs from the answer timers by more than the model's slack.
        deadline: one_of(rng, &[None, Some(80), Some(80), Some(220)]).map(ms),
        retry_on_timeout: rng.bool(),
        bind,
        replaces_host: percent(rng, 40),
        rewrite: if rng.bool() { steps(rng) } else { Vec::new() },
        rewrite_answers: if rng.bool() { steps(rng) } else { Vec::new() },
    }
}

fn steps(rng: &mut Rng) -> Vec<Step> {
    let mut steps = Vec::new();
    for _ in 0..rng.usize(1..=2) {
        let code = TAG_AVP + rng.u32(..2);
        let value = rng.u32(10..1000);
        steps.push(one_of(rng, &[Step::Set { code, value }, Step::Add { code, value }, Step::Remove { code }]));
    }
    steps
}

/// Each check has a Result-Code of its own, so that an answer shows which was hit.
fn checks(rng: &mut Rng) -> Vec<(Check, Reaction)> {
    use Check::{Application, ImsiDestination, OriginHost, OriginRealm, RegisteredMme, Transit, Travel, VisitedPlmn};
    let all = [OriginRealm, OriginHost, Transit, Application, ImsiDestination, VisitedPlmn, RegisteredMme, Travel];
    let mut checks = Vec::new();
    for (check, code) in all.into_iter().zip(5100..) {
        let is_enforced = check == Transit || percent(rng, 80);
        let reaction = if is_enforced { Reaction::Answer(code) } else { one_of(rng, &[Reaction::Log, Reaction::Off]) };
        checks.push((check, reaction));
    }
    checks
}
