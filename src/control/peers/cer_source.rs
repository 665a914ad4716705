//! Where a CER came from.

use std::net::IpAddr;

use rustls::pki_types::CertificateDer;

use super::arrival::Arrival;

/// What is known of the connection that a CER came on.
pub struct CerSource<'a> {
    pub arrival: Arrival,
    pub local_addresses: &'a [IpAddr],
    /// Those that the outside may be told of.
    pub outward_addresses: Vec<IpAddr>,
    /// `None` without TLS.
    pub certificates: Option<&'a [CertificateDer<'static>]>,
}

impl CerSource<'_> {
    /// For Host-IP-Address.
    pub fn addresses_for(&self, is_outside: bool) -> Vec<IpAddr> {
        if is_outside { self.outward_addresses.clone() } else { self.local_addresses.to_vec() }
    }
}
