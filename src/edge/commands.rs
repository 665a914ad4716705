//! The commands of each application: who sends them, and how they name their subscriber.
//!
//! Screening and the partners' routes go by this table. To screen another command, add its row.

use self::Identity::{Imsi, ImsiPrefixes, Nai, Optional, Required};
use self::Role::{Anyone, Either, Home, Serving};
use crate::wire::Header;
use crate::wire::codes::{application, command};

/// What the sender is to the subscriber.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Its owner.
    Home,
    /// Another network, which asks the owner.
    Serving,
    /// One of those two.
    Either,
    /// Any network, as an SMS may come from anywhere.
    Anyone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Identity {
    /// The User-Name is the IMSI.
    Imsi,
    /// Any number of User-Ids, each the leading digits of IMSIs.
    ImsiPrefixes,
    /// It names a subscriber whose owner is known, by an IMSI or by a domain.
    Required,
    /// It need not name one, or may do so by a number whose owner cannot be told.
    Optional,
    /// The same, but the realm of an NAI without an IMSI names the home network.
    Nai,
}

#[derive(Clone, Copy, Debug)]
pub struct Row {
    application: u32,
    command: u32,
    pub role: Role,
    pub identity: Identity,
}

/// The most frequent come first.
const ROWS: &[Row] = &[
    Row::new(application::S6A, command::UPDATE_LOCATION, Serving, Imsi),
    Row::new(application::S6A, command::AUTHENTICATION_INFORMATION, Serving, Imsi),
    Row::new(application::S6A, command::PURGE_UE, Serving, Imsi),
    Row::new(application::S6A, command::NOTIFY, Serving, Imsi),
    Row::new(application::S6A, command::CANCEL_LOCATION, Home, Imsi),
    Row::new(application::S6A, command::INSERT_SUBSCRIBER_DATA, Home, Imsi),
    Row::new(application::S6A, command::DELETE_SUBSCRIBER_DATA, Home, Imsi),
    Row::new(application::S6A, command::RESET, Home, ImsiPrefixes),
    Row::new(application::S13, command::ME_IDENTITY_CHECK, Serving, Optional),
    Row::new(application::S9, command::CREDIT_CONTROL, Serving, Optional),
    Row::new(application::S9, command::RE_AUTH, Home, Optional),
    Row::new(application::S9, command::TRIGGER_ESTABLISHMENT, Home, Optional),
    Row::new(application::GX, command::CREDIT_CONTROL, Serving, Optional),
    Row::new(application::GX, command::RE_AUTH, Home, Optional),
    Row::new(application::GXX, command::CREDIT_CONTROL, Serving, Optional),
    Row::new(application::GXX, command::RE_AUTH, Home, Optional),
    Row::new(application::RX, command::AA, Either, Optional),
    Row::new(application::RX, command::SESSION_TERMINATION, Either, Optional),
    Row::new(application::RX, command::RE_AUTH, Either, Optional),
    Row::new(application::RX, command::ABORT_SESSION, Either, Optional),
    Row::new(application::CREDIT_CONTROL, command::CREDIT_CONTROL, Serving, Optional),
    Row::new(application::CREDIT_CONTROL, command::RE_AUTH, Home, Optional),
    Row::new(application::CREDIT_CONTROL, command::ABORT_SESSION, Home, Optional),
    Row::new(application::SY, command::SPENDING_LIMIT, Serving, Optional),
    Row::new(application::SY, command::SESSION_TERMINATION, Serving, Optional),
    Row::new(application::SY, command::SPENDING_STATUS_NOTIFICATION, Home, Optional),
    Row::new(application::ACCOUNTING, command::ACCOUNTING, Serving, Optional),
    Row::new(application::SWX, command::SERVER_ASSIGNMENT, Serving, Required),
    Row::new(application::SWX, command::MULTIMEDIA_AUTH, Serving, Required),
    Row::new(application::SWX, command::REGISTRATION_TERMINATION, Home, Required),
    Row::new(application::SWX, command::PUSH_PROFILE, Home, Required),
    Row::new(application::CX, command::USER_AUTHORIZATION, Serving, Optional),
    Row::new(application::CX, command::SERVER_ASSIGNMENT, Serving, Optional),
    Row::new(application::CX, command::LOCATION_INFO, Serving, Optional),
    Row::new(application::CX, command::MULTIMEDIA_AUTH, Serving, Optional),
    Row::new(application::CX, command::REGISTRATION_TERMINATION, Home, Required),
    Row::new(application::CX, command::PUSH_PROFILE, Home, Required),
    Row::new(application::SH, command::USER_DATA, Serving, Optional),
    Row::new(application::SH, command::PROFILE_UPDATE, Serving, Optional),
    Row::new(application::SH, command::SUBSCRIBE_NOTIFICATIONS, Serving, Optional),
    Row::new(application::SH, command::PUSH_NOTIFICATION, Home, Optional),
    Row::new(application::SLH, command::LCS_ROUTING_INFO, Serving, Optional),
    Row::new(application::SLG, command::PROVIDE_LOCATION, Home, Required),
    Row::new(application::SLG, command::LOCATION_REPORT, Serving, Optional),
    Row::new(application::S6C, command::SEND_ROUTING_INFO_FOR_SM, Serving, Optional),
    Row::new(application::S6C, command::REPORT_SM_DELIVERY_STATUS, Serving, Optional),
    Row::new(application::S6C, command::ALERT_SERVICE_CENTRE, Anyone, Optional),
    Row::new(application::SGD, command::MO_FORWARD_SHORT_MESSAGE, Serving, Optional),
    Row::new(application::SGD, command::MT_FORWARD_SHORT_MESSAGE, Anyone, Optional),
    Row::new(application::S6T, command::CONFIGURATION_INFORMATION, Serving, Optional),
    Row::new(application::S6T, command::NIDD_INFORMATION, Serving, Optional),
    Row::new(application::S6T, command::REPORTING_INFORMATION, Home, Optional),
    Row::new(application::T6A, command::MO_DATA, Serving, Optional),
    Row::new(application::T6A, command::REPORTING_INFORMATION, Serving, Optional),
    Row::new(application::T6A, command::CONNECTION_MANAGEMENT, Either, Optional),
    Row::new(application::T6A, command::MT_DATA, Home, Required),
    Row::new(application::T6A, command::CONFIGURATION_INFORMATION, Home, Required),
    Row::new(application::S6M, command::SUBSCRIBER_INFORMATION, Serving, Optional),
    Row::new(application::STA, command::DIAMETER_EAP, Serving, Nai),
    Row::new(application::STA, command::AA, Serving, Nai),
    Row::new(application::STA, command::SESSION_TERMINATION, Serving, Nai),
    Row::new(application::STA, command::RE_AUTH, Home, Nai),
    Row::new(application::STA, command::ABORT_SESSION, Home, Nai),
    Row::new(application::SWM, command::DIAMETER_EAP, Serving, Nai),
    Row::new(application::SWM, command::AA, Serving, Nai),
    Row::new(application::SWM, command::SESSION_TERMINATION, Serving, Nai),
    Row::new(application::SWM, command::RE_AUTH, Home, Nai),
    Row::new(application::SWM, command::ABORT_SESSION, Home, Nai),
    Row::new(application::S6B, command::DIAMETER_EAP, Serving, Nai),
    Row::new(application::S6B, command::AA, Serving, Nai),
    Row::new(application::S6B, command::SESSION_TERMINATION, Serving, Nai),
    Row::new(application::S6B, command::RE_AUTH, Home, Nai),
    Row::new(application::S6B, command::ABORT_SESSION, Home, Nai),
];

impl Row {
    const fn new(application: u32, command: u32, role: Role, identity: Identity) -> Row {
        Row { application, command, role, identity }
    }

    #[inline]
    pub fn of(request: Header) -> Option<Row> {
        ROWS.iter().find(|row| row.application == request.application && row.command == request.command).copied()
    }
}

/// `None` if the table does not know the application.
pub fn commands_of(application: u32) -> Option<Vec<u32>> {
    let rows = ROWS.iter().filter(|row| row.application == application);
    is_known(application).then(|| rows.map(|row| row.command).collect())
}

pub fn is_known(application: u32) -> bool {
    ROWS.iter().any(|row| row.application == application)
}

/// Whether the request can be for its subscriber's home network. Any can, in an application that is not known.
pub fn may_ask_owner(request: Header) -> bool {
    Row::of(request).map_or_else(|| !is_known(request.application), |row| matches!(row.role, Serving | Either))
}

/// Whether a server sends it in a session that a client began, and so under that client's Session-Id.
pub fn is_in_clients_session(command: u32) -> bool {
    matches!(command, command::RE_AUTH | command::ABORT_SESSION | command::SPENDING_STATUS_NOTIFICATION)
}

/// Whether a client sends it in a session that lasts.
pub fn is_from_sessions_client(command: u32) -> bool {
    use command::{AA, ACCOUNTING, CREDIT_CONTROL, DIAMETER_EAP, SESSION_TERMINATION, SPENDING_LIMIT};
    matches!(command, AA | ACCOUNTING | CREDIT_CONTROL | DIAMETER_EAP | SESSION_TERMINATION | SPENDING_LIMIT)
}
