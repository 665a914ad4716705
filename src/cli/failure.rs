//! The ways in which a command can fail.

/// Why a command failed.
pub enum Failure {
    /// The input is at fault. Exits with 2.
    Invalid(String),
    /// Exits with 1.
    Failed(String),
    /// Exits with 3.
    NoAnswer(String),
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Failure {
        Failure::Failed(error.to_string())
    }
}
