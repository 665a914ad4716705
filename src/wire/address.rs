//! IP addresses in AVPs.

use std::net::IpAddr;

use ipnet::Ipv6Net;

/// An Address: its family, then its octets (RFC 6733 §4.3.1).
pub fn encode(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => [&[0, 1], &v4.octets()[..]].concat(),
        IpAddr::V6(v6) => [&[0, 2], &v6.octets()[..]].concat(),
    }
}

pub fn decode(data: &[u8]) -> Option<IpAddr> {
    match data {
        [0, 1 | 2, octets @ ..] => bare(octets),
        _ => None,
    }
}

/// Without a family, as in Framed-IP-Address.
pub fn bare(octets: &[u8]) -> Option<IpAddr> {
    if let Ok(v4) = <[u8; 4]>::try_from(octets) {
        return Some(v4.into());
    }
    <[u8; 16]>::try_from(octets).ok().map(IpAddr::from)
}

/// A Framed-IPv6-Prefix: a reserved octet, the length in bits, and at least the octets that those need.
pub fn prefix(data: &[u8]) -> Option<Ipv6Net> {
    let ([_, bits], given) = data.split_first_chunk()?;
    if given.len() * 8 < usize::from(*bits) {
        return None;
    }
    let mut octets = [0; 16];
    octets.get_mut(..given.len())?.copy_from_slice(given);
    Ipv6Net::new(octets.into(), *bits).ok()
}
