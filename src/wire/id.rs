//! What tells one kind of AVP from another.

use super::codes::{VENDOR_3GPP, avp};

/// An AVP's code and vendor, and whether it is written with the M bit. The bit plays no part in finding one.
///
/// A plain number stands for the IETF's AVP with that code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AvpId {
    code: u32,
    vendor: u32,
    is_mandatory: bool,
}

impl AvpId {
    /// Session-Id.
    pub const SESSION_ID: AvpId = AvpId::new(avp::SESSION_ID);
    /// Origin-Host.
    pub const ORIGIN_HOST: AvpId = AvpId::new(avp::ORIGIN_HOST);
    /// Origin-Realm.
    pub const ORIGIN_REALM: AvpId = AvpId::new(avp::ORIGIN_REALM);
    /// Destination-Host.
    pub const DESTINATION_HOST: AvpId = AvpId::new(avp::DESTINATION_HOST);
    /// Destination-Realm.
    pub const DESTINATION_REALM: AvpId = AvpId::new(avp::DESTINATION_REALM);
    /// User-Name.
    pub const USER_NAME: AvpId = AvpId::new(avp::USER_NAME);

    /// One of the IETF's, with the M bit.
    pub const fn new(code: u32) -> AvpId {
        AvpId::vendor_specific(code, 0)
    }

    /// One of 3GPP's (vendor 10415), with the M bit.
    pub const fn of_3gpp(code: u32) -> AvpId {
        AvpId::vendor_specific(code, VENDOR_3GPP)
    }

    /// One of any vendor's, with the M bit.
    pub const fn vendor_specific(code: u32, vendor: u32) -> AvpId {
        AvpId { code, vendor, is_mandatory: true }
    }

    /// The same without the M bit.
    pub const fn optional(self) -> AvpId {
        AvpId { is_mandatory: false, ..self }
    }

    /// The AVP Code.
    pub const fn code(self) -> u32 {
        self.code
    }

    /// The Vendor-ID, which is 0 for the IETF.
    pub const fn vendor(self) -> u32 {
        self.vendor
    }

    pub(crate) const fn is_mandatory(self) -> bool {
        self.is_mandatory
    }
}

impl From<u32> for AvpId {
    #[inline]
    fn from(code: u32) -> AvpId {
        AvpId::new(code)
    }
}
