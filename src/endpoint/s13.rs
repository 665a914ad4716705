//! The ME-Identity-Check of S13 (3GPP TS 29.272), by which an MME or a gateway asks an EIR about a handset.

use crate::wire::codes::{VENDOR_3GPP, application, avp, command, result};
use crate::wire::{AvpId, Message};

/// The Application-ID.
pub const APPLICATION: u32 = application::S13;

const TERMINAL_INFORMATION: AvpId = AvpId::of_3gpp(1401);
const IMEI: AvpId = AvpId::of_3gpp(1402);
const SOFTWARE_VERSION: AvpId = AvpId::of_3gpp(1403);
const EQUIPMENT_STATUS: AvpId = AvpId::of_3gpp(1445);
const EQUIPMENT_UNKNOWN: u32 = 5422;
const NO_STATE_MAINTAINED: u32 = 1;

// The values of Equipment-Status.
const WHITELISTED: u32 = 0;
const BLACKLISTED: u32 = 1;
const GREYLISTED: u32 = 2;

/// An ECR.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The handset's 14 or 15 digits.
    pub imei: String,
    /// The two digits that make an IMEISV of it.
    pub software_version: Option<String>,
    /// Who is using it.
    pub imsi: Option<String>,
    /// The EIR's realm. The default is the pool's own.
    pub destination_realm: Option<String>,
}

impl Request {
    /// One with an IMEI alone.
    pub fn new(imei: impl Into<String>) -> Request {
        Request { imei: imei.into(), software_version: None, imsi: None, destination_realm: None }
    }

    /// For [`Pool::request`](super::Pool::request), which adds the rest.
    pub fn to_message(&self) -> Message {
        let mut message = Message::request(APPLICATION, command::ME_IDENTITY_CHECK);
        push_common(&mut message);
        message.push_group(TERMINAL_INFORMATION, |terminal| {
            terminal.push(IMEI, &self.imei);
            if let Some(version) = &self.software_version {
                terminal.push(SOFTWARE_VERSION, version);
            }
        });
        if let Some(realm) = &self.destination_realm {
            message.push(AvpId::DESTINATION_REALM, realm);
        }
        if let Some(imsi) = &self.imsi {
            message.push(AvpId::USER_NAME, imsi);
        }
        message
    }

    /// `None` if it is not an ECR with an IMEI.
    pub fn read(message: &Message) -> Option<Request> {
        let is_ecr = message.is_request()
            && message.application() == APPLICATION
            && message.command() == command::ME_IDENTITY_CHECK;
        if !is_ecr {
            return None;
        }
        let terminal = message.find(TERMINAL_INFORMATION)?;
        let member = |id| terminal.find(id)?.as_text().map(String::from);
        Some(Request {
            imei: member(IMEI)?,
            software_version: member(SOFTWARE_VERSION),
            imsi: message.text(AvpId::USER_NAME).map(String::from),
            destination_realm: message.text(AvpId::DESTINATION_REALM).map(String::from),
        })
    }
}

/// What an ECA says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// The handset may be used.
    Whitelisted,
    /// It may not.
    Blacklisted,
    /// It may, but is to be watched.
    Greylisted,
    /// The EIR does not know it.
    Unknown,
    /// Any other Result-Code or Experimental-Result-Code. A success without a status that can be read is 5012.
    Failed(u32),
}

impl Answer {
    /// Reads an ECA.
    pub fn read(message: &Message) -> Answer {
        match (message.result_code(), message.experimental_result_code()) {
            (Some(result::SUCCESS), _) => match message.find(EQUIPMENT_STATUS).and_then(|status| status.as_u32()) {
                Some(WHITELISTED) => Answer::Whitelisted,
                Some(BLACKLISTED) => Answer::Blacklisted,
                Some(GREYLISTED) => Answer::Greylisted,
                _ => Answer::Failed(result::UNABLE_TO_COMPLY),
            },
            (None, None) => Answer::Failed(result::UNABLE_TO_COMPLY),
            (None, Some(EQUIPMENT_UNKNOWN)) => Answer::Unknown,
            (Some(code), _) | (_, Some(code)) => Answer::Failed(code),
        }
    }

    /// Completes the answer that a handler is given.
    pub fn write(self, answer: &mut Message) {
        push_common(answer);
        match self {
            Answer::Whitelisted => answer.push_u32(EQUIPMENT_STATUS, WHITELISTED),
            Answer::Blacklisted => answer.push_u32(EQUIPMENT_STATUS, BLACKLISTED),
            Answer::Greylisted => answer.push_u32(EQUIPMENT_STATUS, GREYLISTED),
            Answer::Unknown => answer.set_experimental_result_code(EQUIPMENT_UNKNOWN),
            Answer::Failed(code) => answer.set_result_code(code),
        };
    }
}

fn push_common(message: &mut Message) {
    message.push_group(avp::VENDOR_SPECIFIC_APPLICATION_ID, |id| {
        id.push_u32(avp::VENDOR_ID, VENDOR_3GPP);
        id.push_u32(avp::AUTH_APPLICATION_ID, APPLICATION);
    });
    message.push_u32(avp::AUTH_SESSION_STATE, NO_STATE_MAINTAINED);
}
