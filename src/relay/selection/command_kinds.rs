//! What a request's command tells of its session and of its sender's role.

use crate::wire::codes::command;

/// Whether its session has further requests, whose order matters.
pub fn has_session_state(command: u32) -> bool {
    matches!(
        command,
        command::AA
            | command::CREDIT_CONTROL
            | command::SESSION_TERMINATION
            | command::RE_AUTH
            | command::DIAMETER_EAP
            | command::ACCOUNTING
            | command::ABORT_SESSION
            | command::SPENDING_LIMIT
            | command::SPENDING_STATUS_NOTIFICATION
    )
}

/// Whether a server sends it, to the one client that holds the subscriber or the session.
pub fn is_for_a_client(command: u32) -> bool {
    matches!(
        command,
        command::CANCEL_LOCATION
            | command::INSERT_SUBSCRIBER_DATA
            | command::DELETE_SUBSCRIBER_DATA
            | command::RESET
            | command::RE_AUTH
            | command::ABORT_SESSION
            | command::REGISTRATION_TERMINATION
            | command::PUSH_PROFILE
            | command::PUSH_NOTIFICATION
            | command::SPENDING_STATUS_NOTIFICATION
    )
}
