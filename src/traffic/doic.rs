//! The AVPs of overload control (RFC 7683 §7, RFC 8581 §7, RFC 8582 §7).

use std::time::Duration;

use crate::wire::codes::avp;
use crate::wire::{Avp, Builder, Name};

pub const LOSS: u64 = 0x1;
pub const RATE: u64 = 0x4;
pub const PEER_REPORTS: u64 = 0x10;

const DEFAULT_VALIDITY: u32 = 30;
const LONGEST_VALIDITY: u32 = 86_400;

/// An OC-Supported-Features.
#[derive(Clone, Copy, Debug)]
pub struct Features<'a> {
    pub vector: u64,
    pub source: Option<&'a [u8]>,
    /// Where it was read from, for the members that we do not know.
    original: Option<Avp<'a>>,
}

impl<'a> Features<'a> {
    pub fn new(vector: u64) -> Features<'a> {
        Features { vector, source: None, original: None }
    }

    /// Without a readable vector it means loss alone.
    pub fn read(features: Avp<'a>) -> Features<'a> {
        let [vector, source] = features.members().pick([avp::OC_FEATURE_VECTOR, avp::SOURCE_ID]).unwrap_or_default();
        let vector = vector.and_then(|vector| vector.u64().ok()).unwrap_or(LOSS);
        Features { vector, source: source.map(|source| source.data), original: Some(features) }
    }

    /// Whether the adjacent node, whose name is `peer`, wrote this and takes peer reports (RFC 8581 §6.1.2).
    pub fn wants_peer_reports(&self, peer: &Name) -> bool {
        self.vector & PEER_REPORTS != 0 && self.source.is_some_and(|source| peer.is(source))
    }

    pub fn mentions_peer_reports(&self) -> bool {
        self.vector & PEER_REPORTS != 0 || self.source.is_some()
    }

    pub fn has_peer_algorithm(&self) -> bool {
        self.original.is_some_and(|features| features.find(avp::OC_PEER_ALGO).is_some())
    }

    /// Writes it with the members that concern one hop replaced: by those of `source`, or by none.
    pub fn write(&self, message: &mut Builder, source: Option<&Name>, names_peer_algorithm: bool) {
        message.optional_group(avp::OC_SUPPORTED_FEATURES, |features| {
            let vector = if source.is_some() { self.vector | PEER_REPORTS } else { self.vector & !PEER_REPORTS };
            // A vector of 0 is reserved.
            features.optional(avp::OC_FEATURE_VECTOR, vector.max(LOSS).to_be_bytes());
            if let Some(source) = source {
                features.optional(avp::SOURCE_ID, source);
                if names_peer_algorithm {
                    features.optional(avp::OC_PEER_ALGO, LOSS.to_be_bytes());
                }
            }
            let replaced = [avp::OC_FEATURE_VECTOR, avp::SOURCE_ID, avp::OC_PEER_ALGO];
            let Some(original) = self.original else { return };
            for member in original.avps() {
                if !replaced.iter().any(|code| member.is(*code)) {
                    features.encoded(member.bytes);
                }
            }
        });
    }
}

/// An OC-Report-Type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Host = 0,
    Realm = 1,
    Peer = 2,
}

/// What a report asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abatement {
    /// Send this many percent fewer.
    Loss(u8),
    /// Send at most this many a second.
    Rate(u32),
}

/// An OC-OLR.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Report {
    pub scope: Scope,
    pub sequence: u64,
    /// Zero ends the overload.
    pub validity: Duration,
    pub abatement: Abatement,
}

impl Report {
    /// The report and its SourceID. `None` if it is malformed or out of range.
    pub fn read(olr: Avp<'_>) -> Option<(Report, Option<&[u8]>)> {
        let [sequence, scope, validity, percent, rate, source] = olr.members().pick([
            avp::OC_SEQUENCE_NUMBER,
            avp::OC_REPORT_TYPE,
            avp::OC_VALIDITY_DURATION,
            avp::OC_REDUCTION_PERCENTAGE,
            avp::OC_MAXIMUM_RATE,
            avp::SOURCE_ID,
        ])?;
        // One that is absent gives `Ok(None)`, and one that is malformed spoils the report.
        let optional = |avp: Option<Avp>| avp.map(|avp| avp.u32().map_err(drop)).transpose();
        let seconds = match optional(validity).ok()? {
            Some(seconds @ ..=LONGEST_VALIDITY) => seconds,
            _ => DEFAULT_VALIDITY,
        };
        let rate = optional(rate).ok()?;
        let percent = optional(percent).ok()?.unwrap_or(0);
        // The algorithm is told by its parameter, since no report carries both (RFC 8582 §6.5).
        let abatement = match (rate, percent) {
            (Some(rate), _) => Abatement::Rate(rate),
            (None, percent @ ..=100) => Abatement::Loss(percent as u8),
            _ => return None,
        };
        let scope = match scope?.as_u32()? {
            0 => Scope::Host,
            1 => Scope::Realm,
            2 => Scope::Peer,
            _ => return None,
        };
        let sequence = sequence?.u64().ok()?;
        let validity = Duration::from_secs(seconds.into());
        let report = Report { scope, sequence, validity, abatement };
        Some((report, source.map(|source| source.data)))
    }

    /// `source` is written only in a peer report.
    pub fn write(&self, answer: &mut Builder, source: &Name) {
        answer.optional_group(avp::OC_OLR, |olr| {
            olr.optional(avp::OC_SEQUENCE_NUMBER, self.sequence.to_be_bytes());
            olr.optional(avp::OC_REPORT_TYPE, (self.scope as u32).to_be_bytes());
            match self.abatement {
                Abatement::Loss(percent) => {
                    olr.optional(avp::OC_REDUCTION_PERCENTAGE, u32::from(percent).to_be_bytes())
                }
                Abatement::Rate(rate) => olr.optional(avp::OC_MAXIMUM_RATE, rate.to_be_bytes()),
            };
            olr.optional(avp::OC_VALIDITY_DURATION, (self.validity.as_secs() as u32).to_be_bytes());
            if self.scope == Scope::Peer {
                olr.optional(avp::SOURCE_ID, source);
            }
        });
    }
}
