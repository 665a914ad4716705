//! Says why Redis cannot be used. The client's own texts hold the names of its types.

use std::error::Error;
use std::io;
use std::sync::Arc;

use redis::{ErrorKind, RedisError};

use crate::transport::tls;

const CLOSED: &str = "the server closed the connection; check whether it needs rediss://, or a client's certificate";

pub fn describe(error: &RedisError) -> String {
    // The server's own words are what its manual explains.
    let reply = error.code().map(|code| format!("{code} {}", error.detail().unwrap_or_default()));
    match (error.kind(), reply) {
        (ErrorKind::AuthenticationFailed, reply) => {
            let reply = reply.map(|reply| format!(" ({})", reply.trim())).unwrap_or_default();
            format!("the login was refused{reply}; check the user and the password")
        }
        (_, Some(reply)) => reply,
        _ if error.is_timeout() => "no reply came in time; check the address, and whether it needs rediss://".into(),
        _ if let Some(cause) = io_cause(error) => describe_io(cause),
        (ErrorKind::Io, _) => CLOSED.into(),
        (ErrorKind::InvalidClientConfig, _) => {
            "the settings cannot be used; check the host's name, and that `tls.key` is the key of `tls.certificate`"
                .into()
        }
        _ => "the reply is not one of Redis; check the port, and whether it needs rediss://".into(),
    }
}

fn describe_io(error: &io::Error) -> String {
    match error.kind() {
        _ if tls::is_cause_of(error) => format!("the TLS handshake failed: {}", tls::describe_handshake(error)),
        io::ErrorKind::UnexpectedEof | io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset => CLOSED.into(),
        _ => error.to_string(),
    }
}

fn io_cause(error: &RedisError) -> Option<&io::Error> {
    let source = error.source()?;
    match source.downcast_ref::<Arc<dyn Error + Send + Sync>>() {
        Some(shared) => shared.downcast_ref(),
        None => source.downcast_ref(),
    }
}
