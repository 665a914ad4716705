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
        push_common(&mut message).push_group(TERMINAL_INFORMATION, |terminal| {
            terminal.push(IMEI, &self.imei);
            self.software_version.iter().for_each(|version| _ = terminal.push(SOFTWARE_VERSION, version));
        });
        self.destination_realm.iter().for_each(|realm| _ = message.push(AvpId::DESTINATION_REALM, realm));
        self.imsi.iter().for_each(|imsi| _ = message.push(AvpId::USER_NAME, imsi));
        message
    }

    /// `None` if it is not an ECR with an IMEI.
    pub fn read(message: &Message) -> Option<Request> {
        let is_ecr = (message.application(), message.command(), message.is_request())
            == (APPLICATION, command::ME_IDENTITY_CHECK, true);
        let terminal = message.find(TERMINAL_INFORMATION).filter(|_| is_ecr)?;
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
    /// By their Equipment-Status.
    const LISTED: [Answer; 3] = [Answer::Whitelisted, Answer::Blacklisted, Answer::Greylisted];

    /// Reads an ECA.
    pub fn read(message: &Message) -> Answer {
        let status =
            message.find(EQUIPMENT_STATUS).and_then(|status| Answer::LISTED.get(status.as_u32()? as usize).copied());
        match (message.result_code(), message.experimental_result_code()) {
            (Some(result::SUCCESS), _) | (None, None) => {
                status.filter(|_| message.result_code().is_some()).unwrap_or(Answer::Failed(result::UNABLE_TO_COMPLY))
            }
            (None, Some(EQUIPMENT_UNKNOWN)) => Answer::Unknown,
            (Some(code), _) | (_, Some(code)) => Answer::Failed(code),
        }
    }

    /// Completes the answer that a handler is given.
    pub fn write(self, answer: &mut Message) {
        push_common(answer);
        match self {
            Answer::Failed(code) => answer.set_result_code(code),
            Answer::Unknown => answer.set_experimental_result_code(EQUIPMENT_UNKNOWN),
            listed => answer
                .push_u32(EQUIPMENT_STATUS, Answer::LISTED.iter().take_while(|other| **other != listed).count() as u32),
        };
    }
}

fn push_common(message: &mut Message) -> &mut Message {
    message.push_group(avp::VENDOR_SPECIFIC_APPLICATION_ID, |id| {
        _ = id.push_u32(avp::VENDOR_ID, VENDOR_3GPP).push_u32(avp::AUTH_APPLICATION_ID, APPLICATION)
    });
    message.push_u32(avp::AUTH_SESSION_STATE, NO_STATE_MAINTAINED)
}
