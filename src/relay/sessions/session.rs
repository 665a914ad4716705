//! The session that a request belongs to, as the store knows it.

use crate::config::Location;
use crate::relay::snapshot::Snapshot;
use crate::relay::source::Source;
use crate::store::{FormerKeys, Identities, Kind, Operation, Search, Subject, Verb, keys};
use crate::wire::codes::{application, command};
use crate::wire::{Header, Request};

/// CC-Request-Type (RFC 8506 §8.3).
const INITIAL: u32 = 1;
const TERMINATION: u32 = 3;
const EVENT: u32 = 4;

/// What a client's request does to its session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// An initial CCR, for which a server is chosen.
    Opens,
    /// An AAR, or a TDF's initial CCR. It must find a binding.
    Joins,
    /// Any other CCR but the last.
    Continues,
    /// The last CCR, or an STR.
    Ends,
}

#[derive(Debug, Default)]
pub struct Session {
    pub subject: Subject,
    search: Search<()>,
    former_keys: Option<FormerKeys>,
    pub releases_ipv4: bool,
    /// No link of the gateway tells us of its restarts, so its requests must.
    pub is_state_id_from_request: bool,
}

impl Role {
    #[inline]
    pub fn of(header: Header, identities: &Identities) -> Option<Role> {
        identities.session_id?;
        match (header.command, identities.cc_request_type) {
            (command::CREDIT_CONTROL, Some(INITIAL)) if header.application == application::SD => Some(Role::Joins),
            (command::CREDIT_CONTROL, Some(INITIAL)) => Some(Role::Opens),
            (command::CREDIT_CONTROL, Some(TERMINATION)) | (command::SESSION_TERMINATION, _) => Some(Role::Ends),
            (command::CREDIT_CONTROL, Some(EVENT)) => None,
            (command::CREDIT_CONTROL, _) => Some(Role::Continues),
            (command::AA, _) => Some(Role::Joins),
            _ => None,
        }
    }
}

impl Session {
    /// It has no gateway yet.
    #[inline]
    pub fn new(header: Header, identities: &Identities, snapshot: &Snapshot) -> Session {
        let kind = if header.command == command::AA { Kind::Dependent } else { Kind::of_session(header.application) };
        let ipv6 = identities.ipv6.filter(|_| kind != Kind::Charging);
        let former_keys = (snapshot.bindings.store != Location::Memory).then(|| identities.former_keys());
        Session {
            subject: identities.subject(kind),
            search: Search { ipv6, gateways: (), is_imsi_in_doubt: identities.is_imsi_in_doubt },
            former_keys,
            releases_ipv4: identities.releases_ipv4,
            is_state_id_from_request: false,
        }
    }

    /// The request's origin is the session's gateway. If that is our peer, its CER has said under which
    /// Origin-State-Id it runs, and that cannot change while the link lasts.
    #[inline]
    pub fn note_gateway(&mut self, request: &Request, identities: &Identities, source: &Source) {
        let announced = source.state_id.filter(|_| source.name.is(request.origin_host));
        self.subject.gateway = keys::gateway(request.origin_host, source.is_from_outside(request));
        self.subject.state_id = announced.or(identities.origin_state_id).unwrap_or_default();
        self.is_state_id_from_request = announced.is_none() && identities.origin_state_id.is_some();
    }

    #[inline]
    pub fn operation<'a>(&'a self, verb: Verb, snapshot: &'a Snapshot) -> Operation<'a> {
        Operation {
            search: self.search.with_gateways(snapshot.binding_rules.gateways_of(self.subject.ip_domain)),
            former_keys: self.former_keys.as_ref(),
            life: snapshot.bindings.lifetime.0,
            ..Operation::new(verb, &self.subject)
        }
    }
}
