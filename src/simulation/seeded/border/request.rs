//! A request at the border, with every field open to a lie.

use fastrand::Rng;

use crate::simulation::messages;
use crate::simulation::model::config::{Host, Plmn};
use crate::simulation::model::message::avp::SERIAL;
use crate::simulation::seeded::world::one_of;
use crate::wire::Builder;
use crate::wire::codes::{avp, command, tgpp};

/// The ULR-Flags of an MME, and of an SGSN.
const S6A: u32 = 1 << 1;
const S6D: u32 = 0;
const LAST_CANCELLATION_TYPE: u32 = 4;

pub struct Request {
    /// The peer that gives it to a node.
    pub peer: Host,
    pub serial: u32,
    pub application: u32,
    pub command: u32,
    pub session_id: String,
    pub origin_host: String,
    pub origin_realm: &'static str,
    pub destination_host: Option<String>,
    pub destination_realm: &'static str,
    /// An RSR has only its leading digits.
    pub imsi: String,
    pub visited: Option<Plmn>,
    pub route_records: Vec<Host>,
    pub has_proxy_info: bool,
}

impl Request {
    /// `id` is both its identifiers, and `node` is the one that it is for.
    pub fn encode(&self, id: u32, node: Host, rng: &mut Rng) -> Vec<u8> {
        let mut out = Vec::new();
        let mut request = Builder::new(&mut out, messages::request_header(self.application, self.command, id));
        request.avp(avp::SESSION_ID, &self.session_id);
        request.u32(SERIAL, self.serial);
        request.avp(avp::ORIGIN_HOST, &self.origin_host);
        request.avp(avp::ORIGIN_REALM, self.origin_realm);
        request.avp(avp::DESTINATION_REALM, self.destination_realm);
        if let Some(host) = &self.destination_host {
            request.avp(avp::DESTINATION_HOST, host);
        }
        if self.command == command::RESET {
            request.avp(tgpp::USER_ID, &self.imsi[..8]);
        } else {
            request.avp(avp::USER_NAME, &self.imsi);
        }
        if let Some(visited) = self.visited {
            request.avp(tgpp::VISITED_PLMN_ID, visited.octets);
        }
        if self.command == command::UPDATE_LOCATION {
            request.u32(tgpp::ULR_FLAGS, if self.origin_host.starts_with("sgsn") { S6D } else { S6A });
        }
        if self.command == command::CANCEL_LOCATION {
            request.u32(tgpp::CANCELLATION_TYPE, rng.u32(..=LAST_CANCELLATION_TYPE));
        }
        // The name by which the peer knows the node makes a loop, and is no guess.
        for name in self.route_records.iter().filter(|name| **name != node) {
            request.avp(avp::ROUTE_RECORD, name);
        }
        if self.has_proxy_info {
            request.group(avp::PROXY_INFO, |info| {
                info.avp(avp::PROXY_HOST, &self.origin_host);
                info.avp(avp::PROXY_STATE, one_of(rng, &["state", &self.origin_host]));
            });
        }
        drop(request);
        out
    }
}
