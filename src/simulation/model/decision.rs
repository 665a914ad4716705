//! What the configuration says of one request, whatever state the peers are in (docs/reference/routing.md).

use std::sync::LazyLock;

use super::config::{Action, Condition, Config, Policy, Pool, Route};
use super::message::{Fault, Message, avp};
use super::screening;

/// A route of this priority or less outranks Destination-Host.
const DESTINATION_HOST_PRIORITY: u32 = 10;

static DEFAULT_POLICY: LazyLock<Policy> = LazyLock::new(Policy::default);

#[derive(Clone, Copy, Debug)]
pub enum Decision<'a> {
    Refuse { code: u32, cause: Cause },
    Relay(Plan<'a>),
}

#[derive(Clone, Copy, Debug)]
pub enum Cause {
    Malformed,
    Loop,
    Screening,
    NamesThisNode,
    NoRoute,
    Reject,
    /// By a route that matches on who is asking, though Destination-Host names a peer.
    RejectOfSender,
    Redirect,
}

#[derive(Clone, Copy, Debug)]
pub struct Plan<'a> {
    pub target: Target<'a>,
    /// The matched route's, if that relays.
    pub pool: Option<&'a Pool>,
    pub policy: &'a Policy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target<'a> {
    Pool,
    /// The route outranks the peer that Destination-Host names.
    PoolBefore(&'a str),
    /// Destination-Host names a member of the route's pool.
    Member(&'a str),
    /// It names a peer that is not in the route's pool, or no route matches.
    NonMember(&'a str),
    /// It names a peer, and a `reject` or `redirect` has yielded to that.
    YieldedTo(&'a str),
}

impl<'a> Plan<'a> {
    /// The peer that Destination-Host has chosen.
    pub fn named(&self) -> Option<&'a str> {
        match self.target {
            Target::Pool | Target::PoolBefore(_) => None,
            Target::Member(host) | Target::NonMember(host) | Target::YieldedTo(host) => Some(host),
        }
    }

    pub fn is_in_pool(&self, host: &str) -> bool {
        self.pool.is_some_and(|pool| pool.contains(host))
    }
}

/// `named` is the Destination-Host, if that is a known peer.
pub fn decide<'a>(config: &'a Config, sender: &str, request: &Message, named: Option<&'a str>) -> Decision<'a> {
    if let Some(refusal) = refusal_before_routing(config, sender, request) {
        return refusal;
    }
    let mut routes: Vec<&Route> = config.routes.iter().collect();
    routes.retain(|route| route.conditions.iter().all(|condition| holds(condition, sender, request)));
    routes.sort_by_key(|route| priority(route));
    match (named, routes.first()) {
        (None, None) => Decision::Refuse { code: 3003, cause: Cause::NoRoute },
        (None, Some(route)) => by_route(config, route, Target::Pool),
        (Some(host), Some(route)) if priority(route) <= DESTINATION_HOST_PRIORITY => {
            by_route(config, route, Target::PoolBefore(host))
        }
        (Some(host), _) => by_destination_host(config, &routes, host),
    }
}

fn refusal_before_routing(config: &Config, sender: &str, request: &Message) -> Option<Decision<'static>> {
    let refuse = |code, cause| Some(Decision::Refuse { code, cause });
    match request.fault {
        Some(Fault::TooLong) => return refuse(5015, Cause::Malformed),
        Some(Fault::AvpLength) => return refuse(5014, Cause::Malformed),
        None => {}
    }
    if request.route_records().contains(&config.host) {
        return refuse(3005, Cause::Loop);
    }
    if let Some(code) = screening::stateless_refusal(config, sender, request) {
        return refuse(code, Cause::Screening);
    }
    if request.text(avp::DESTINATION_HOST) == Some(config.host) {
        return refuse(3007, Cause::NamesThisNode);
    }
    None
}

fn by_route<'a>(config: &'a Config, route: &'a Route, target: Target<'a>) -> Decision<'a> {
    match &route.action {
        Action::Relay { pool, policy } => Decision::Relay(Plan { target, pool: Some(config.pool(pool)), policy }),
        Action::Reject(code) => Decision::Refuse { code: *code, cause: Cause::Reject },
        Action::Redirect(_) => Decision::Refuse { code: 3006, cause: Cause::Redirect },
    }
}

/// `routes` are those that match, in order.
fn by_destination_host<'a>(config: &'a Config, routes: &[&'a Route], host: &'a str) -> Decision<'a> {
    let by_default = |target, pool| Decision::Relay(Plan { target, pool, policy: &DEFAULT_POLICY });
    let first_to_hold = routes.iter().find(|route| !yields(route));
    if let Some(Route { action: Action::Reject(code), .. }) = first_to_hold {
        return Decision::Refuse { code: *code, cause: Cause::RejectOfSender };
    }
    match routes.first().map(|route| &route.action) {
        Some(Action::Relay { pool, .. }) if config.pool(pool).contains(host) => {
            by_route(config, routes[0], Target::Member(host))
        }
        Some(Action::Relay { pool, .. }) => by_default(Target::NonMember(host), Some(config.pool(pool))),
        Some(_) => by_default(Target::YieldedTo(host), None),
        None => by_default(Target::NonMember(host), None),
    }
}

fn yields(route: &Route) -> bool {
    match route.action {
        Action::Relay { .. } => false,
        Action::Redirect(_) => true,
        Action::Reject(_) => !route.conditions.iter().any(is_about_who_asks),
    }
}

fn is_about_who_asks(condition: &Condition) -> bool {
    use Condition::{Application, Command, DestinationHost, DestinationRealm};
    !matches!(condition, DestinationHost(_) | DestinationRealm(_) | Application(_) | Command(_))
}

fn priority(route: &Route) -> u32 {
    let of_key = |condition: &Condition| match condition {
        Condition::DestinationHost(_) => DESTINATION_HOST_PRIORITY,
        Condition::ImsiPrefix(_) => 15,
        Condition::Application(_) | Condition::Command(_) => 20,
        _ => 30,
    };
    route.priority.or_else(|| route.conditions.iter().map(of_key).min()).unwrap_or(100)
}

fn holds(condition: &Condition, sender: &str, request: &Message) -> bool {
    match condition {
        Condition::DestinationHost(host) => request.text(avp::DESTINATION_HOST) == Some(host),
        Condition::DestinationRealm(realm) => request.text(avp::DESTINATION_REALM) == Some(realm),
        Condition::Application(applications) => applications.contains(&request.application),
        Condition::Command(command) => request.command == *command,
        Condition::Peer(host) => sender == *host,
        Condition::OriginHost(host) => request.text(avp::ORIGIN_HOST) == Some(host),
        Condition::OriginRealm(realm) => request.text(avp::ORIGIN_REALM) == Some(realm),
        Condition::ImsiPrefix(prefix) => request.text(avp::USER_NAME).is_some_and(|imsi| imsi.starts_with(prefix)),
        Condition::VisitedPlmn(plmn) => request.data(avp::VISITED_PLMN_ID) == Some(&plmn.octets),
        Condition::Avp { code, value } => request.number(*code) == Some(*value),
    }
}
