//! Messages as plain trees.

use std::sync::atomic::{AtomicU32, Ordering};

pub const REALM: &str = "example.net";
pub const DRA: &str = "dra.example.net";

pub const S6A: u32 = 16_777_251;
pub const S13: u32 = 16_777_252;
pub const GX: u32 = 16_777_238;
pub const RX: u32 = 16_777_236;
pub const RELAY: u32 = u32::MAX;

pub const CER: u32 = 257;
pub const DWR: u32 = 280;
pub const DPR: u32 = 282;
pub const ULR: u32 = 316;
pub const CLR: u32 = 317;
pub const AIR: u32 = 318;
pub const IDR: u32 = 319;
pub const PUR: u32 = 321;
pub const RSR: u32 = 322;

pub const R: u8 = 0x80;
pub const P: u8 = 0x40;
pub const E: u8 = 0x20;
pub const T: u8 = 0x10;

pub const USER_NAME: u32 = 1;
pub const HOST_IP_ADDRESS: u32 = 257;
pub const AUTH_APPLICATION_ID: u32 = 258;
pub const ACCT_APPLICATION_ID: u32 = 259;
pub const VENDOR_APPLICATION: u32 = 260;
pub const REDIRECT_HOST_USAGE: u32 = 261;
pub const REDIRECT_MAX_CACHE_TIME: u32 = 262;
pub const SESSION_ID: u32 = 263;
pub const ORIGIN_HOST: u32 = 264;
pub const VENDOR_ID: u32 = 266;
pub const RESULT_CODE: u32 = 268;
pub const PRODUCT_NAME: u32 = 269;
pub const DISCONNECT_CAUSE: u32 = 273;
pub const ORIGIN_STATE_ID: u32 = 278;
pub const FAILED_AVP: u32 = 279;
pub const ERROR_MESSAGE: u32 = 281;
pub const ROUTE_RECORD: u32 = 282;
pub const DESTINATION_REALM: u32 = 283;
pub const PROXY_INFO: u32 = 284;
pub const REDIRECT_HOST: u32 = 292;
pub const DESTINATION_HOST: u32 = 293;
pub const ERROR_REPORTING_HOST: u32 = 294;
pub const ORIGIN_REALM: u32 = 296;
pub const INBAND_SECURITY_ID: u32 = 299;
pub const DRMP: u32 = 301;
pub const SUBSCRIPTION_ID: u32 = 443;
pub const REDIRECT_REALM: u32 = 620;
pub const OC_SUPPORTED_FEATURES: u32 = 621;
pub const OC_OLR: u32 = 623;
pub const SOURCE_ID: u32 = 649;
pub const LOAD: u32 = 650;
pub const VISITED_PLMN_ID: u32 = 1407;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Avp {
    pub code: u32,
    pub flags: u8,
    pub vendor: u32,
    pub data: Vec<u8>,
}

pub fn avp(code: u32, data: impl AsRef<[u8]>) -> Avp {
    Avp { code, flags: 0x40, vendor: 0, data: data.as_ref().to_vec() }
}

pub fn number(code: u32, value: u32) -> Avp {
    avp(code, value.to_be_bytes())
}

pub fn group(code: u32, members: &[Avp]) -> Avp {
    avp(code, members.iter().flat_map(Avp::encode).collect::<Vec<_>>())
}

pub fn subscription_id(kind: u32, data: &str) -> Avp {
    group(SUBSCRIPTION_ID, &[number(450, kind), avp(444, data)])
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

impl Avp {
    pub fn of_3gpp(self) -> Avp {
        Avp { flags: self.flags | 0x80, vendor: 10415, ..self }
    }

    pub fn encode(&self) -> Vec<u8> {
        let vendor = if self.flags & 0x80 != 0 { &self.vendor.to_be_bytes()[..] } else { &[] };
        let length = (8 + vendor.len() + self.data.len()) as u32;
        let head = [self.code.to_be_bytes(), (u32::from(self.flags) << 24 | length).to_be_bytes()].concat();
        let mut bytes = [&head, vendor, &self.data].concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    }

    pub fn decode_all(mut bytes: &[u8]) -> Vec<Avp> {
        let mut avps = Vec::new();
        while !bytes.is_empty() {
            let (flags, length) = (bytes[4], word(bytes, 4) as usize & 0xff_ffff);
            let (vendor, start) = if flags & 0x80 != 0 { (word(bytes, 8), 12) } else { (0, 8) };
            avps.push(Avp { code: word(bytes, 0), flags, vendor, data: bytes[start..length].to_vec() });
            bytes = &bytes[length.next_multiple_of(4)..];
        }
        avps
    }

    pub fn members(&self) -> Vec<Avp> {
        Avp::decode_all(&self.data)
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.data.clone()).unwrap()
    }

    pub fn number(&self) -> u32 {
        u32::from_be_bytes(self.data[..].try_into().unwrap())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub flags: u8,
    pub command: u32,
    pub application: u32,
    pub hop_by_hop: u32,
    pub end_to_end: u32,
    pub avps: Vec<Avp>,
}

/// A host's realm is its name less the first label.
pub fn origin(host: &str) -> [Avp; 2] {
    [avp(ORIGIN_HOST, host), avp(ORIGIN_REALM, host.split_once('.').map_or(host, |(_, realm)| realm))]
}

pub fn capabilities(applications: &[u32]) -> Vec<Avp> {
    let fixed = [
        avp(HOST_IP_ADDRESS, [0, 1, 127, 0, 0, 1]),
        number(VENDOR_ID, 0),
        Avp { flags: 0, ..avp(PRODUCT_NAME, "test") },
    ];
    fixed.into_iter().chain(applications.iter().map(|id| number(AUTH_APPLICATION_ID, *id))).collect()
}

impl Message {
    pub fn base_request(command: u32, host: &str) -> Message {
        static SERIAL: AtomicU32 = AtomicU32::new(1);
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        Message {
            flags: R,
            command,
            application: 0,
            hop_by_hop: serial,
            end_to_end: !serial,
            avps: origin(host).into(),
        }
    }

    pub fn cer(host: &str, applications: &[u32]) -> Message {
        Message::base_request(CER, host).with_all(capabilities(applications))
    }

    /// An S6a request for `REALM`, in a session of its own.
    pub fn air(host: &str) -> Message {
        let mut request = Message { flags: R | P, application: S6A, ..Message::base_request(AIR, host) };
        request.avps.insert(0, avp(SESSION_ID, format!("{host};1;{}", request.hop_by_hop)));
        request.with(avp(DESTINATION_REALM, REALM)).with(avp(USER_NAME, "001010123456789"))
    }

    pub fn answer(&self, host: &str, result: u32) -> Message {
        let avps = self.find(SESSION_ID).cloned().into_iter().chain([number(RESULT_CODE, result)]).chain(origin(host));
        let flags = self.flags & P | if result / 1000 == 3 { E } else { 0 };
        Message { flags, avps: avps.collect(), ..*self }
    }

    pub fn with(self, avp: Avp) -> Message {
        self.with_all([avp])
    }

    pub fn with_all(mut self, avps: impl IntoIterator<Item = Avp>) -> Message {
        self.avps.extend(avps);
        self
    }

    pub fn without(mut self, code: u32) -> Message {
        self.avps.retain(|avp| (avp.code, avp.vendor) != (code, 0));
        self
    }

    /// Replaces the AVP's value where it stands, or appends it.
    pub fn set(mut self, code: u32, data: impl AsRef<[u8]>) -> Message {
        match self.avps.iter_mut().find(|avp| (avp.code, avp.vendor) == (code, 0)) {
            Some(found) => found.data = data.as_ref().to_vec(),
            None => self.avps.push(avp(code, data)),
        }
        self
    }

    pub fn all(&self, code: u32) -> impl Iterator<Item = &Avp> {
        self.avps.iter().filter(move |avp| (avp.code, avp.vendor) == (code, 0))
    }

    pub fn find(&self, code: u32) -> Option<&Avp> {
        self.all(code).next()
    }

    #[track_caller]
    pub fn text(&self, code: u32) -> String {
        self.find(code).unwrap_or_else(|| panic!("no AVP {code} in {self:?}")).text()
    }

    pub fn texts(&self, code: u32) -> Vec<String> {
        self.all(code).map(Avp::text).collect()
    }

    #[track_caller]
    pub fn result(&self) -> u32 {
        self.find(RESULT_CODE).unwrap_or_else(|| panic!("no Result-Code in {self:?}")).number()
    }

    /// The Result-Code and who gave it.
    #[track_caller]
    pub fn outcome(&self) -> (u32, String) {
        (self.result(), self.text(ORIGIN_HOST))
    }

    /// The first of 3GPP's AVPs with this code.
    pub fn of_3gpp(&self, code: u32) -> Option<&Avp> {
        self.avps.iter().find(|avp| (avp.code, avp.vendor) == (code, 10415))
    }

    /// Whether the text is in any of its bytes, in any letter case.
    pub fn shows(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.encode()).to_lowercase().contains(text)
    }

    pub fn is_request(&self, command: u32) -> bool {
        self.flags & R != 0 && self.command == command
    }

    pub fn encode(&self) -> Vec<u8> {
        self.encode_with(&[])
    }

    /// With `tail` after the AVPs, counted in the message's length.
    pub fn encode_with(&self, tail: &[u8]) -> Vec<u8> {
        let body = [&self.avps.iter().map(Avp::encode).collect::<Vec<_>>().concat(), tail].concat();
        let (length, command) = (1 << 24 | (20 + body.len()) as u32, u32::from(self.flags) << 24 | self.command);
        let header = [length, command, self.application, self.hop_by_hop, self.end_to_end].map(u32::to_be_bytes);
        [header.as_flattened(), &body].concat()
    }

    pub fn decode(bytes: &[u8]) -> Message {
        assert_eq!(word(bytes, 0), 1 << 24 | bytes.len() as u32, "version and length");
        Message {
            flags: bytes[4],
            command: word(bytes, 4) & 0xff_ffff,
            application: word(bytes, 8),
            hop_by_hop: word(bytes, 12),
            end_to_end: word(bytes, 16),
            avps: Avp::decode_all(&bytes[20..]),
        }
    }
}
