//! The CEA that refuses a CER. It tells the outside nothing of the inside.

use std::net::IpAddr;

use super::cer_source::CerSource;
use super::registry::Registry;
use crate::config::Peer;
use crate::peer::{Offer, Unacceptable};
use crate::wire::{Header, Name, Origin};

pub struct Refused<'a> {
    pub host: Option<Name>,
    /// For the operator. The CEA may say less.
    pub why: Unacceptable<'a>,
    pub cea: Vec<u8>,
}

impl Registry {
    /// For a caller that has not shown that it is a peer. Nothing in it depends on the name that was claimed.
    pub(super) fn refuse_stranger(&self, cer: Header, caller: &CerSource, why: Unacceptable) -> Vec<u8> {
        let may_be_outside = self.sides().may_be_outside(&caller.arrival);
        let entry = if may_be_outside { self.sides().entry_for_stranger(&caller.arrival) } else { None };
        let origin = match entry {
            Some(entry) => self.identity().origin_for(entry, 0),
            None => self.identity().origin.clone(),
        };
        let addresses = match entry {
            Some(entry) if !entry.host_ip_addresses.is_empty() => entry.host_ip_addresses.to_vec(),
            _ => caller.addresses_for(may_be_outside),
        };
        let offer = self.offer(&origin, &addresses, None);
        self.write_refusal(&offer, cer, why, may_be_outside)
    }

    /// For a caller that would be admitted as `peer` with a better CER, or at a better time.
    pub(super) fn refuse_peer(&self, cer: Header, caller: &CerSource, peer: &Peer<Name>, why: Unacceptable) -> Vec<u8> {
        let origin = self.identity().origin_for(peer, 0);
        let addresses = caller.addresses_for(!peer.trusted);
        let offer = self.offer(&origin, &addresses, Some(peer));
        self.write_refusal(&offer, cer, why, !peer.trusted)
    }

    fn offer<'a>(&self, origin: &'a Origin, addresses: &'a [IpAddr], peer: Option<&'a Peer<Name>>) -> Offer<'a> {
        Offer { origin, state_id: self.identity().state_id, vendor: 0, addresses, peer, offers_tls: false }
    }

    fn write_refusal(&self, offer: &Offer, cer: Header, why: Unacceptable, is_outside: bool) -> Vec<u8> {
        let mut cea = Vec::new();
        if is_outside && self.config.document.edge.is_some() {
            offer.write_refusal_without_text(&mut cea, cer, why);
        } else {
            offer.write_refusal(&mut cea, cer, why);
        }
        cea
    }
}
