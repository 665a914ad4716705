//! The AVPs of Load and overload control.

use super::*;

/// Load-Type.
pub const HOST: u32 = 0;
pub const PEER: u32 = 1;

/// OC-Report-Type.
pub const HOST_REPORT: u32 = 0;
pub const REALM_REPORT: u32 = 1;
pub const PEER_REPORT: u32 = 2;

pub fn load(kind: u32, value: u64, source: &str) -> Avp {
    group(LOAD, &[number(651, kind), avp(652, value.to_be_bytes()), avp(SOURCE_ID, source)])
}

pub fn features(vector: u64, source: Option<&str>) -> Avp {
    let members = [avp(622, vector.to_be_bytes())].into_iter().chain(source.map(|source| avp(SOURCE_ID, source)));
    group(OC_SUPPORTED_FEATURES, &members.collect::<Vec<_>>())
}

pub fn loss(percent: u32) -> Avp {
    number(627, percent)
}

pub fn rate(per_second: u32) -> Avp {
    number(670, per_second)
}

pub fn olr(kind: u32, sequence: u64, seconds: u32, rest: &[Avp]) -> Avp {
    group(OC_OLR, &[&[avp(624, sequence.to_be_bytes()), number(626, kind), number(625, seconds)], rest].concat())
}

impl Avp {
    pub fn member(&self, code: u32) -> Option<Avp> {
        self.members().into_iter().find(|member| member.code == code)
    }

    pub fn wide_number(&self) -> u64 {
        u64::from_be_bytes(self.data[..].try_into().unwrap())
    }
}

impl Message {
    /// Each Load report's type, value and source.
    pub fn loads(&self) -> Vec<(u32, u64, String)> {
        let member = |load: &Avp, code| load.member(code).unwrap();
        self.all(LOAD)
            .map(|load| (member(load, 651).number(), member(load, 652).wide_number(), member(load, SOURCE_ID).text()))
            .collect()
    }

    /// The value of the only PEER report, which must be `source`'s.
    #[track_caller]
    pub fn peer_load(&self, source: &str) -> u64 {
        let peers: Vec<_> = self.loads().into_iter().filter(|(kind, ..)| *kind == PEER).collect();
        assert!(peers.len() == 1 && peers[0].2 == source, "{peers:?}");
        peers[0].1
    }

    /// The vector and the SourceID of the only OC-Supported-Features, if there is one.
    pub fn features(&self) -> Option<(u64, Option<String>)> {
        assert!(self.all(OC_SUPPORTED_FEATURES).count() <= 1);
        let features = self.find(OC_SUPPORTED_FEATURES)?;
        Some((features.member(622)?.wide_number(), features.member(SOURCE_ID).map(|source| source.text())))
    }
}
