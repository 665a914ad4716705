//! How a request can end without an answer.

/// Why a request has no answer. An answer that tells of a failure is still an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// It was sent, and may have been acted on.
    #[error("no answer came in time")]
    Timeout,
    /// It was not sent.
    #[error("no connection was open in time")]
    NoConnection,
    /// It was not sent: `max_pending` or `rate_limit` held it back, or the connections were congested.
    #[error("too many requests were ahead of it")]
    Busy,
    /// It was sent on three connections, which all failed. It may have been acted on.
    #[error("every connection that it was sent on failed")]
    ConnectionLost,
    /// The answer cannot be read, or is longer than 1 MiB.
    #[error("the answer is malformed or too long")]
    BadAnswer,
    /// It was not sent.
    #[error("the message is not a request, or is longer than 1 MiB")]
    BadRequest,
    /// It was not sent.
    #[error("the pool is closed")]
    Closed,
}
