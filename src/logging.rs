//! Logs on standard error, as text or as JSON.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Level {
    Error,
    Warn,
    Info,
    Debug,
}

static FORMAT: OnceLock<Format> = OnceLock::new();

pub(crate) fn start(format: Format, level: Level) {
    FORMAT.get_or_init(|| format);
    let level = match level {
        Level::Error => LevelFilter::ERROR,
        Level::Warn => LevelFilter::WARN,
        Level::Info => LevelFilter::INFO,
        Level::Debug => LevelFilter::DEBUG,
    };
    // Libraries stay quiet: they log routine things as errors, and may log secrets.
    let ours = Targets::new().with_target("wearline", level);
    // A full disk under standard error must not stop the service.
    let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
    let layer = match format {
        Format::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
        Format::Json => layer.json().flatten_event(true).boxed(),
    };
    // As a filter of the one layer, it would drop the event that follows each of `rdkafka`'s `log_enabled!` calls.
    tracing_subscriber::registry().with(layer).with(ours).init();
}

/// Says why the program ends.
pub(crate) fn last_words(message: &str) {
    if FORMAT.get() == Some(&Format::Json) {
        tracing::error!("{message}");
    } else {
        let lines: Vec<_> = message.lines().map(crate::terminal::printable).collect();
        let _ = writeln!(io::stderr(), "error: {}", lines.join("\n"));
    }
}
