//! Finds the subscriber that a request is about, for routing, binding, screening and tracing.
//!
//! Store keys, pseudonyms and `subscriber_hash` are made from what is found, so every release must find the same.

mod forms;
mod places;

#[cfg(test)]
mod tests;

use xxhash_rust::xxh3::xxh3_64;

pub use forms::{CanonicalUri, PublicIdentity, is_imsi};
pub use places::{Place, may_hold_imsi, names_subscriber};

use self::forms::{Certainty, imsi_in_name, number_in_text};
use super::codes::application;
use super::tbcd::{self, Digits};
use super::{Plmn, Request};

/// A request is routed by no more than these, which bounds the search of the routes whatever a peer sends.
const MAX_PUBLIC_IDENTITIES: usize = 32;
const MAX_SHOWN_BYTES: usize = 255;

/// Of each kind of identity, the surest that a request has. Among equals it is the first.
#[derive(Debug, Default)]
pub struct Subscriber<'a> {
    imsi: Option<Imsi<'a>>,
    msisdn: Option<Msisdn>,
    user_name: Option<&'a [u8]>,
    user_id: Option<&'a [u8]>,
    public_identity: Option<&'a [u8]>,
    wildcarded_identity: Option<&'a [u8]>,
    external_identifier: Option<&'a [u8]>,
    imei: Option<&'a [u8]>,
    visited_plmn: Option<&'a [u8]>,
    sgsn_mcc_mnc: Option<&'a [u8]>,
}

#[derive(Clone, Copy, Debug)]
struct Imsi<'a> {
    digits: &'a [u8],
    certainty: Certainty,
    /// The User-Name has it, or a Subscription-Id of its type at the top.
    is_top_level: bool,
}

#[derive(Debug)]
struct Msisdn {
    digits: Digits,
    certainty: Certainty,
}

impl<'a> Request<'a> {
    pub fn subscriber(&self) -> Subscriber<'a> {
        let mut subscriber = Subscriber::default();
        self.visit_identities(|place, data| subscriber.note(self.header.application, place, data));
        subscriber.settle_same_digits();
        subscriber
    }

    /// The subscriber's IMSI.
    #[inline]
    pub fn imsi(&self) -> Option<&'a [u8]> {
        self.typed_user_name().or_else(|| self.subscriber().imsi())
    }

    /// The same, unless it is merely digits that could be anything.
    #[inline]
    pub fn likely_imsi(&self) -> Option<&'a [u8]> {
        self.typed_user_name().or_else(|| self.subscriber().likely_imsi())
    }

    /// The User-Name, if the application defines it as the IMSI. Nothing outranks that, so it saves a walk.
    #[inline]
    pub fn typed_user_name(&self) -> Option<&'a [u8]> {
        self.user_name.filter(|name| has_imsi_as_user_name(self.header.application) && is_imsi(name))
    }

    /// What an HSS or an MME takes for the IMSI: the User-Name, even one that is absent or not well formed.
    #[inline]
    pub fn s6a_imsi(&self) -> &'a [u8] {
        self.user_name.unwrap_or_default()
    }

    /// The xxh3_64 of the IMSI's digits, or else the MSISDN's, or else the public identity, or else the User-Name.
    pub fn subscriber_hash(&self) -> Option<u64> {
        if let Some(imsi) = self.imsi() {
            return Some(xxh3_64(imsi));
        }
        let subscriber = self.subscriber();
        if let Some(msisdn) = subscriber.msisdn() {
            return Some(xxh3_64(msisdn));
        }
        let Some(identity) = subscriber.public_identity() else { return subscriber.user_name().map(xxh3_64) };
        match PublicIdentity::read(identity) {
            Some(uri) => Some(xxh3_64(&uri.canonical())),
            None => Some(xxh3_64(identity)),
        }
    }

    /// Whether a receiver finds the IMSI that we find, whichever AVP it goes by.
    pub fn names_one_imsi(&self) -> bool {
        let application = self.header.application;
        let imsi = self.imsi();
        // There the User-Name is a login that servers do not take for an IMSI, and often a phone number.
        let allows_login = uses_subscription_id(application) || (imsi.is_none() && is_ims(application));
        let mut agrees = true;
        self.visit_identities(|place, data| {
            agrees &= match (place, Imsi::read(application, place, data)) {
                (Place::UnreadableSubscription, _) => false,
                (Place::SubscriptionImsi | Place::ServiceImsi | Place::UserIdentifierName, None) => false,
                (_, None) => true,
                (_, Some(other)) if other.certainty == Certainty::Guess && allows_login => true,
                (_, Some(other)) => imsi == Some(other.digits),
            };
        });
        agrees
    }

    /// Shows `visit` each SIP or tel URI that names the subscriber, in canonical form.
    pub fn visit_public_identities(&self, mut visit: impl FnMut(&[u8])) {
        let mut visited = 0;
        self.visit_identities(|place, data| {
            if matches!(place, Place::PublicIdentity | Place::WildcardedPublicIdentity)
                && visited < MAX_PUBLIC_IDENTITIES
                && let Some(uri) = PublicIdentity::read(data)
            {
                visited += 1;
                visit(&uri.canonical());
            }
        });
    }

    pub fn visited_plmn(&self) -> Option<Plmn> {
        self.subscriber().visited_plmn()
    }
}

impl<'a> Subscriber<'a> {
    /// From what an operator gives, in any form that a request could have it in.
    pub fn described(imsi: Option<&'a str>, msisdn: Option<&'a str>, uri: Option<&'a str>) -> Subscriber<'a> {
        let mut subscriber = Subscriber::default();
        for (place, text) in [(Place::UserIdentifierName, imsi), (Place::E164, msisdn), (Place::PublicIdentity, uri)] {
            if let Some(text) = text {
                subscriber.note(application::COMMON, place, text.as_bytes());
            }
        }
        subscriber.settle_same_digits();
        subscriber
    }

    /// Each identity with the name under which it is shown. The sender wrote them, so they are to be escaped.
    pub fn labelled(&self) -> [(&'static str, Option<String>); 5] {
        let identities = [
            ("imsi", self.imsi_or_user_id()),
            ("msisdn", self.msisdn().map(Digits::as_slice)),
            ("public_identity", self.public_identity()),
            ("external_identifier", self.external_identifier),
            ("imei", self.imei),
        ];
        let text = |data: &[u8]| String::from_utf8_lossy(&data[..data.len().min(MAX_SHOWN_BYTES)]).into_owned();
        identities.map(|(label, data)| (label, data.map(text)))
    }

    /// All that name it, in the form in which they were found.
    pub fn identities(&self) -> impl Iterator<Item = &[u8]> {
        let msisdn = self.msisdn().map(Digits::as_slice);
        let names = [self.user_name, self.public_identity(), self.external_identifier];
        [self.imsi(), msisdn, self.imei].into_iter().chain(names).flatten()
    }

    pub fn external_identifier(&self) -> Option<&'a [u8]> {
        self.external_identifier
    }

    pub fn imei(&self) -> Option<&'a [u8]> {
        self.imei
    }

    pub fn imsi(&self) -> Option<&'a [u8]> {
        self.imsi.map(|imsi| imsi.digits)
    }

    /// The IMSI, unless it is merely digits that could be anything.
    pub fn likely_imsi(&self) -> Option<&'a [u8]> {
        self.imsi.filter(|imsi| imsi.certainty > Certainty::Guess).map(|imsi| imsi.digits)
    }

    /// The domain of its User-Name, or else of its public identity or External-Identifier.
    pub fn domain(&self) -> Option<&'a [u8]> {
        let domain_of = |name: &'a [u8]| {
            let after_user = &name[memchr::memrchr(b'@', name)? + 1..];
            after_user.split(|byte| b":;>".contains(byte)).next()
        };
        [self.user_name, self.public_identity(), self.external_identifier].into_iter().flatten().find_map(domain_of)
    }

    /// The IMSI, if it is in the User-Name or in a Subscription-Id of that type at the top.
    pub fn top_level_imsi(&self) -> Option<&'a [u8]> {
        self.imsi.filter(|imsi| imsi.is_top_level).map(|imsi| imsi.digits)
    }

    /// The IMSI, or else the leading digits in the first User-Id of a reset.
    pub fn imsi_or_user_id(&self) -> Option<&'a [u8]> {
        self.imsi().or(self.user_id)
    }

    pub fn msisdn(&self) -> Option<&Digits> {
        self.msisdn.as_ref().map(|msisdn| &msisdn.digits)
    }

    /// At the top, or else in a User-Identifier.
    pub fn user_name(&self) -> Option<&'a [u8]> {
        self.user_name
    }

    /// As it was sent.
    pub fn public_identity(&self) -> Option<&'a [u8]> {
        self.public_identity.or(self.wildcarded_identity)
    }

    pub fn visited_plmn(&self) -> Option<Plmn> {
        match self.visited_plmn {
            Some(octets) => Plmn::from_octets(octets),
            None => Plmn::from_digits(self.sgsn_mcc_mnc?),
        }
    }

    fn note(&mut self, application: u32, place: Place, data: &'a [u8]) {
        if let Some(imsi) = Imsi::read(application, place, data) {
            self.note_imsi(imsi);
        }
        if let Some(msisdn) = Msisdn::read(place, data)
            && self.msisdn.as_ref().is_none_or(|known| msisdn.certainty > known.certainty)
        {
            self.msisdn = Some(msisdn);
        }
        let first = match place {
            Place::UserName | Place::UserIdentifierName => &mut self.user_name,
            Place::UserId if is_imsi(data) => &mut self.user_id,
            Place::PublicIdentity => &mut self.public_identity,
            Place::WildcardedPublicIdentity => &mut self.wildcarded_identity,
            Place::ExternalIdentifier => &mut self.external_identifier,
            Place::Imei => &mut self.imei,
            Place::VisitedPlmn => &mut self.visited_plmn,
            Place::SgsnMccMnc => &mut self.sgsn_mcc_mnc,
            _ => return,
        };
        if first.is_none() && !data.is_empty() {
            *first = Some(data);
        }
    }

    fn note_imsi(&mut self, imsi: Imsi<'a>) {
        match &mut self.imsi {
            Some(known) if known.digits == imsi.digits => {
                known.certainty = known.certainty.max(imsi.certainty);
                known.is_top_level |= imsi.is_top_level;
            }
            Some(known) if known.certainty >= imsi.certainty => {}
            _ => self.imsi = Some(imsi),
        }
    }

    /// Digits that were taken for both an IMSI and an MSISDN are the one that is surer.
    fn settle_same_digits(&mut self) {
        let (Some(imsi), Some(msisdn)) = (self.imsi, &self.msisdn) else { return };
        if *imsi.digits != *msisdn.digits {
            return;
        }
        // Only a guess gives way, or a sender could hide an IMSI by giving it as a number too.
        if imsi.certainty == Certainty::Guess && msisdn.certainty > Certainty::Guess {
            self.imsi = None;
        } else if msisdn.certainty < imsi.certainty {
            self.msisdn = None;
        }
    }
}

impl<'a> Imsi<'a> {
    fn read(application: u32, place: Place, data: &'a [u8]) -> Option<Imsi<'a>> {
        let is_typed = match place {
            Place::SubscriptionImsi | Place::ServiceImsi | Place::UserIdentifierName => true,
            Place::UserName => has_imsi_as_user_name(application),
            _ => false,
        };
        let (digits, certainty) = match place {
            _ if is_typed && is_imsi(data) => (data, Certainty::Typed),
            Place::UserName | Place::UserIdentifierName | Place::SubscriptionName => imsi_in_name(data)?,
            Place::PublicIdentity => (PublicIdentity::read(data)?.imsi()?, Certainty::Likely),
            _ => return None,
        };
        let is_top_level = matches!(place, Place::UserName | Place::SubscriptionImsi);
        Some(Imsi { digits, certainty, is_top_level })
    }
}

impl Msisdn {
    fn read(place: Place, data: &[u8]) -> Option<Msisdn> {
        let in_uri = || PublicIdentity::read(data)?.number();
        let (digits, certainty) = match place {
            Place::Msisdn => (tbcd::decode(data)?, Certainty::Typed),
            Place::E164 => match number_in_text(data) {
                Some(digits) => (digits, Certainty::Typed),
                None => in_uri()?,
            },
            Place::PublicIdentity => in_uri()?,
            _ => return None,
        };
        Some(Msisdn { digits, certainty })
    }
}

/// Whether the application defines its User-Name as the IMSI.
#[inline]
fn has_imsi_as_user_name(id: u32) -> bool {
    use application::{S6A, S6C, S6M, S6T, S13, SGD, SLG, SLH, SWX, T6A};
    matches!(id, S6A | S13 | SWX | SLG | SLH | S6C | SGD | S6M | S6T | T6A)
}

fn is_ims(id: u32) -> bool {
    matches!(id, application::CX | application::SH)
}

/// Whether the application's servers go by Subscription-Id.
fn uses_subscription_id(id: u32) -> bool {
    use application::{ACCOUNTING, CREDIT_CONTROL, GX, GXX, RX, S9, SY};
    matches!(id, ACCOUNTING | CREDIT_CONTROL | GX | GXX | RX | S9 | SY)
}
