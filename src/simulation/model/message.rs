//! A message as a plain list of AVPs.

use std::fmt;
use std::time::Duration;

pub mod application {
    pub const GY: u32 = 4;
    pub const RX: u32 = 16_777_236;
    pub const GX: u32 = 16_777_238;
    pub const S6A: u32 = 16_777_251;
    pub const S13: u32 = 16_777_252;
    pub const SWX: u32 = 16_777_265;
    pub const RELAY: u32 = 0xffff_ffff;
}

pub mod command {
    pub const RAR: u32 = 258;
    pub const AAR: u32 = 265;
    pub const CCR: u32 = 272;
    pub const STR: u32 = 275;
    pub const MAR: u32 = 303;
    pub const RTR: u32 = 304;
    pub const ULR: u32 = 316;
    pub const CLR: u32 = 317;
    pub const AIR: u32 = 318;
    pub const IDR: u32 = 319;
    pub const DSR: u32 = 320;
    pub const PUR: u32 = 321;
    pub const RSR: u32 = 322;
    pub const NOR: u32 = 323;
    pub const ECR: u32 = 324;
}

pub mod avp {
    pub const USER_NAME: u32 = 1;
    pub const REDIRECT_HOST_USAGE: u32 = 261;
    pub const REDIRECT_MAX_CACHE_TIME: u32 = 262;
    pub const SESSION_ID: u32 = 263;
    pub const ORIGIN_HOST: u32 = 264;
    pub const ERROR_MESSAGE: u32 = 281;
    pub const ROUTE_RECORD: u32 = 282;
    pub const DESTINATION_REALM: u32 = 283;
    pub const REDIRECT_HOST: u32 = 292;
    pub const DESTINATION_HOST: u32 = 293;
    pub const ORIGIN_REALM: u32 = 296;
    pub const DRMP: u32 = 301;
    pub const CC_REQUEST_TYPE: u32 = 416;
    pub const REDIRECT_REALM: u32 = 620;
    pub const OC_SUPPORTED_FEATURES: u32 = 621;
    pub const OC_OLR: u32 = 623;
    pub const OC_VALIDITY_DURATION: u32 = 625;
    pub const OC_REDUCTION_PERCENTAGE: u32 = 627;
    pub const LOAD: u32 = 650;
    pub const ULR_FLAGS: u32 = 1405;
    pub const VISITED_PLMN_ID: u32 = 1407;
    pub const CANCELLATION_TYPE: u32 = 1420;
    pub const USER_ID: u32 = 1444;
    /// The simulation's own. It numbers each request, and servers echo it.
    pub const SERIAL: u32 = 9001;
    /// The simulation's own. At the border it numbers each answer that a peer writes.
    pub const ANSWER_SERIAL: u32 = 9002;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Avp {
    pub code: u32,
    pub data: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct Message {
    pub application: u32,
    pub command: u32,
    pub end_to_end: u32,
    pub has_t_bit: bool,
    /// Those before any fault.
    pub avps: Vec<Avp>,
    /// The Result-Code or Experimental-Result-Code.
    pub result: Option<u32>,
    pub fault: Option<Fault>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    AvpLength,
    TooLong,
}

impl Message {
    pub fn data(&self, code: u32) -> Option<&[u8]> {
        for avp in &self.avps {
            if avp.code == code {
                return Some(&avp.data);
            }
        }
        None
    }

    pub fn text(&self, code: u32) -> Option<&str> {
        str::from_utf8(self.data(code)?).ok()
    }

    pub fn number(&self, code: u32) -> Option<u32> {
        Some(u32::from_be_bytes(self.data(code)?.try_into().ok()?))
    }

    pub fn route_records(&self) -> Vec<&str> {
        let records = self.avps.iter().filter(|avp| avp.code == avp::ROUTE_RECORD);
        records.filter_map(|avp| str::from_utf8(&avp.data).ok()).collect()
    }

    /// Whether the text is anywhere in the data of its AVPs, at any depth and in any letter case.
    pub fn mentions(&self, text: &str) -> bool {
        self.avps.iter().any(|avp| String::from_utf8_lossy(&avp.data).to_ascii_lowercase().contains(text))
    }

    pub fn is_success(&self) -> bool {
        self.result == Some(2001) && self.fault.is_none()
    }

    /// How long its overload report is valid, if that asks for a cut of 100%.
    pub fn time_without_requests(&self) -> Option<Duration> {
        // Each member is whole words: its code, its flags and length, and its value.
        let (words, _) = self.data(avp::OC_OLR)?.as_chunks::<4>();
        let member = |code: u32| Some(u32::from_be_bytes(words.windows(3).find(|it| it[0] == code.to_be_bytes())?[2]));
        let seconds = member(avp::OC_VALIDITY_DURATION)?;
        (member(avp::OC_REDUCTION_PERCENTAGE)? == 100).then_some(Duration::from_secs(seconds.into()))
    }

    /// The host that a 3006 answer names.
    pub fn redirect_host(&self) -> Option<&str> {
        if self.result != Some(3006) {
            return None;
        }
        self.text(avp::REDIRECT_HOST)?.strip_prefix("aaa://")
    }

    /// The realm that a 3011 answer names.
    pub fn redirect_realm(&self) -> Option<&str> {
        self.text(avp::REDIRECT_REALM).filter(|_| self.result == Some(3011))
    }
}

impl fmt::Display for Message {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.application, self.command)?;
        if self.has_t_bit {
            write!(out, " T")?;
        }
        if let Some(fault) = self.fault {
            write!(out, " {fault:?}")?;
        }
        for Avp { code, data } in &self.avps {
            let is_text = data.iter().all(|byte| (b' '..=b'~').contains(byte));
            match <[u8; 4]>::try_from(&data[..]) {
                Ok(number) => write!(out, " {code}={}", u32::from_be_bytes(number))?,
                Err(_) if is_text => write!(out, " {code}={}", String::from_utf8_lossy(data))?,
                Err(_) if data.len() < 4 => write!(out, " {code}={data:02x?}")?,
                Err(_) => write!(out, " {code}=..")?,
            }
        }
        Ok(())
    }
}
