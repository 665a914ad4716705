//! Sends the log to standard error through a thread of its own, so that a slow reader stalls nothing.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use tracing::{Level, Metadata};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::{LevelFilter, Targets, dynamic_filter_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::config::{Log, LogFormat, LogLevel};

/// Lines beyond this many unwritten ones are dropped.
const QUEUED_LINES: usize = 8192;
/// In the order of `LogLevel`.
const LEVELS: [Level; 4] = [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG];

static LEVEL: AtomicUsize = AtomicUsize::new(LogLevel::Info as usize);
static IS_JSON: AtomicBool = AtomicBool::new(false);

/// Dropping the result writes out what is queued.
pub fn start() -> WorkerGuard {
    let queue = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES).thread_name("log");
    let (writer, guard) = queue.finish(std::io::stderr());
    let is_wanted = |event: &Metadata, as_json| {
        let level = LEVELS[LEVEL.load(Relaxed)];
        IS_JSON.load(Relaxed) == as_json && *event.level() <= level
    };
    let lines = || tracing_subscriber::fmt::layer().with_writer(writer.clone()).with_target(false);
    let text = lines().with_filter(dynamic_filter_fn(move |event, _| is_wanted(event, false)));
    let json =
        lines().json().flatten_event(true).with_filter(dynamic_filter_fn(move |event, _| is_wanted(event, true)));
    let ours = Targets::new().with_target("ringroad", Level::DEBUG).with_default(LevelFilter::ERROR);
    tracing_subscriber::registry().with(ours).with(text.and_then(json)).init();
    guard
}

pub fn configure(settings: &Log) {
    LEVEL.store(settings.level as usize, Relaxed);
    IS_JSON.store(settings.format == LogFormat::Json, Relaxed);
}
