//! The capabilities exchange: CER and CEA (RFC 6733 §5.3).

use std::net::IpAddr;

use super::Cause;
use super::control::check_understood;
use super::product::{PRODUCT_NAME, Product};
use super::rejection::Rejection;
use crate::config::{Application, Peer};
use crate::dictionary;
use crate::wire::codes::{VENDOR_3GPP, application, avp, command, result};
use crate::wire::{Answer, Avp, Avps, Builder, Frame, Header, Malformed, Name, Origin, flags, same_name};

const MAX_APPLICATIONS: usize = 1024;
/// The values of Inband-Security-Id.
const NO_INBAND_SECURITY: u32 = 0;
const TLS: u32 = 1;

/// What protects a connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Security {
    #[default]
    Clear,
    Tls,
    /// TLS is to follow the capabilities exchange (§6.10).
    InBand,
}

/// What a peer announced.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capabilities {
    pub host: Name,
    pub realm: Name,
    /// Sorted.
    pub applications: Vec<u32>,
    /// It named TLS in an Inband-Security-Id.
    pub offers_tls: bool,
    /// Its Origin-State-Id, unless that is 0, from which nothing may be inferred (§8.16).
    pub state_id: Option<u32>,
    pub product: Product,
}

impl Capabilities {
    /// Whether it was announced before the restart that gave the peer this Origin-State-Id.
    pub fn is_older_than(&self, state_id: u32) -> bool {
        self.state_id.is_some_and(|own| own < state_id)
    }

    pub fn is_relay(&self) -> bool {
        self.applications.last() == Some(&application::RELAY)
    }

    #[inline]
    pub fn supports(&self, id: u32) -> bool {
        self.applications == [id]
            || self.is_relay()
            || self.applications.binary_search(&id).is_ok()
            || id == application::COMMON
    }

    /// The Origin-Host of a CER or CEA, which decides whose settings the rest is read under.
    pub fn claimed_host(frame: Frame<'_>) -> Result<Name, Malformed<'_>> {
        Malformed::check_header(frame)?;
        for avp in Avps::of(frame.bytes()) {
            avp?;
        }
        sole_name(frame.bytes(), avp::ORIGIN_HOST, true)
    }

    /// Reads the answer to our CER. Whether it names the right host is left to the caller.
    pub fn read_cea(frame: Frame, peer: &Peer<Name>, security: Security) -> Result<Capabilities, Cause> {
        let answer = Answer::scan(frame).map_err(|fault| Cause::BadCea(fault.text()))?;
        if answer.result_code != Some(result::SUCCESS) {
            return Err(Rejection::read(&answer).map_or(Cause::BadCea("it has no Result-Code"), Cause::Refused));
        }
        Capabilities::read(frame, peer, security).map_err(|why| Cause::BadCea(why.text()))
    }

    /// Reads a CER or CEA and checks that we can work with its sender.
    pub fn read<'a, Host>(
        frame: Frame<'a>,
        peer: &Peer<Host>,
        security: Security,
    ) -> Result<Capabilities, Unacceptable<'a>> {
        Self::claimed_host(frame)?;
        let host = sole_name(frame.bytes(), avp::ORIGIN_HOST, peer.trusted)?;
        let realm = sole_name(frame.bytes(), avp::ORIGIN_REALM, peer.trusted)?;
        if frame.header().has(flags::REQUEST) {
            check_understood(frame.bytes())?;
        }
        let mut applications = Vec::new();
        let mut offered = Vec::new();
        let mut state_id = None;
        for avp in Avps::of(frame.bytes()).flatten().filter(|avp| avp.vendor == 0) {
            match avp.code {
                avp::AUTH_APPLICATION_ID | avp::ACCT_APPLICATION_ID => applications.push(avp.u32()?),
                avp::VENDOR_SPECIFIC_APPLICATION_ID => {
                    applications.extend(vendor_applications(avp, peer.allow_two_application_ids)?);
                }
                avp::INBAND_SECURITY_ID => offered.push(avp.u32()?),
                avp::ORIGIN_STATE_ID => state_id = avp.u32().ok().filter(|id| *id != 0),
                _ => {}
            }
            if applications.len() > MAX_APPLICATIONS {
                return Err(Malformed::Repeated(avp.bytes).into());
            }
        }
        applications.sort_unstable();
        applications.dedup();
        let offers_tls = offered.contains(&TLS);
        let product = Product::read(frame.bytes());
        let capabilities = Capabilities { host, realm, applications, offers_tls, state_id, product };
        let allows_none = offered.is_empty() || offered.contains(&NO_INBAND_SECURITY);
        let agrees = match security {
            Security::Clear => allows_none && peer.tls.is_none(),
            Security::Tls => allows_none || capabilities.offers_tls,
            Security::InBand => capabilities.offers_tls,
        };
        if !agrees {
            return Err(Unacceptable::NoCommonSecurity);
        }
        let shared = |id: u32| id == application::RELAY || capabilities.supports(id);
        if peer.advertised().is_some_and(|ours| !ours.iter().any(|id| shared(id.0))) {
            return Err(Unacceptable::NoCommonApplication);
        }
        Ok(capabilities)
    }
}

fn sole_name(message: &[u8], code: u32, allows_equal_repeats: bool) -> Result<Name, Malformed<'_>> {
    let mut found = Avps::of(message).flatten().filter(|avp| avp.is(code));
    let avp = found.next().ok_or(Malformed::Missing(code))?;
    match found.find(|other| !(allows_equal_repeats && same_name(other.data, avp.data))) {
        Some(second) => Err(Malformed::Repeated(second.bytes)),
        None => Name::new(avp.data).ok_or(Malformed::BadValue(avp.bytes)),
    }
}

/// The id inside a Vendor-Specific-Application-Id (§6.11).
fn vendor_applications(group: Avp<'_>, allow_two: bool) -> Result<Vec<u32>, Malformed<'_>> {
    let mut ids = Vec::new();
    for member in group.members() {
        let member = member?;
        if member.is(avp::AUTH_APPLICATION_ID) || member.is(avp::ACCT_APPLICATION_ID) {
            ids.push(member.u32()?);
        }
    }
    match ids.len() {
        0 => Err(Malformed::Missing(avp::AUTH_APPLICATION_ID)),
        2.. if !allow_two => Err(Malformed::TwoApplicationIds(group.data)),
        _ => Ok(ids),
    }
}

/// Why a CER is refused, or a CEA not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unacceptable<'a> {
    Malformed(Malformed<'a>),
    UnknownPeer,
    WrongSource,
    /// A trusted peer's name, from an address or on a listener of the outside.
    InsideName,
    /// A name of ours, which only an untrusted `accept` entry would admit.
    HomeName,
    /// The peer has `tls`, and the connection has none. The outside is not told so.
    ClearFromOutside,
    WrongTransport,
    WrongCertificate,
    TooManyPeers,
    NoCommonApplication,
    NoCommonSecurity,
}

impl<'a> From<Malformed<'a>> for Unacceptable<'a> {
    fn from(fault: Malformed<'a>) -> Self {
        Unacceptable::Malformed(fault)
    }
}

impl Unacceptable<'_> {
    pub fn result_code(self) -> u32 {
        match self {
            Self::Malformed(fault) => fault.result_code(),
            Self::UnknownPeer
            | Self::WrongSource
            | Self::InsideName
            | Self::HomeName
            | Self::ClearFromOutside
            | Self::WrongTransport
            | Self::WrongCertificate => result::UNKNOWN_PEER,
            Self::TooManyPeers => result::TOO_BUSY,
            Self::NoCommonApplication => result::NO_COMMON_APPLICATION,
            Self::NoCommonSecurity => result::NO_COMMON_SECURITY,
        }
    }

    /// Its name in metrics.
    pub fn label(self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::UnknownPeer => "unknown_peer",
            Self::WrongSource => "wrong_source",
            Self::InsideName => "inside_name",
            Self::HomeName => "home_name",
            Self::WrongTransport => "wrong_transport",
            Self::WrongCertificate => "wrong_certificate",
            Self::TooManyPeers => "too_many_peers",
            Self::NoCommonApplication => "no_common_application",
            Self::NoCommonSecurity | Self::ClearFromOutside => "no_common_security",
        }
    }

    pub fn text(self) -> &'static str {
        match self {
            Self::Malformed(fault) => fault.text(),
            Self::UnknownPeer => "the host is not a known peer",
            Self::WrongSource => "the host may not connect from this address",
            Self::InsideName => "a trusted peer may not connect from an address, or to a listener, of the outside",
            Self::HomeName => "an untrusted peer may not have a home name",
            Self::ClearFromOutside => "the host must connect with TLS",
            Self::WrongTransport => "the host must connect over SCTP",
            Self::WrongCertificate => {
                "the certificate does not name the Origin-Host, or is not from the peer's authority"
            }
            Self::TooManyPeers => "the limit on accepted peers is reached",
            Self::NoCommonApplication => "there is no application in common",
            Self::NoCommonSecurity => "there is no security mechanism in common",
        }
    }
}

/// What we announce on one connection.
pub struct Offer<'a> {
    pub origin: &'a Origin,
    pub state_id: u32,
    pub vendor: u32,
    /// The connection's own addresses.
    pub addresses: &'a [IpAddr],
    /// Absent if the peer is not known.
    pub peer: Option<&'a Peer<Name>>,
    /// Name TLS in an Inband-Security-Id.
    pub offers_tls: bool,
}

impl Offer<'_> {
    pub fn write_cer(&self, out: &mut Vec<u8>, id: u32) {
        self.write(&mut Builder::new(out, Header::request(command::CAPABILITIES_EXCHANGE, id)));
    }

    pub fn write_cea(&self, out: &mut Vec<u8>, cer: Header) {
        let mut cea = Builder::new(out, cer.answer());
        cea.u32(avp::RESULT_CODE, result::SUCCESS);
        self.write(&mut cea);
    }

    pub fn write_refusal(&self, out: &mut Vec<u8>, cer: Header, why: Unacceptable) {
        // An unknown host does not learn which names are known.
        let told = if why.result_code() == result::UNKNOWN_PEER { Unacceptable::UnknownPeer } else { why };
        self.write_failure(out, cer, why, Some(told.text()));
    }

    pub fn write_refusal_without_text(&self, out: &mut Vec<u8>, cer: Header, why: Unacceptable) {
        self.write_failure(out, cer, why, None);
    }

    fn write_failure(&self, out: &mut Vec<u8>, cer: Header, why: Unacceptable, text: Option<&str>) {
        let code = why.result_code();
        let mut header = cer.answer();
        if code / 1000 == 3 {
            header.flags |= flags::ERROR;
        }
        let mut cea = Builder::new(out, header);
        cea.u32(avp::RESULT_CODE, code);
        self.write(&mut cea);
        if let Some(text) = text {
            cea.optional(avp::ERROR_MESSAGE, text);
        }
        if let Unacceptable::Malformed(fault) = why {
            fault.write_failed_avp(&mut cea);
        }
    }

    fn write(&self, message: &mut Builder) {
        self.origin.write(message);
        let configured = self.peer.map(|peer| &*peer.host_ip_addresses).filter(|addresses| !addresses.is_empty());
        for address in configured.unwrap_or(self.addresses) {
            message.address(avp::HOST_IP_ADDRESS, *address);
        }
        message.u32(avp::VENDOR_ID, self.vendor).optional(avp::PRODUCT_NAME, PRODUCT_NAME);
        message.u32(avp::ORIGIN_STATE_ID, self.state_id);
        if self.offers_tls {
            message.u32(avp::INBAND_SECURITY_ID, TLS);
        }
        match self.peer.and_then(Peer::advertised) {
            Some(applications) => write_applications(message, applications),
            None => {
                message.u32(avp::AUTH_APPLICATION_ID, application::RELAY);
            }
        }
        message.optional(avp::FIRMWARE_REVISION, firmware_revision().to_be_bytes());
    }
}

/// 3GPP applications are announced both bare and with their vendor, as stacks look for one or the other.
fn write_applications(message: &mut Builder, applications: &[Application]) {
    // Several names may stand for one id.
    let mut ids = Vec::new();
    for Application(id) in applications {
        if !ids.contains(id) {
            ids.push(*id);
        }
    }
    if ids.iter().any(|id| is_used_by_3gpp(*id)) {
        message.u32(avp::SUPPORTED_VENDOR_ID, VENDOR_3GPP);
    }
    for &id in &ids {
        message.u32(application_avp(id), id);
    }
    for id in ids.into_iter().filter(|id| is_used_by_3gpp(*id)) {
        message.group(avp::VENDOR_SPECIFIC_APPLICATION_ID, |group| {
            group.u32(avp::VENDOR_ID, VENDOR_3GPP).u32(application_avp(id), id);
        });
    }
}

/// Ro, Gy and Rf have the IETF's ids, but Kamailio sends them only to a peer that names 3GPP too.
fn is_used_by_3gpp(id: u32) -> bool {
    matches!(id, application::ACCOUNTING | application::CREDIT_CONTROL) || dictionary::is_3gpp_application(id)
}

fn application_avp(id: u32) -> u32 {
    if id == application::ACCOUNTING { avp::ACCT_APPLICATION_ID } else { avp::AUTH_APPLICATION_ID }
}

/// Version 1.2.3 is 10203.
fn firmware_revision() -> u32 {
    let parts = env!("CARGO_PKG_VERSION").split('.').take(3);
    parts.fold(0, |revision, part| revision * 100 + part.parse().unwrap_or(0))
}
