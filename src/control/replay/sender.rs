//! The peer that a captured message came from.

use crate::control::peers::Arrival;
use crate::wire::Name;

#[derive(Clone)]
pub struct Sender {
    pub host: Name,
    pub basis: Basis,
    /// Absent if no address is known.
    pub arrival: Option<Arrival>,
    /// Otherwise we may have dialled it, and then its `from` does not count.
    pub has_dialled_us: bool,
}

/// How the sender is known, the surest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    Option,
    Comment,
    Handshake,
    Address,
    OriginHost,
    RouteRecord,
    PartnersLink,
}

impl Basis {
    pub fn label_and_text(self) -> (&'static str, &'static str) {
        match self {
            Basis::Option => ("option", "named with --peer"),
            Basis::Comment => ("comment", "named in the trace"),
            Basis::Handshake => ("handshake", "named in the connection's CER or CEA"),
            Basis::Address => ("address", "known by the address"),
            Basis::OriginHost => ("origin_host", "guessed from the Origin-Host"),
            Basis::RouteRecord => ("route_record", "guessed from the last Route-Record"),
            Basis::PartnersLink => ("partners_link", "guessed to be the first link of the Origin-Realm's partner"),
        }
    }
}
