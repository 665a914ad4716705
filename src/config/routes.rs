//! The keys of `pools` and `routes`.

use std::fmt;

use schemars::{JsonSchema, Schema, json_schema};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize};

use super::containers::List;
use super::defaults::one;
use super::matching::Match;
use super::rewrite::Steps;
use super::values::{Span, Uri};
use crate::wire::Name;
use crate::wire::codes::result;

pub const MAX_ATTEMPTS: usize = 8;

/// Peers that can stand in for each other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Pool {
    /// The name by which routes and partners refer to the pool.
    pub id: String,
    /// How a member is chosen for each request.
    #[serde(default)]
    pub balance: Balance,
    /// The members.
    #[serde(deserialize_with = "List::items")]
    #[schemars(with = "List<Member>")]
    pub peers: Vec<Member>,
    /// How long a member that has just come up takes to reach its full share.
    #[serde(default)]
    pub slow_start: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Balance {
    #[default]
    RoundRobin,
    LeastConnection,
    Random,
    SessionHash,
    Load,
    SubscriberHash,
}

impl Balance {
    /// Whether it gives the same member to each request of a session.
    pub fn is_hash(self) -> bool {
        matches!(self, Balance::SessionHash | Balance::SubscriberHash)
    }
}

/// What becomes of a request whose Destination-Host is a member of the route's pool that is down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WhenHostDown {
    /// It goes to an agent in the pool, or gets 3002.
    #[default]
    Refuse,
    /// Its Destination-Host is removed, and another member is chosen.
    Pool,
}

/// A pool's member: a host in `peers`, alone or with a weight and a tier.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(remote = "Self", deny_unknown_fields)]
#[schemars(transform = or_a_name)]
pub struct Member {
    pub host: Name,
    /// Its share of the requests within its tier.
    #[serde(default = "one::<u16>")]
    pub weight: u16,
    /// A higher tier is used only when no lower one can take the request.
    #[serde(default)]
    pub tier: u8,
}

fn or_a_name(schema: &mut Schema) {
    *schema = json_schema!({"anyOf": [{"type": "string"}, schema]});
}

impl Serialize for Member {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        Member::serialize(self, output)
    }
}

impl<'de> Deserialize<'de> for Member {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Member, D::Error> {
        input.deserialize_any(NameOrObject)
    }
}

struct NameOrObject;

impl<'de> Visitor<'de> for NameOrObject {
    type Value = Member;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a host name, or an object with `host`")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Member, E> {
        let host = text.trim().parse().map_err(E::custom)?;
        Ok(Member { host, weight: 1, tier: 0 })
    }

    fn visit_map<A: de::MapAccess<'de>>(self, entries: A) -> Result<Member, A::Error> {
        Member::deserialize(MapAccessDeserializer::new(entries))
    }
}

/// What to do with the requests that match. It takes one action: `pool`, `redirect`, `discover` or `reject`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Route {
    #[serde(rename = "match")]
    pub matching: Match,
    /// Of the routes that match, the lowest number applies. The default is 10 to 100, by the keys of `match`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<u32>,
    /// Relay to this pool.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pool: Option<String>,
    /// Answer with this Result-Code.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reject: Option<u32>,
    /// Answer with the hosts or realms to ask instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect: Option<Redirect>,
    /// Relay to the peers that DNS gives for the Destination-Realm.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub discover: bool,
    /// Send a request whose User-Name is decorated on to the first realm in it (RFC 5729).
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub decorated_nai: bool,
    /// Keep each subscriber's Gx and Rx sessions on one member of the pool.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub bind: bool,
    /// Overrides the pool's `balance`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balance: Option<Balance>,
    /// How many times a request may be sent.
    pub attempts: u8,
    /// Result-Codes on which another peer is tried.
    pub retry_codes: List<u32>,
    /// How long each attempt waits for its answer. The default is the peer's `timers.answer`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadline: Option<Span>,
    /// Try another peer when the deadline passes, instead of answering 3002.
    pub retry_on_timeout: bool,
    pub when_host_down: WhenHostDown,
    /// The priority of requests without DRMP, from 0 (highest) to 15.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drmp: Option<u8>,
    /// Servers behind the next hop. One is chosen by its load, and written into a request without Destination-Host.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub servers: Option<Vec<Member>>,
    /// Changes to the request, once its peer is chosen.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub rewrite: Steps,
    /// Changes to the answer.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub rewrite_answers: Steps,
}

impl Default for Route {
    fn default() -> Route {
        Route {
            matching: Match::default(),
            priority: None,
            pool: None,
            reject: None,
            redirect: None,
            discover: false,
            bind: false,
            decorated_nai: false,
            balance: None,
            attempts: 3,
            retry_codes: List(vec![result::UNABLE_TO_DELIVER, result::TOO_BUSY]),
            deadline: None,
            retry_on_timeout: false,
            when_host_down: WhenHostDown::default(),
            drmp: None,
            servers: None,
            rewrite: Steps::default(),
            rewrite_answers: Steps::default(),
        }
    }
}

impl Route {
    /// Where a request for a known peer ranks among the written routes.
    pub const DESTINATION_HOST_PRIORITY: u32 = 10;
    /// That of a route with a subscriber key. A partner's `pool` ranks just after it.
    pub const SUBSCRIBER_PRIORITY: u32 = 15;

    pub fn effective_priority(&self) -> u32 {
        self.priority.unwrap_or_else(|| match &self.matching {
            keys if keys.destination_host.is_some() => Self::DESTINATION_HOST_PRIORITY,
            keys if keys.tests_subscriber() => Self::SUBSCRIBER_PRIORITY,
            keys if keys.application.is_some() || keys.command.is_some() => 20,
            keys if *keys != Match::default() => 30,
            _ => 100,
        })
    }
}

/// A redirect to answer with. Give either `hosts` or `realms`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Redirect {
    /// The Redirect-Host values of a 3006 answer.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub hosts: List<Uri>,
    /// The Redirect-Realm values of a 3011 answer.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub realms: List<Name>,
    /// Which later requests the receiver may send the same way.
    pub usage: Usage,
    /// The Redirect-Max-Cache-Time. Every `usage` but `dont_cache` requires it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache: Option<Span>,
}

/// The values of Redirect-Host-Usage, in their order (RFC 6733 §6.13).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Usage {
    #[default]
    DontCache,
    AllSession,
    AllRealm,
    RealmAndApplication,
    AllApplication,
    AllHost,
    AllUser,
}
