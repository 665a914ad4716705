//! Why a command or an operation was not carried out.

use crate::store::Unreadable;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// The server cannot be reached, or serves nothing for now.
    Down,
    /// The server still serves reads.
    WriteRefused,
    /// The request has stopped waiting, so the command was not sent.
    Late,
    /// What is stored is not for this release to read or change. Trying again would not help.
    Unreadable,
}

impl Failure {
    /// For the code of an error that is no redirect.
    pub fn of_code(code: &str) -> Failure {
        match code {
            "OOM" | "NOREPLICAS" | "READONLY" | "MISCONF" => Failure::WriteRefused,
            "WRONGTYPE" => Failure::Unreadable,
            // LOADING, CLUSTERDOWN, MASTERDOWN, BUSY and NOPERM among them.
            _ => Failure::Down,
        }
    }
}

impl From<Unreadable> for Failure {
    fn from(_: Unreadable) -> Failure {
        Failure::Unreadable
    }
}
