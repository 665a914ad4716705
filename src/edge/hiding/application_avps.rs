//! The AVPs of 3GPP's applications that tell of the inside. To hide another, add its row.

use super::context::Context;
use super::hider::Hider;
use crate::edge::pseudonym::Alias;
use crate::wire::codes::VENDOR_3GPP;
use crate::wire::{Avp, Builder};

/// No group of the table lies deeper, and a peer cannot make us recurse further.
const MAX_DEPTH: u8 = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Treatment {
    /// It gets the pseudonym that the node has as Origin-Host for this subscriber.
    ServingHost,
    /// It gets one pseudonym for all subscribers, as the receiver compares it across messages.
    Host,
    /// The same for the host of a SIP URI.
    SipUri,
    Realm,
    Remove,
    /// It is removed unless the partner has a location agreement.
    Location,
    /// It may hold any of these.
    Group,
}

#[inline]
fn treatment(avp: Avp) -> Option<Treatment> {
    if avp.vendor != VENDOR_3GPP {
        return None;
    }
    Some(match avp.code {
        318 => Treatment::ServingHost,  // 3GPP-AAA-Server-Name
        602 => Treatment::SipUri,       // Server-Name
        603 => Treatment::Group,        // Server-Capabilities
        1400 => Treatment::Group,       // Subscription-Data
        1429 => Treatment::Group,       // APN-Configuration-Profile
        1430 => Treatment::Group,       // APN-Configuration
        1452 => Treatment::Remove,      // Trace-Collection-Entity
        1458 => Treatment::Remove,      // Trace-Data
        1466 => Treatment::Remove,      // OMC-Id
        1496 => Treatment::Location,    // EPS-Location-Information
        1500 => Treatment::Group,       // Non-3GPP-User-Data
        1505 => Treatment::Group,       // Trace-Info
        1664 => Treatment::ServingHost, // SGs-MME-Identity
        1666 => Treatment::ServingHost, // Coupled-Node-Diameter-ID
        1684 => Treatment::Realm,       // SCEF-Realm
        1685 => Treatment::Group,       // Subscription-Data-Deletion
        1727 => Treatment::Remove,      // Trace-Reporting-Consumer-Uri
        2401 => Treatment::Group,       // Serving-Node
        2402 => Treatment::ServingHost, // MME-Name
        2405 => Treatment::Location,    // GMLC-Address
        2406 => Treatment::Group,       // Additional-Serving-Node
        2408 => Treatment::Realm,       // MME-Realm
        2409 => Treatment::ServingHost, // SGSN-Name
        2410 => Treatment::Realm,       // SGSN-Realm
        3101 => Treatment::Host,        // IP-SM-GW-Name
        3112 => Treatment::Realm,       // IP-SM-GW-Realm
        3113 => Treatment::Group,       // AESE-Communication-Pattern
        3120 => Treatment::Group,       // AESE-Communication-Pattern-Config-Status
        3122 => Treatment::Group,       // Monitoring-Event-Configuration
        3123 => Treatment::Group,       // Monitoring-Event-Report
        3125 => Treatment::Host,        // SCEF-ID
        3142 => Treatment::Group,       // Monitoring-Event-Config-Status
        _ => return None,
    })
}

/// Whether the AVP can hold one of our pseudonyms.
#[inline]
pub fn may_hold_pseudonym(avp: Avp) -> bool {
    matches!(treatment(avp), Some(Treatment::ServingHost | Treatment::Host | Treatment::SipUri | Treatment::Group))
}

impl Hider {
    /// Returns false if the AVP stays as it is.
    #[inline]
    pub(super) fn hide_application_avp(&mut self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        treatment(avp).is_some_and(|treatment| self.treat(out, avp, treatment, context, MAX_DEPTH))
    }

    fn treat(&mut self, out: &mut Builder, avp: Avp, how: Treatment, context: &Context, depth: u8) -> bool {
        let for_all = Context { alias: Alias::default(), ..*context };
        match how {
            Treatment::Remove => true,
            Treatment::Location => {
                !self.border.partner(context.recipient.partner).is_some_and(|partner| partner.has_location_agreement)
            }
            Treatment::Group if depth == 0 => true,
            Treatment::Group => write_members(out, avp, |out, member| {
                treatment(member).is_some_and(|how| self.treat(out, member, how, context, depth - 1))
            }),
            Treatment::ServingHost => self.hide_host(out, avp, context),
            Treatment::Host => self.hide_host(out, avp, &for_all),
            Treatment::SipUri => self.hide_sip_uri(out, avp, &for_all),
            Treatment::Realm => self.hide_realm(out, avp, context),
        }
    }

    /// A user part or parameters may hold further names, so a URI with either is hidden whole.
    fn hide_sip_uri(&mut self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        let uri = SipUri::split(avp.data);
        if !self.is_inner(uri.host, context) {
            return false;
        }
        let has_only_port = uri.user.is_empty() && uri.rest.iter().skip(1).all(u8::is_ascii_digit);
        if has_only_port {
            out.like(avp, &[uri.scheme, self.pseudonym(uri.host, context), uri.rest]);
        } else {
            out.like(avp, &[uri.scheme, self.pseudonym(&avp.data[uri.scheme.len()..], context)]);
        }
        true
    }

    /// Returns false if the AVP stays as it is.
    pub(super) fn reveal_application_avp(&mut self, out: &mut Builder, avp: Avp) -> bool {
        self.reveal_within(out, avp, MAX_DEPTH)
    }

    fn reveal_within(&mut self, out: &mut Builder, avp: Avp, depth: u8) -> bool {
        match treatment(avp) {
            // A group that cannot be read is the receiver's to refuse.
            Some(Treatment::Group) if depth > 0 && avp.members().all(|member| member.is_ok()) => {
                write_members(out, avp, |out, member| self.reveal_within(out, member, depth - 1))
            }
            Some(Treatment::ServingHost | Treatment::Host) => {
                let Some(host) = self.aliases.reveal(avp.data) else { return false };
                out.like(avp, &[&host]);
                true
            }
            Some(Treatment::SipUri) => {
                let uri = SipUri::split(avp.data);
                let Some(host) = self.aliases.reveal(uri.host) else { return false };
                out.like(avp, &[uri.scheme, uri.user, &host, uri.rest]);
                true
            }
            _ => false,
        }
    }
}

/// Writes the group with `change` as for `Builder::edit`, and returns true.
pub(super) fn write_members(out: &mut Builder, group: Avp, mut change: impl FnMut(&mut Builder, Avp) -> bool) -> bool {
    out.like_with(group, |out| {
        for member in group.avps() {
            if !change(out, member) {
                out.encoded(member.padded);
            }
        }
    });
    true
}

/// The parts that make up the text, of which any may be empty (RFC 3261 §19.1). Open5GS gives a bare host.
#[derive(Debug, PartialEq)]
struct SipUri<'a> {
    /// With its colon.
    scheme: &'a [u8],
    /// With its `@`.
    user: &'a [u8],
    host: &'a [u8],
    rest: &'a [u8],
}

impl SipUri<'_> {
    fn split(text: &[u8]) -> SipUri<'_> {
        let has_scheme = |scheme: &&[u8]| text.get(..scheme.len()).is_some_and(|it| it.eq_ignore_ascii_case(scheme));
        let scheme = [&b"sip:"[..], b"sips:"].into_iter().find(has_scheme);
        let (scheme, after_scheme) = text.split_at(scheme.map_or(0, <[u8]>::len));
        let (user, after_user) = after_scheme.split_at(memchr::memchr(b'@', after_scheme).map_or(0, |at| at + 1));
        let end = memchr::memchr3(b':', b';', b'?', after_user).unwrap_or(after_user.len());
        let (host, rest) = after_user.split_at(end);
        SipUri { scheme, user, host, rest }
    }
}
