//! What a peer's CER or CEA says of it besides what routing needs (RFC 6733 §5.3.1).

use std::net::IpAddr;

use serde::Serialize;

use crate::wire::codes::avp;
use crate::wire::{Avps, address};

pub const PRODUCT_NAME: &str = "Ringroad";
const MAX_NAME_BYTES: usize = 64;
/// For each list.
const MAX_VALUES: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Product {
    /// As the peer wrote it, so to be escaped when shown.
    product_name: Option<Box<str>>,
    vendor_id: Option<u32>,
    firmware_revision: Option<u32>,
    host_ip_addresses: Box<[IpAddr]>,
    supported_vendor_ids: Box<[u32]>,
}

impl Product {
    /// A value that cannot be read is left out.
    pub fn read(message: &[u8]) -> Product {
        let all = |code: u32| Avps::of(message).flatten().filter(move |avp| avp.is(code)).take(MAX_VALUES);
        let name = all(avp::PRODUCT_NAME).next().map(|name| &name.data[..name.data.len().min(MAX_NAME_BYTES)]);
        Product {
            product_name: name.map(|name| String::from_utf8_lossy(name).into()),
            vendor_id: all(avp::VENDOR_ID).find_map(|id| id.as_u32()),
            firmware_revision: all(avp::FIRMWARE_REVISION).find_map(|revision| revision.as_u32()),
            host_ip_addresses: all(avp::HOST_IP_ADDRESS).filter_map(|avp| address::decode(avp.data)).collect(),
            supported_vendor_ids: all(avp::SUPPORTED_VENDOR_ID).filter_map(|id| id.as_u32()).collect(),
        }
    }

    /// A router's or an endpoint's.
    pub fn is_ringroad(&self) -> bool {
        self.product_name.as_deref() == Some(PRODUCT_NAME)
    }
}
