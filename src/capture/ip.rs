//! Reads the headers of an IP packet, of either version.

use std::net::IpAddr;

use etherparse::{IpFragOffset, IpNumber, Ipv6ExtensionSlice, Ipv6Header, LaxIpSlice, LaxIpv4Slice, LaxIpv6Slice};

pub struct IpPacket<'a> {
    pub from: IpAddr,
    pub to: IpAddr,
    pub protocol: IpNumber,
    pub payload: &'a [u8],
    /// Whether the capture or the mirror has kept only its start.
    pub is_cut: bool,
    pub fragment: Option<Fragment>,
}

/// Where a packet's payload belongs in a datagram.
#[derive(Clone, Copy)]
pub struct Fragment {
    pub id: u32,
    pub offset: IpFragOffset,
    pub has_more: bool,
}

impl<'a> IpPacket<'a> {
    pub fn read(bytes: &'a [u8]) -> Option<IpPacket<'a>> {
        let (ip, _) = LaxIpSlice::from_slice(bytes).ok()?;
        let payload = ip.payload();
        let packet = IpPacket {
            from: ip.source_addr(),
            to: ip.destination_addr(),
            protocol: payload.ip_number,
            payload: payload.payload,
            is_cut: payload.incomplete,
            fragment: None,
        };
        match &ip {
            _ if !payload.fragmented => Some(packet),
            LaxIpSlice::Ipv4(ip) => packet.into_ipv4_fragment(ip, bytes),
            LaxIpSlice::Ipv6(ip) => packet.into_ipv6_fragment(ip, bytes),
        }
    }

    // etherparse reads on through extension headers, but in a fragment those are part of the data.

    fn into_ipv4_fragment(self, ip: &LaxIpv4Slice, bytes: &'a [u8]) -> Option<IpPacket<'a>> {
        let header = ip.header();
        let start = header.slice().len();
        let extension_bytes = ip.extensions().auth.map_or(0, |auth| auth.slice().len());
        let payload = bytes.get(start..start + extension_bytes + self.payload.len())?;
        let id = header.identification().into();
        let fragment = Fragment { id, offset: header.fragments_offset(), has_more: header.more_fragments() };
        Some(IpPacket { protocol: header.protocol(), payload, fragment: Some(fragment), ..self })
    }

    fn into_ipv6_fragment(self, ip: &LaxIpv6Slice, bytes: &'a [u8]) -> Option<IpPacket<'a>> {
        let end = Ipv6Header::LEN + ip.extensions().slice().len() + self.payload.len();
        let mut start = Ipv6Header::LEN;
        for extension in ip.extensions().clone() {
            start += match extension {
                Ipv6ExtensionSlice::Fragment(header) => {
                    let payload = bytes.get(start + header.slice().len()..end)?;
                    let id = header.identification();
                    let fragment = Fragment { id, offset: header.fragment_offset(), has_more: header.more_fragments() };
                    return Some(IpPacket {
                        protocol: header.next_header(),
                        payload,
                        fragment: Some(fragment),
                        ..self
                    });
                }
                Ipv6ExtensionSlice::Authentication(header) => header.slice().len(),
                Ipv6ExtensionSlice::HopByHop(header)
                | Ipv6ExtensionSlice::Routing(header)
                | Ipv6ExtensionSlice::DestinationOptions(header) => header.slice().len(),
            };
        }
        None
    }

    /// The packet that this fragment was part of, given all its data.
    pub fn reassembled<'b>(&self, data: &'b [u8]) -> IpPacket<'b> {
        let (_, protocol, payload, _) = etherparse::Ipv6ExtensionsSlice::from_slice_lax(self.protocol, data);
        IpPacket { from: self.from, to: self.to, protocol, payload, is_cut: false, fragment: None }
    }
}
