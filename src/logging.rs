//! Logs on standard error, as text or as JSON.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

static FORMAT: OnceLock<LogFormat> = OnceLock::new();

pub(crate) fn start(format: LogFormat, level: LogLevel) {
    FORMAT.get_or_init(|| format);
    let level = match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    };
    // Libraries stay quiet: they log routine things as errors, and may log secrets.
    let filter = Targets::new().with_target("wearline", level);
    // A full disk under standard error must not stop the service.
    let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
    let layer = match format {
        LogFormat::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    // The filter is global. A per-layer filter would drop the event after each of `rdkafka`'s `log_enabled!` calls.
    tracing_subscriber::registry().with(layer).with(filter).init();
}

/// Writes the error that ends the program, in the chosen format.
pub(crate) fn fatal_error(message: &str) {
    if FORMAT.get() == Some(&LogFormat::Json) {
        tracing::error!("{message}");
    } else {
        let lines: Vec<_> = message.lines().map(wearline_common::printable).collect();
        let _ = writeln!(io::stderr(), "error: {}", lines.join("\n"));
    }
}
