//! Sends the log to standard error through a thread of its own, so that a slow reader stalls nothing.

use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::config::{Log, LogFormat, LogLevel};

/// Lines beyond this many unwritten ones are dropped.
const QUEUED_LINES: usize = 8192;

/// Dropping the result writes out what is queued.
pub fn start(settings: &Log) -> WorkerGuard {
    let queue = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES).thread_name("log");
    let (writer, guard) = queue.finish(std::io::stderr());
    let level = match settings.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false);
    let filtered =
        tracing_subscriber::registry().with(Targets::new().with_target("ringroad", level).with_default(Level::ERROR));
    match settings.format {
        LogFormat::Text => filtered.with(lines).init(),
        LogFormat::Json => filtered.with(lines.json().flatten_event(true)).init(),
    }
    guard
}
