//! The keys of `edge`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::command::Command;
use super::containers::List;
use super::defaults::one;
use super::matching::Match;
use super::prefix::Prefix;
use super::scalar::written_as_text;
use super::traffic::RateLimit;
use super::values::{Application, Pattern, Span};
use crate::wire::{Name, Plmn};

/// The border with other operators. Peers with `"trusted": false` are beyond it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Edge {
    /// What belongs to your own network.
    pub home: Home,
    /// The operators that you exchange messages with.
    pub partners: Vec<Partner>,
    /// More partners, as CSV with one in each row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partners_file: Option<PathBuf>,
    /// The rows of `partners_file`.
    #[serde(skip)]
    pub partners_from_file: Vec<Partner>,
    /// How messages from untrusted peers are checked.
    pub screening: Screening,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hide: Option<Hide>,
}

impl Edge {
    pub const MAX_PARTNERS: usize = 10_000;
    /// In each list of them.
    pub const MAX_RULES: usize = 256;

    /// Those of the document, and then those of the file.
    pub fn all_partners(&self) -> impl Iterator<Item = &Partner> + Clone {
        self.partners.iter().chain(&self.partners_from_file)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Home {
    /// Your realms, besides `node.realm` and the EPC realms of `plmns`, which are always yours.
    pub realms: List<Name>,
    /// Your networks. The IMSIs that begin with them are your subscribers.
    pub plmns: List<Plmn>,
    /// The IMSIs that are ours besides those of `plmns`. The longest prefix decides the owner.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub imsi_prefixes: List<Prefix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Partner {
    /// The partner's name in `transit`, `match.partner`, logs and metrics.
    pub id: String,
    /// The partner's realms, in which its hosts must lie. The default is the EPC realms of `plmns`.
    #[serde(default)]
    pub realms: List<Name>,
    /// The partner's networks. The IMSIs that begin with them are its subscribers.
    #[serde(default)]
    pub plmns: List<Plmn>,
    /// The IMSIs that it owns besides those of `plmns`. The longest prefix decides the owner.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub imsi_prefixes: List<Prefix>,
    /// The peers that its messages may come from. The default is the untrusted members of `pool`.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub via: List<Pattern>,
    /// The pool that takes requests for the partner's realms and subscribers, so that it needs no routes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pool: Option<String>,
    /// Requests a second from it and to it, over all its links.
    #[serde(default)]
    pub rate_limit: RateLimit,
    /// Hiding leaves cell locations and GMLC addresses in messages to it. By default, only if it is allowed SLg or SLh.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location_agreement: Option<bool>,
    /// The ids of the partners that it may reach through us.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub transit: List<String>,
    /// The applications and commands that this partner may send, in place of `screening.allow`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allow: Option<List<Allow>>,
    /// This partner's exceptions to the reactions in `screening.checks`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub checks: BTreeMap<Check, Reaction>,
    /// This partner's own rules. They are tried first, and replace any of `screening.rules` with the same `id`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<Rule>,
}

impl Partner {
    pub fn all_realms(&self) -> Vec<Name> {
        if self.realms.is_empty() { epc_realms(&self.plmns).collect() } else { self.realms.to_vec() }
    }
}

impl Home {
    /// The first is the one that pseudonyms are in, unless a message gives another.
    pub fn all_realms(&self, own: Option<&Name>) -> Vec<Name> {
        self.realms.iter().cloned().chain(epc_realms(&self.plmns)).chain(own.cloned()).collect()
    }
}

fn epc_realms(plmns: &[Plmn]) -> impl Iterator<Item = Name> {
    plmns.iter().filter_map(|plmn| Name::new(plmn.epc_realm()))
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Screening {
    /// With `log`, no check or rule stops a message. With `off`, nothing is screened.
    pub mode: Mode,
    /// What partners may send. The default is S6a.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow: Option<List<Allow>>,
    /// What happens to a message that fails each check: a Result-Code to answer with, `drop`, `log` or `off`.
    pub checks: BTreeMap<Check, Reaction>,
    /// The least time that it takes to move between two networks. The first entry that fits applies.
    pub travel: Vec<Travel>,
    /// The operator's own checks on requests from outside. They are made in order, after the built-in ones.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<Rule>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    /// The rule's name in logs, metrics and traces.
    pub id: String,
    #[serde(rename = "match")]
    pub matching: Match,
    /// What happens to a request that matches.
    pub action: Reaction,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Travel {
    /// The two ends of the journey, in either direction.
    pub between: [Area; 2],
    /// The least time that the journey takes.
    pub at_least: Span,
}

impl Travel {
    pub fn joins(&self, one: Plmn, other: Plmn) -> bool {
        let [a, b] = &self.between;
        (a.holds(one) && b.holds(other)) || (a.holds(other) && b.holds(one))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Area {
    Anywhere,
    Country(String),
    Network(Plmn),
}

impl Area {
    fn holds(&self, plmn: Plmn) -> bool {
        match self {
            Area::Anywhere => true,
            Area::Country(code) => plmn.digits().starts_with(code.as_bytes()),
            Area::Network(own) => *own == plmn,
        }
    }
}

written_as_text!(Area, "an MCC, a PLMN such as 001-01, or *", ["string", "integer"]);

impl FromStr for Area {
    type Err = String;

    fn from_str(text: &str) -> Result<Area, String> {
        match text {
            "*" => Ok(Area::Anywhere),
            _ if text.len() == 3 && text.bytes().all(|byte| byte.is_ascii_digit()) => Ok(Area::Country(text.into())),
            _ => text
                .parse()
                .map(Area::Network)
                .map_err(|_| format!("`{text}` is no area; give an MCC such as 234, a PLMN such as 234-15, or *")),
        }
    }
}

impl fmt::Display for Area {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Area::Anywhere => f.write_str("*"),
            Area::Country(code) => code.fmt(f),
            Area::Network(plmn) => plmn.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Enforce,
    Log,
    Off,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Allow {
    pub application: Application,
    /// The commands that are allowed. The default is all that belong to the application.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commands: Option<List<Command>>,
}

/// Declares each check with its name and what a hit means, in the order in which they are made.
macro_rules! checks {
    ($($check:ident $name:literal $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
        pub enum Check { $(#[serde(rename = $name)] $check,)* }

        impl Check {
            pub const ALL: &[Check] = &[$(Check::$check,)*];

            pub fn name(self) -> &'static str {
                match self { $(Check::$check => $name,)* }
            }

            pub fn text(self) -> &'static str {
                match self { $(Check::$check => $text,)* }
            }
        }
    };
}

checks! {
    RepeatedAvp "repeated_avp" "an identity or routing AVP is given twice, or with two values",
    VendorFlag "vendor_flag" "an identity or routing AVP has the wrong vendor",
    Format "format" "a name, the Session-Id, the IMSI or the result is missing or not well formed",
    OriginRealm "origin_realm" "the Origin-Realm is not that of a partner that may use this link, or that was asked",
    OriginHost "origin_host" "the Origin-Host is not in a realm of the sender's",
    Transit "transit" "the destination is neither ours nor one that the partner may reach through us",
    Application "application" "the application is not allowed, or is not the request's",
    Command "command" "the command is not allowed, is not the application's, or is not the request's",
    HomeSubscriber "home_subscriber" "a home network's command concerns one of our own subscribers",
    ImsiOrigin "imsi_origin" "a home network's command concerns a subscriber who is not the sender's",
    ImsiDestination "imsi_destination" "the subscriber is not the Destination-Realm's",
    VisitedPlmn "visited_plmn" "the Visited-PLMN-Id is not the sender's",
    RegisteredMme "registered_mme" "the sender is not the MME or SGSN that the subscriber registered with",
    RegisteredHss "registered_hss" "the sender is not the HSS that accepted the visitor",
    Travel "travel" "the subscriber cannot have come so far so soon",
}

/// What a check does when it is hit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reaction {
    Off,
    Log,
    Drop,
    Answer(u32),
}

impl Reaction {
    pub const NAMES: [&str; 3] = ["log", "drop", "answer"];

    /// Its position in `NAMES`.
    pub fn position(self) -> Option<usize> {
        match self {
            Reaction::Off => None,
            Reaction::Log => Some(0),
            Reaction::Drop => Some(1),
            Reaction::Answer(_) => Some(2),
        }
    }

    pub fn stops(self) -> bool {
        matches!(self, Reaction::Drop | Reaction::Answer(_))
    }
}

written_as_text!(Reaction, "off, log, drop, or a Result-Code", ["string", "integer"]);

impl FromStr for Reaction {
    type Err = String;

    fn from_str(text: &str) -> Result<Reaction, String> {
        match text.to_ascii_lowercase().as_str() {
            "off" => Ok(Reaction::Off),
            "log" => Ok(Reaction::Log),
            "drop" => Ok(Reaction::Drop),
            _ if let Ok(code @ 3000..6000) = text.parse() => Ok(Reaction::Answer(code)),
            _ => Err(format!("`{text}` is not a reaction; give off, log, drop, or a Result-Code from 3000 to 5999")),
        }
    }
}

impl fmt::Display for Reaction {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Reaction::Off => f.write_str("off"),
            Reaction::Log => f.write_str("log"),
            Reaction::Drop => f.write_str("drop"),
            Reaction::Answer(code) => code.fmt(f),
        }
    }
}

/// Topology hiding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Hide {
    /// Holds keys, each a line of 64 hex digits. The first makes pseudonyms, and all are used to read them.
    pub key_file: PathBuf,
    /// How many pseudonyms each host has. The IMSI decides which one a message gets.
    #[serde(default = "one::<u8>")]
    pub pseudonyms_per_host: u8,
    /// Lets partners go on using the real names that they learnt before hiding was turned on.
    #[serde(default)]
    pub allow_real_names: bool,
}
