//! A connection's state, as operators and other cores see it.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
    Closed,
    /// Closed, and the peer asked not to be redialled.
    Unwelcome,
    Connecting,
    WaitCea,
    Reopen,
    Open,
    Suspect,
    /// The peer has restarted since it opened, and it has yet to answer a DWR.
    Stale,
    Closing,
    /// Between a link that we close to renew it and the next. Requests for the peer wait.
    Renewing,
}

impl Status {
    pub const ALL: [Status; 10] = {
        use Status::*;
        [Closed, Unwelcome, Connecting, WaitCea, Reopen, Open, Suspect, Stale, Closing, Renewing]
    };
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}
