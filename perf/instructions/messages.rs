//! What the peers say: S6a as in TS 29.272 §7.2, Gx as in TS 29.212 §5.6, and Rx as in TS 29.214 §5.6.

use std::ops::Range;

use ringroad::{AvpId, Message};

pub const HOME_REALM: &str = "example.net";
pub const HOME_PLMN_ID: [u8; 3] = [0x00, 0xf1, 0x10];
pub const PARTNER_PLMN_ID: [u8; 3] = [0x13, 0x00, 0x14];
pub const SUCCESS: u32 = 2001;
pub const ROUTE_RECORD: AvpId = AvpId::new(282);

const S6A: u32 = 16_777_251;
const GX: u32 = 16_777_238;
const RX: u32 = 16_777_236;
const RELAY: u32 = u32::MAX;

const CAPABILITIES_EXCHANGE: u32 = 257;
const AA: u32 = 265;
const CREDIT_CONTROL: u32 = 272;
const SESSION_TERMINATION: u32 = 275;
const AUTHENTICATION_INFORMATION: u32 = 318;

const FRAMED_IP_ADDRESS: AvpId = AvpId::new(8);
const CALLED_STATION_ID: AvpId = AvpId::new(30);
const HOST_IP_ADDRESS: AvpId = AvpId::new(257);
const AUTH_APPLICATION_ID: AvpId = AvpId::new(258);
const VENDOR_SPECIFIC_APPLICATION_ID: AvpId = AvpId::new(260);
const VENDOR_ID: AvpId = AvpId::new(266);
const RESULT_CODE: AvpId = AvpId::new(268);
const PRODUCT_NAME: AvpId = AvpId::new(269).optional();
const AUTH_SESSION_STATE: AvpId = AvpId::new(277);
const TERMINATION_CAUSE: AvpId = AvpId::new(295);
const CC_REQUEST_NUMBER: AvpId = AvpId::new(415);
const CC_REQUEST_TYPE: AvpId = AvpId::new(416);
const SUBSCRIPTION_ID: AvpId = AvpId::new(443);
const SUBSCRIPTION_ID_DATA: AvpId = AvpId::new(444);
const SUBSCRIPTION_ID_TYPE: AvpId = AvpId::new(450);
const SOURCE_ID: AvpId = AvpId::new(649).optional();
const LOAD: AvpId = AvpId::new(650).optional();
const LOAD_TYPE: AvpId = AvpId::new(651).optional();
const LOAD_VALUE: AvpId = AvpId::new(652).optional();
const IP_CAN_TYPE: AvpId = AvpId::of_3gpp(1027);
const RAT_TYPE: AvpId = AvpId::of_3gpp(1032).optional();
const VISITED_PLMN_ID: AvpId = AvpId::of_3gpp(1407);
const REQUESTED_EUTRAN_AUTHENTICATION_INFO: AvpId = AvpId::of_3gpp(1408);
const NUMBER_OF_REQUESTED_VECTORS: AvpId = AvpId::of_3gpp(1410);
const IMMEDIATE_RESPONSE_PREFERRED: AvpId = AvpId::of_3gpp(1412);
const AUTHENTICATION_INFO: AvpId = AvpId::of_3gpp(1413);
const E_UTRAN_VECTOR: AvpId = AvpId::of_3gpp(1414);
const RAND: AvpId = AvpId::of_3gpp(1447);
const XRES: AvpId = AvpId::of_3gpp(1448);
const AUTN: AvpId = AvpId::of_3gpp(1449);
const KASME: AvpId = AvpId::of_3gpp(1450);

/// Places in the header (RFC 6733 §3).
const FLAGS: usize = 4;
const HOP_BY_HOP: Range<usize> = 12..16;
const END_TO_END: Range<usize> = 16..20;
const REQUEST_FLAG: u8 = 0x80;
const PROXIABLE_FLAG: u8 = 0x40;

/// The requests of a subscriber's Gx session, and of an Rx session within it.
#[derive(Clone, Copy, PartialEq)]
pub enum PolicyRequest {
    InitialCcr,
    Aar,
    UpdateCcr,
    Str,
    TerminationCcr,
}

impl PolicyRequest {
    pub const IN_ORDER: [Self; 5] = [Self::InitialCcr, Self::Aar, Self::UpdateCcr, Self::Str, Self::TerminationCcr];

    pub fn is_rx(self) -> bool {
        matches!(self, Self::Aar | Self::Str)
    }

    pub fn ends_session(self) -> bool {
        matches!(self, Self::Str | Self::TerminationCcr)
    }

    pub fn message(self, host: &str, subscriber: usize) -> Message {
        let address = (0x0a00_0000 + subscriber as u32).to_be_bytes();
        let start = |application, command| {
            let mut message = request(application, command, host, subscriber);
            message.push_u32(AUTH_APPLICATION_ID, application);
            message
        };
        let ccr = |request_type, number| {
            let mut ccr = start(GX, CREDIT_CONTROL);
            ccr.push_u32(CC_REQUEST_TYPE, request_type).push_u32(CC_REQUEST_NUMBER, number);
            ccr
        };
        match self {
            Self::InitialCcr => ccr(1, 0)
                .push_group(SUBSCRIPTION_ID, |id| {
                    id.push_u32(SUBSCRIPTION_ID_TYPE, 1).push(SUBSCRIPTION_ID_DATA, imsi(subscriber));
                })
                .push(FRAMED_IP_ADDRESS, address)
                .push(CALLED_STATION_ID, "internet")
                .push_u32(IP_CAN_TYPE, 5)
                .push_u32(RAT_TYPE, 1004)
                .clone(),
            Self::Aar => start(RX, AA).push(FRAMED_IP_ADDRESS, address).clone(),
            Self::UpdateCcr => ccr(2, 1).push_u32(RAT_TYPE, 1000).clone(),
            Self::Str => start(RX, SESSION_TERMINATION).push_u32(TERMINATION_CAUSE, 1).clone(),
            Self::TerminationCcr => ccr(3, 2).push_u32(TERMINATION_CAUSE, 1).clone(),
        }
    }
}

pub fn cer(host: &str) -> Vec<u8> {
    let mut cer = Message::request(0, CAPABILITIES_EXCHANGE);
    push_origin(&mut cer, host);
    cer.push(HOST_IP_ADDRESS, [0, 1, 127, 0, 0, 1]).push_u32(VENDOR_ID, 0);
    cer.push(PRODUCT_NAME, "benchmark").push_u32(AUTH_APPLICATION_ID, RELAY);
    let mut bytes = cer.as_bytes().to_vec();
    bytes[FLAGS] &= !PROXIABLE_FLAG;
    bytes
}

pub fn air(host: &str, subscriber: usize, visited_plmn_id: [u8; 3]) -> Message {
    let mut air = request(S6A, AUTHENTICATION_INFORMATION, host, subscriber);
    air.push_group(VENDOR_SPECIFIC_APPLICATION_ID, |id| {
        id.push_u32(VENDOR_ID, 10415).push_u32(AUTH_APPLICATION_ID, S6A);
    });
    air.push_u32(AUTH_SESSION_STATE, 1).push(AvpId::USER_NAME, imsi(subscriber));
    air.push_group(REQUESTED_EUTRAN_AUTHENTICATION_INFO, |wanted| {
        wanted.push_u32(NUMBER_OF_REQUESTED_VECTORS, 1).push_u32(IMMEDIATE_RESPONSE_PREFERRED, 0);
    });
    air.push(VISITED_PLMN_ID, visited_plmn_id);
    air
}

/// The server's answer to `request`, with a report if `load` is given.
pub fn answer(request: &Message, host: &str, load: Option<u64>) -> Vec<u8> {
    let mut answer = Message::request(request.application(), request.command());
    answer.push(AvpId::SESSION_ID, session_id(request)).push_u32(RESULT_CODE, SUCCESS);
    push_origin(&mut answer, host);
    let echoed =
        [VENDOR_SPECIFIC_APPLICATION_ID, AUTH_SESSION_STATE, AUTH_APPLICATION_ID, CC_REQUEST_TYPE, CC_REQUEST_NUMBER];
    for avp in request.avps().filter(|avp| echoed.iter().any(|id| avp.is(*id))) {
        answer.push(avp.id(), avp.data());
    }
    if request.command() == AUTHENTICATION_INFORMATION {
        answer.push_group(AUTHENTICATION_INFO, |info| {
            info.push_group(E_UTRAN_VECTOR, |vector| {
                vector.push(RAND, [7; 16]).push(XRES, [7; 8]).push(AUTN, [7; 16]).push(KASME, [7; 32]);
            });
        });
    }
    if let Some(value) = load {
        answer.push_group(LOAD, |report| {
            report.push_u32(LOAD_TYPE, 0).push(LOAD_VALUE, value.to_be_bytes()).push(SOURCE_ID, host);
        });
    }
    let mut bytes = answer.as_bytes().to_vec();
    bytes[FLAGS] &= !REQUEST_FLAG;
    bytes[HOP_BY_HOP].copy_from_slice(&request.as_bytes()[HOP_BY_HOP]);
    bytes[END_TO_END].copy_from_slice(&request.as_bytes()[END_TO_END]);
    bytes
}

/// The request's bytes, with `id` as its Hop-by-Hop and End-to-End ids.
pub fn numbered(request: &Message, id: u32) -> Vec<u8> {
    let mut bytes = request.as_bytes().to_vec();
    bytes[HOP_BY_HOP].copy_from_slice(&id.to_be_bytes());
    bytes[END_TO_END].copy_from_slice(&id.to_be_bytes());
    bytes
}

pub fn hop_by_hop(message: &Message) -> u32 {
    u32::from_be_bytes(message.as_bytes()[HOP_BY_HOP].try_into().unwrap())
}

pub fn end_to_end(message: &Message) -> u32 {
    u32::from_be_bytes(message.as_bytes()[END_TO_END].try_into().unwrap())
}

pub fn session_id(message: &Message) -> &[u8] {
    message.find(AvpId::SESSION_ID).expect("the message has a Session-Id").data()
}

pub fn split(mut stream: &[u8]) -> Vec<Message> {
    let mut messages = Vec::new();
    while !stream.is_empty() {
        let length = u32::from_be_bytes([0, stream[1], stream[2], stream[3]]);
        let bytes = stream.split_off(..length as usize).expect("the message is whole");
        messages.push(Message::from_bytes(bytes.to_vec()).unwrap());
    }
    messages
}

fn request(application: u32, command: u32, host: &str, subscriber: usize) -> Message {
    let mut request = Message::request(application, command);
    request.push(AvpId::SESSION_ID, format!("{host};1700000000;{subscriber:08}"));
    push_origin(&mut request, host);
    request.push(AvpId::DESTINATION_REALM, HOME_REALM);
    request
}

fn push_origin(message: &mut Message, host: &str) {
    let (_, realm) = host.split_once('.').unwrap();
    message.push(AvpId::ORIGIN_HOST, host).push(AvpId::ORIGIN_REALM, realm);
}

/// Neighbouring subscribers lie far apart among a million IMSIs.
fn imsi(subscriber: usize) -> String {
    format!("00101{:010}", subscriber * 7919 % 1_000_000)
}
